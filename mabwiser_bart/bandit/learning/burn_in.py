"""Where each chain of a refit starts, and how long it burns in."""

from collections.abc import Sequence

import numpy as np

from ...bart.fit import chain_seed
from ...bart.sampler.chain import ChainPlan, sweep_work, thinning_of
from ...bart.sampler.checkpoint import Checkpoint
from ...bart.sampler.training_set import TrainingSet
from ..settings import BARTForest
from .arms import FEW_ROWS

_MOST_BURN_INS, _CHEAP_WORK = 5, 2e6  # see `sized`; in sweep_work's units


def plan_runs(
    settings: BARTForest,
    key: tuple[int, ...],
    starts: Sequence[Checkpoint],
    new_share: float,
    arm_share: float = 0,
) -> list[ChainPlan]:
    """Warm chains burn in longer the more rows are new, and start afresh once half are."""
    seeds, warm_burn = [chain_seed(*key, chain) for chain in range(settings.n_chains)], settings.warm_burn
    n_burn, keep, is_fast = settings.n_burn, warm_burn is not None, settings.moves == "fast"
    plans = [ChainPlan(n_burn, settings.n_draws, seed, None, keep, is_fast) for seed in seeds]
    if warm_burn is None or not starts or new_share >= 0.5:
        return plans
    n_burn = max(
        warm_burn,
        int(n_burn * min(new_share * (1 if is_fast else 2), 1)),
        int(n_burn * min(arm_share, 1) ** 2),
    )
    return [plan._replace(n_burn=n_burn, start=start) for plan, start in zip(plans, starts, strict=True)]


def newest_arm_share(new_rows: np.ndarray, counts: np.ndarray) -> float:
    """A new or fast-growing arm needs a long burn-in even when it holds few of all the rows."""
    return float(np.max(new_rows / (counts + 10 * FEW_ROWS), initial=0))


def sized(plan: ChainPlan, training: TrainingSet) -> ChainPlan:
    """A new chain that will be kept burns in for longer, as far as that is cheap, or on a part of many rows.

    Shared trees are slow to find an interaction in one arm, which may meanwhile stop being tried there.
    """
    if plan.start is not None or not plan.keep_checkpoint:
        return plan
    return plan._replace(
        n_burn=int(np.clip(_CHEAP_WORK / sweep_work(training), 1, _MOST_BURN_INS)) * plan.n_burn,
        thinning=thinning_of(training),
    )
