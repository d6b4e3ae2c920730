"""The prior's settings."""

from dataclasses import dataclass

from ... import checks
from ..data.binning import MAX_BINS


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior:
    """The prior of a sum of trees. With no arguments it is the paper's.

    Parameters
    ----------
    depth : {"geometric", "classic"}
        A node at depth d splits with chance ``alpha ** d``, or ``alpha / (1 + d) ** beta``.
    alpha : float, optional
        By default 0.45 for ``"geometric"`` and 0.95 for ``"classic"``.
    beta : float
        Used by ``"classic"`` only.
    kappa : float
        The prior mean lies ``kappa`` standard deviations from either end of the rewards' scale.
    split : {"dirichlet", "uniform"}
        Whether a forest learns which features to split on.
    concentration : float
        The sum of the Dirichlet's parameters. Smaller values favour fewer features.
    max_bins : int
        The most cut points of a numeric feature.
    noise : float, optional
        A fixed standard deviation of the noise, in the rewards' units. By default it is learned.
    linear : bool
        Add a linear term in the numeric features, and learn how much of the sum it and the trees get.
    empty_leaves : bool
        Allow leaves with no rows. They keep the posterior wide where an arm has never been tried.
    whiten : bool
        Give the linear term more room for contrasts between correlated features, if there are at most 200.
    heavy_tails : bool
        In a model of several arms with a linear term, let one arm's level lie far from all the others'.
    """

    __module__ = "mabwiser_bart"  # pickles name the public place

    depth: str = "geometric"
    alpha: float | None = None
    beta: float = 2.0
    kappa: float = 2.0
    split: str = "dirichlet"
    concentration: float = 1.0
    max_bins: int = 100
    noise: float | None = None
    linear: bool = False
    empty_leaves: bool = False
    whiten: bool = False
    heavy_tails: bool = False

    def __post_init__(self) -> None:
        checks.store(
            self,
            depth=checks.choice("depth", self.depth, ("geometric", "classic")),
            alpha=None if self.alpha is None else checks.number("alpha", self.alpha, 0, 1),
            beta=checks.number("beta", self.beta, 0, ends="[)"),
            kappa=checks.number("kappa", self.kappa, 1e-3, 1e3, "[]"),
            split=checks.choice("split", self.split, ("dirichlet", "uniform")),
            concentration=checks.number("concentration", self.concentration, 0),
            max_bins=checks.whole_number("max_bins", self.max_bins, 1, MAX_BINS),
            noise=None if self.noise is None else checks.number("noise", self.noise, 0),
            linear=checks.flag("linear", self.linear),
            empty_leaves=checks.flag("empty_leaves", self.empty_leaves),
            whiten=checks.flag("whiten", self.whiten),
            heavy_tails=checks.flag("heavy_tails", self.heavy_tails),
        )

    __repr__ = checks.short_repr


def signal_variance(prior: Prior) -> float:
    """Prior variance of the whole sum, for targets between -0.5 and 0.5."""
    return (0.5 / prior.kappa) ** 2
