"""The policy's settings."""

from dataclasses import dataclass, field
from typing import Any

from .. import checks
from ..bart.model.forest import MAX_TREES
from ..bart.model.prior import Prior
from .learning.schedule import LEVELS
from .rules.by_name import THOMPSON_RULES

ENCODINGS = ("separate", "one-hot", "multi", "shared")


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
    """Bayesian Forest Thompson Sampling, as a neighborhood policy. With no arguments it is the paper's.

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
        rows and lags behind the others. With ``chances="optimistic"`` it scales the gap over which
        odds fall in the same way. A smaller one explores less. `posterior` is unaffected.
    warm_burn : int, optional
        Continue the chains at a refresh, with this burn-in, or more if many rows are new. By default
        every refresh starts them afresh. With it, a shared forest's new chains burn in for up to five times
        ``n_burn`` on a small table.
    moves : {"paper", "fast"}
        How the sampler moves. Both have the same posterior; ``"fast"`` gives more effective draws per second.
    likelihood : {"gaussian", "two-part", "auto"}
        ``"two-part"`` is for rewards that mostly take one value: it models whether a reward differs from that
        value apart from by how much. ``"auto"`` picks it when the rows are of that kind.
    chances : {"counted", "optimistic", "smooth"}
        Under Thompson sampling, an arm's chance is its share of the draws' wins; or it falls with how far the
        arm trails at an optimistic estimate, and is never 0. ``"smooth"`` is an earlier preset's.
    user : str or int, optional
        The context column that names each row's person, or its position. Each person then has a level and a
        liking for each arm, and a stranger has the uncertainty of all people. Needs ``encoding="shared"``.
    period : str or int, optional
        The column of each row's day or week. Arms are then compared within periods, and the model follows a
        world that moves. A row without one is in the latest. Needs ``encoding="shared"``.

    Examples
    --------
    >>> from mabwiser_bart import MAB, BARTForest, LearningPolicy
    >>> mab = MAB(["a", "b"], LearningPolicy.ThompsonSampling(), BARTForest())
    >>> mab.fit(["a", "b"] * 10, [1, 0] * 10, [[age] for age in range(20)])
    >>> mab.predict([[7]]) in mab.arms
    True
    """

    __module__ = "mabwiser_bart"

    n_trees: int = 100
    n_chains: int = 4
    n_burn: int = 500
    n_draws: int = 500
    refresh: str | int = "log"
    initial_pulls: int = 5
    encoding: str = "separate"
    min_probability: float = 0.0
    window: int | None = None
    prior: Prior = field(default_factory=Prior)
    feel_good: FeelGood | None = None
    n_arm_trees: int = 0
    reward_scale: str = "range"
    spread: float = 1.0
    warm_burn: int | None = None
    moves: str = "paper"
    likelihood: str = "gaussian"
    chances: str = "counted"
    user: str | int | None = None
    period: str | int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise TypeError(f"prior must be a Prior, not {self.prior!r}")
        if not isinstance(self.feel_good, FeelGood | None):
            raise TypeError(f"feel_good must be a FeelGood or None, not {self.feel_good!r}")
        if self.feel_good and self.feel_good.eta and self.prior.noise:
            raise ValueError("feel_good's eta and the prior's noise both fix the noise; set only one")
        if self.likelihood == "two-part" and self._has_fixed_noise:
            raise ValueError(
                "likelihood='two-part' learns its noise; leave out the prior's noise and feel_good's eta"
            )
        for role, column in {"user": self.user, "period": self.period}.items():
            if column is not None and not isinstance(column, str):
                checks.store(self, **{role: checks.whole_number(f"{role}, if no column's name,", column, 0)})
            if column is not None and self.encoding != "shared":
                raise ValueError(
                    f"{role} needs one model of all arms; set encoding='shared', as BARTForest.tuned() does"
                )
        if self.user == self.period and self.user is not None:
            raise ValueError("user and period must be different columns")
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
        """What we recommend now: shared and per-arm trees plus a linear term, on warm chains.

        Its settings may change between releases. A saved bandit keeps those that it was built with.
        """
        preset: dict[str, Any] = {
            "n_trees": 40,
            "n_arm_trees": 10,
            "n_chains": 8,
            "n_burn": 200,
            "n_draws": 10,
            "warm_burn": 2,
            "refresh": "frequent",
            "encoding": "shared",
            "reward_scale": "robust",
            "spread": 0.1,
            "moves": "fast",
            "likelihood": "auto",
            "chances": "optimistic",
            "prior": Prior(linear=True, empty_leaves=True, whiten=True, heavy_tails=True, concentration=5.0),
        }
        return cls(**(preset | overrides))

    __repr__ = checks.short_repr
