"""Fitting the arms' models to the stored rows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bart.chain import Run, sweep_work
from ..bart.fitting import Job, chain_seed, fit_models
from ..bart.model import Model, constant_model
from ..bart.position import regrouped
from ..bart.prior import signal_variance
from ..bart.problem import Design, Problem, make_problem
from ..bart.scale import NO_SPREAD, ROBUST_NOISE, Scale, range_scale, robust_scale, spread_noise
from ..bart.workers import Workers
from .beliefs import OUTSIDE, Beliefs, Joint
from .encodings import categorical_with_arms, design_of, with_arms
from .history import Batch
from .roster import NO_DONOR
from .settings import BARTForest

FEW_ROWS = 5  # an arm with fewer has no scale of its own
BORROWED_ROWS, REPAID_A_ROW = 500, 5  # a warm-started arm gives back its donor's rows as its own arrive
_CENTRING_DRAWS = 256
_MOST_BURN_INS, _CHEAP_WORK = 5, 2e6  # see _lengthened; in sweep_work's units
_JOINT = 0  # in seeds, where arm k is k + 1


@dataclass(frozen=True, eq=False)
class Refit:
    """One refit's inputs. ``key`` is the bandit's seed and the number of the refit."""

    settings: BARTForest
    rows: Batch
    categorical: np.ndarray
    status: np.ndarray
    previous: Beliefs | None
    key: tuple[int, int]
    workers: Workers

    def all_arms(self) -> Beliefs:
        settings, rewards, n_arms = self.settings, self.rows.rewards, len(self.status)
        scale = robust_scale(rewards) if settings.reward_scale == "robust" else range_scale(rewards)
        standardised = scale.standardise(rewards)
        mean = scale.centre + scale.width * float(standardised.sum()) / max(len(rewards), 1)
        n_draws, noise = settings.n_chains * settings.n_draws, spread_noise(standardised)
        if settings.reward_scale == "robust" and noise != NO_SPREAD:
            noise = ROBUST_NOISE
        beliefs = Beliefs(
            None, (OUTSIDE,) * n_arms, (None,) * n_arms, n_draws, Scale(mean, scale.width), noise
        )
        if settings.encoding == "separate" or not len(rewards):
            return self.alone(beliefs, list(range(n_arms)))
        members = [arm for arm in range(n_arms) if len(self._rows_of[arm])]
        (model,) = fit_models([self._joint_job(members, scale, noise)], self.workers)
        joint, place = (
            Joint(model, settings.encoding, len(members)),
            {arm: at for at, arm in enumerate(members)},
        )
        # A newcomer starts as the average arm, lifted to what the bandit has been earning.
        steps = np.arange(_CENTRING_DRAWS)  # few rows are repeated, so that no single draw sets the level
        sample = self.rows.contexts[steps * len(rewards) // _CENTRING_DRAWS]
        average = float(joint.evaluate(sample, steps * n_draws // _CENTRING_DRAWS).mean())
        beliefs = replace(
            beliefs,
            joint=joint,
            places=tuple(place.get(arm, OUTSIDE) for arm in range(n_arms)),
            scale=Scale(mean - average, scale.width),
        )
        return self.alone(beliefs, [arm for arm in range(n_arms) if arm not in place])

    def alone(self, beliefs: Beliefs, arms: list[int]) -> Beliefs:
        """Give these arms models of their own, and leave the rest as they are."""
        with_rows = [arm for arm in arms if len(self._rows_of[arm])]
        fitted = fit_models([self._own_job(beliefs, arm) for arm in with_rows], self.workers)
        models = dict(zip(with_rows, fitted, strict=True))
        return beliefs.with_own({arm: models.get(arm) or self.prior_model(beliefs, arm) for arm in arms})

    def prior_model(self, beliefs: Beliefs, arm: int) -> Model:
        """An arm with no rows: a constant with the prior's spread, on the other arms' scale."""
        rng = np.random.default_rng([*self.key, arm + 1])
        values = rng.normal(0, math.sqrt(signal_variance(self.settings.prior)), beliefs.n_draws)
        return constant_model(
            values - values.mean() * (len(values) > 1), beliefs.noise, beliefs.scale, len(self.categorical)
        )

    @cached_property
    def _rows_of(self) -> list[np.ndarray]:
        arms = self.rows.arms
        ends = np.cumsum(np.bincount(arms, minlength=len(self.status)))
        own = np.split(np.argsort(arms.astype(np.uint16), kind="stable"), ends[:-1])
        rows = list(own)
        for arm in np.flatnonzero(self.status["donor"] != NO_DONOR):
            n_borrowed = BORROWED_ROWS - REPAID_A_ROW * self.status["seen"][arm]
            if n_borrowed > 0:
                donated = own[self.status["donor"][arm]][-BORROWED_ROWS:]
                rows[arm] = np.concatenate(
                    [donated[len(donated) - len(donated) * n_borrowed // BORROWED_ROWS :], own[arm]]
                )
        return rows

    def _with_noise(self, design: Design) -> Design:
        feel_good = self.settings.feel_good
        if feel_good is None or feel_good.eta is None:
            return design
        noise = range_scale(self.rows.rewards).width / math.sqrt(2 * feel_good.eta)
        return replace(design, prior=replace(design.prior, noise=noise))

    def _own_job(self, beliefs: Beliefs, arm: int) -> Job:
        settings, chosen = self.settings, self._rows_of[arm]
        target = self.rows.rewards[chosen]
        if beliefs.joint is not None:
            target = target - beliefs.joint.mean_of_arms(self.rows.contexts[chosen])
        scale, noise = _own_scale(settings, beliefs, target)
        design = self._with_noise(Design(settings.prior, settings.n_trees))
        problem = make_problem(
            design, self.rows.contexts, self.categorical, chosen, target, scale, None, noise
        )
        earlier = self.previous.own[arm] if self.previous and beliefs.joint is None else None
        new_share = self.status["unfitted"][arm] / len(chosen)
        return Job(problem, self._runs(arm + 1, earlier, new_share))

    def _joint_job(self, members: list[int], scale: Scale, noise: float) -> Job:
        settings, n_members = self.settings, len(members)
        chosen = np.concatenate([self._rows_of[arm] for arm in members])
        counts = np.array([len(self._rows_of[arm]) for arm in members])
        groups = np.repeat(np.arange(n_members), counts)
        design, target = self._with_noise(design_of(settings, n_members)), self.rows.rewards[chosen]
        reference = noise if settings.reward_scale == "robust" else None
        earlier, origins = None, np.full(n_members, OUTSIDE)
        if self.previous and self.previous.joint:
            earlier, origins = self.previous.joint.model, np.array(self.previous.places)[members]
        new_rows = np.where(origins == OUTSIDE, counts, self.status["unfitted"][members])
        new_share = new_rows.sum() / len(chosen)
        if settings.encoding == "shared":
            problem = make_problem(
                design, self.rows.contexts, self.categorical, chosen, target, scale, groups, reference
            )
            # A new or fast-growing arm needs a long burn-in even when it holds few of all the rows.
            arm_share = np.max(new_rows / (counts + 10 * FEW_ROWS))
            runs = self._runs(_JOINT, earlier, new_share, arm_share, np.maximum(origins, 0))
            return Job(problem, [self._lengthened(run, problem) for run in runs])
        features = with_arms(
            settings.encoding, self.rows.contexts[chosen], groups, n_members, self.categorical
        )
        categorical = categorical_with_arms(settings.encoding, self.categorical, n_members)
        problem = make_problem(
            design, features, categorical, np.arange(len(chosen)), target, scale, None, reference
        )
        same_features = (
            earlier
            and len(earlier.predictor.grid.n_cuts) == len(categorical)
            and np.array_equal(origins, range(n_members))
        )
        return Job(problem, self._runs(_JOINT, earlier if same_features else None, new_share))

    def _lengthened(self, run: Run, problem: Problem) -> Run:
        """A new chain that will be kept burns in for longer, as far as that is cheap.

        Shared trees are slow to find an interaction in one arm, which may meanwhile stop being tried there.
        """
        has_few_rows = len(self.rows.rewards) <= self.settings.initial_pulls * len(self.status)
        if run.start is not None or not run.keep_position or has_few_rows:
            return run
        times = int(np.clip(_CHEAP_WORK / sweep_work(problem), 1, _MOST_BURN_INS))
        return run._replace(n_burn=times * run.n_burn)

    def _runs(
        self,
        model_key: int,
        earlier: Model | None,
        new_share: float,
        arm_share: float = 0,
        origins: np.ndarray | None = None,
    ) -> list[Run]:
        """Warm chains burn in longer the more rows are new, and start afresh once half are."""
        settings = self.settings
        seeds = [chain_seed(*self.key, model_key, chain) for chain in range(settings.n_chains)]
        if settings.warm_burn is None or earlier is None or not earlier.positions or new_share >= 0.5:
            return [
                Run(settings.n_burn, settings.n_draws, seed, None, settings.warm_burn is not None)
                for seed in seeds
            ]
        n_burn = max(
            settings.warm_burn,
            int(settings.n_burn * min(2 * new_share, 1)),
            int(settings.n_burn * min(arm_share, 1) ** 2),
        )
        starts = [
            position if origins is None else regrouped(position, origins) for position in earlier.positions
        ]
        return [
            Run(n_burn, settings.n_draws, seed, start, True)
            for seed, start in zip(seeds, starts, strict=True)
        ]


def _own_scale(settings: BARTForest, beliefs: Beliefs, target: np.ndarray) -> tuple[Scale, float | None]:
    """An arm's scale and reference noise: its own if it has one, and otherwise those of all arms."""
    own, pooled = range_scale(target), beliefs.scale
    if len(target) >= FEW_ROWS and settings.reward_scale == "range":
        return (
            (own, None) if target.min() < target.max() else (Scale(own.centre, pooled.width), beliefs.noise)
        )
    # The prior must reach an arm that is far from the others.
    width = max(pooled.width, 2 * abs(float(np.median(target)) - pooled.centre))
    return Scale(pooled.centre, width), beliefs.noise * pooled.width / width
