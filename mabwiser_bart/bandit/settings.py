"""The policy's settings."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..bart.model.forest import MAX_TREES
from ..bart.model.prior import Prior
from ..errors import InputError
from .rules.by_name import THOMPSON_RULES

ENCODINGS = ("separate", "one-hot", "multi", "shared")


LEVELS: dict[str, Callable[[int], float]] = {
    "log": lambda t: 8 * math.log(t),
    "frequent": lambda t: 40 * math.log(t),
    "sqrt": lambda t: 0.57 * math.sqrt(t),
    "hybrid": lambda t: 1.848 * math.sqrt(t) if t <= 100 else 9.240 * math.log(t) - 24.072,
    "always": float,
}


def _first_above(level: Callable[[int], float], start: int, height: float) -> int:
    rows = range(start + 1, 2 * start + 100)  # every schedule climbs by more than 1 over this span
    return rows[bisect_left(rows, True, key=lambda t: level(t) > height)]


def next_refresh(refresh: str | int, window: int | None, n_rows: int) -> int | None:
    """The count of rows at the first point of the schedule after ``n_rows``."""
    if refresh == "manual":
        return None
    if isinstance(refresh, int):
        return (n_rows // refresh + 1) * refresh
    level = LEVELS[refresh]
    if window is None or n_rows < window or refresh == "always":
        return _first_above(level, n_rows, math.ceil(level(max(n_rows, 1))))
    # A full window goes on at the pace that the schedule had when it filled.
    gap = min(_first_above(level, window, level(window) + 1) - window, window)
    return (n_rows // gap + 1) * gap


_PRIOR = Prior(linear=True, empty_leaves=True, whiten=True, heavy_tails=True, concentration=5.0)
_TUNED: dict[str, Any] = {"chances": "optimistic", "spread": 0.1}
_PAPER: dict[str, Any] = {
    "n_trees": 100,
    "n_chains": 4,
    "n_burn": 500,
    "n_draws": 500,
    "refresh": "log",
    "encoding": "separate",
    "prior": Prior(),
    "n_arm_trees": 0,
    "reward_scale": "range",
    "warm_burn": None,
    "moves": "paper",
    "likelihood": "gaussian",
    "chances": "counted",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class FeelGood:
    """Feel-good Thompson sampling, which favours draws that promise high rewards on past contexts.

    All three numbers apply to rewards mapped onto [0, 1].

    Parameters
    ----------
    eta : float, optional
        Fixes the noise variance at ``1 / (2 * eta)``. By default the noise is learned.
    optimism : float
        The paper's lambda: a draw is chosen in proportion to ``exp(optimism * score)``.
    bound : float
        The paper's b: the most that one context adds to a draw's score.
    """

    __module__ = "mabwiser_bart"  # pickles name the public place

    eta: float | None = None
    optimism: float = 0.01
    bound: float = 1.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            eta=None if self.eta is None else checks.number("eta", self.eta, 1e-12, 1e12, "[]"),
            optimism=checks.number("optimism", self.optimism, 0, 1e12, "[]"),
            bound=checks.number("bound", self.bound, 0),
        )

    __repr__ = checks.short_repr


@dataclass(frozen=True, kw_only=True, repr=False)
class BARTForest:
    """Bayesian Forest Thompson Sampling, as a neighborhood policy.

    With no arguments it is Thompson sampling on our best model. `tuned` is the same model with a greedier
    rule, and `paper` is the paper's algorithm.

    Parameters
    ----------
    n_trees : int
        Trees in a forest.
    n_chains, n_burn, n_draws : int
        Chains of a model, and the sweeps that each discards and keeps.
    refresh : {"log", "sqrt", "hybrid", "frequent", "always", "manual"} or int
        When `partial_fit` refits. An integer means every so many rows.
    initial_pulls : int
        Arms are handed out in turn until there are this many rows per arm.
    encoding : {"separate", "one-hot", "multi", "shared"}
        One model per arm; one model with the arm as a feature, or with a block of features per arm; or
        one forest whose leaves hold one value per arm.
    min_probability : float
        Every allowed arm keeps at least this chance.
    window : int, optional
        Learn from the latest so many rows only.
    prior : Prior
    feel_good : FeelGood, optional
    n_arm_trees : int
        With ``encoding="shared"``, trees that each arm has to itself beside the shared ones.
    reward_scale : {"range", "robust"}
        Scale each model by its rewards' range, or all by one standard deviation that resists outliers.
    spread : float
        Decide by ``mean + s * (draw - mean)``, where ``s`` is ``spread``, or nearer 1 for an arm that has few
        rows. With ``chances="optimistic"`` it scales the gap over which
        odds fall in the same way. A smaller one explores less. `posterior` is unaffected.
    warm_burn : int, optional
        Continue the chains at a refresh, with this burn-in, or more if many rows are new. With None,
        every refresh starts them afresh. With it, a shared forest's new chains burn in for up to five times
        ``n_burn`` on a small table.
    moves : {"paper", "fast"}
        How the sampler moves. Both have the same posterior; ``"fast"`` gives more effective draws per second.
    likelihood : {"gaussian", "two-part", "auto"}
        ``"two-part"`` is for rewards that mostly take one value: it models whether a reward differs from that
        value apart from by how much. ``"auto"`` picks it when the rows are of that kind.
    chances : {"floored", "counted", "optimistic"}
        Under Thompson sampling, an arm's chance is its share of the draws' wins, with or without a floor that
        keeps testing it; or it falls with how far the arm trails at an optimistic estimate.
    user : str or int, optional
        The context column that names each row's person, or its position. Each person then has a level and a
        liking for each arm, and a stranger has the uncertainty of all people. Needs ``encoding="shared"``.
    period : str or int, optional
        The column of each row's day or week. Arms are compared within periods, and the model follows a world
        that moves. A row without one is in the latest. Without this column, the calls that brought the rows
        are the periods. Needs ``encoding="shared"``.

    Examples
    --------
    >>> from mabwiser_bart import MAB, BARTForest, LearningPolicy
    >>> mab = MAB(["a", "b"], LearningPolicy.ThompsonSampling(), BARTForest())
    >>> mab.fit(["a", "b"] * 10, [1, 0] * 10, [[age] for age in range(20)])
    >>> mab.predict([[7]]) in mab.arms
    True
    """

    __module__ = "mabwiser_bart"

    n_trees: int = 40
    n_chains: int = 8
    n_burn: int = 200
    n_draws: int = 10
    refresh: str | int = "frequent"
    initial_pulls: int = 5
    encoding: str = "shared"
    min_probability: float = 0.0
    window: int | None = None
    prior: Prior = _PRIOR
    feel_good: FeelGood | None = None
    n_arm_trees: int = 10
    reward_scale: str = "robust"
    spread: float = 1.0
    warm_burn: int | None = 2
    moves: str = "fast"
    likelihood: str = "auto"
    chances: str = "floored"
    user: str | int | None = None
    period: str | int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise TypeError(f"prior must be a Prior, not {self.prior!r}")
        if not isinstance(self.feel_good, FeelGood | None):
            raise TypeError(f"feel_good must be a FeelGood or None, not {self.feel_good!r}")
        if self.feel_good and self.feel_good.eta and self.prior.noise:
            raise InputError("feel_good's eta and the prior's noise both fix the noise; set only one")
        if self.likelihood == "two-part" and self._has_fixed_noise:
            raise InputError(
                "likelihood='two-part' learns its noise; leave out the prior's noise and feel_good's eta"
            )
        for role, column in {"user": self.user, "period": self.period}.items():
            if column is not None and not isinstance(column, str):
                checks.store(self, **{role: checks.whole_number(f"{role}, if no column's name,", column, 0)})
            if column is not None and self.encoding != "shared":
                raise InputError(
                    f"{role} needs one model of all arms; set encoding='shared', as BARTForest() does"
                )
        if self.user == self.period and self.user is not None:
            raise InputError("user and period must be different columns")
        checks.store(
            self,
            n_trees=checks.whole_number("n_trees", self.n_trees, 1, MAX_TREES),
            n_chains=checks.whole_number("n_chains", self.n_chains, 1, 1000),
            n_burn=checks.whole_number("n_burn", self.n_burn, 0, 10**9),
            n_draws=checks.whole_number("n_draws", self.n_draws, 1, 10**6),
            refresh=checks.choice("refresh", self.refresh, [*LEVELS, "manual"])
            if isinstance(self.refresh, str)
            else checks.whole_number("refresh", self.refresh, 1),
            initial_pulls=checks.whole_number("initial_pulls", self.initial_pulls, 0),
            encoding=checks.choice("encoding", self.encoding, ENCODINGS),
            min_probability=checks.number("min_probability", self.min_probability, 0, 1, "[]"),
            window=None if self.window is None else checks.whole_number("window", self.window, 1),
            n_arm_trees=checks.whole_number("n_arm_trees", self.n_arm_trees, 0, MAX_TREES),
            reward_scale=checks.choice("reward_scale", self.reward_scale, ("range", "robust")),
            moves=checks.choice("moves", self.moves, ("paper", "fast")),
            likelihood=checks.choice("likelihood", self.likelihood, ("gaussian", "two-part", "auto")),
            chances=checks.choice("chances", self.chances, list(THOMPSON_RULES)),
            spread=checks.number("spread", self.spread, 0, 100, "(]"),
            warm_burn=None
            if self.warm_burn is None
            else checks.whole_number("warm_burn", self.warm_burn, 0, 10**9),
        )

    @property
    def _has_fixed_noise(self) -> bool:
        return bool(self.prior.noise or (self.feel_good and self.feel_good.eta))

    @classmethod
    def tuned(cls, **overrides: Any) -> "BARTForest":
        """What we recommend now: the default model, with a rule that explores less.

        Its settings may change between releases. A saved bandit keeps those that it was built with.
        """
        return cls(**(_TUNED | overrides))

    @classmethod
    def paper(cls, **overrides: Any) -> "BARTForest":
        """The paper's algorithm, with the paper's settings: a forest per arm, on chains that start afresh."""
        return cls(**(_PAPER | overrides))

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.store(self, **vars(stored_settings(state)))

    def __repr__(self) -> str:
        """The nearest preset, and what differs from it."""
        presets: dict[str, dict[str, Any]] = {"": {}, ".tuned": _TUNED, ".paper": _PAPER}
        changes = {name: checks.differences(self, BARTForest(**preset)) for name, preset in presets.items()}
        name = min(changes, key=lambda name: len(changes[name]))
        return f"BARTForest{name}({', '.join(changes[name])})"


def stored_settings(stored: dict[str, Any]) -> BARTForest:
    """A setting that an earlier release lacked was the paper's there. Its rule "smooth" is gone."""
    return BARTForest.paper(
        **stored | ({"chances": "optimistic"} if stored.get("chances") == "smooth" else {})
    )
