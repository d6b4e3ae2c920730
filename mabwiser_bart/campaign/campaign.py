"""`Campaign`: the verbs of the commands, for Python."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..bart.sampler.parallel import Workers
from ..errors import InputError
from ..ledger import places
from ..ledger.contents import Contents
from ..ledger.database import name_of
from ..tables.cells import label, tidy
from . import changes, deciding, learning
from .export import exported
from .options import Options
from .status import Status, status_of
from .summary import current_summary

if TYPE_CHECKING:
    from ..mab import MAB


class Campaign:
    """A bandit that records each decision, waits for its result, and says what it earned.

    Every call reads and writes the campaign's database, so several programs may use one campaign. The methods
    take the flags of the commands as keywords, such as ``default_reward=0``.
    A table is a frame, a list of dicts, one path or a list of them, or a database's URL with ``query``.

    Parameters
    ----------
    place : path or str
        An SQLite file, or a ``postgresql://`` URL.
    n_jobs : int
        The cores for fitting, and for deciding on large tables; -1 means all.
    progress : bool
        Whether a long fit shows a bar.
    """

    __module__ = "mabwiser_bart"

    def __init__(self, place: places.Place, *, n_jobs: int = 1, progress: bool = False) -> None:
        places.require_place(place)
        self.place, self._workers = place, Workers(n_jobs, None, progress)

    def __repr__(self) -> str:
        return f"Campaign({name_of(self.place)!r})"

    @classmethod
    def start(
        cls, place: places.Place, arms: Sequence[Hashable], *, n_jobs: int = 1, **options: Any
    ) -> "Campaign":
        """Make a campaign with no log to learn from. Its ``context`` is numbers, unless ``categorical``."""
        if isinstance(arms, str):
            raise TypeError(f"arms must be a list, not {arms!r}")
        learning.create(place, pd.Index(arms, object).tolist(), None, Options.of("start", options), Workers())
        return cls(place, n_jobs=n_jobs)

    @classmethod
    def fit(cls, place: places.Place, log: Any, *, n_jobs: int = 1, **options: Any) -> "Campaign":
        """Make a campaign that learns from a log, whose columns ``action`` and ``reward`` name."""
        learning.create(place, None, log, Options.of("fit", options), Workers(n_jobs))
        return cls(place, n_jobs=n_jobs)

    def decide(self, table: Any, **options: Any) -> pd.DataFrame:
        """The table with each row's ``arm``, ``probability`` and ``decision_id``, once they are recorded."""
        decisions = deciding.decide(self.place, table, Options.of("decide", options), self._workers.n_jobs)
        if not isinstance(table, pd.DataFrame):
            table = decisions.table.as_values()
        table = table.set_axis(decisions.names_with_room(table.columns.tolist()), axis=1)
        added = pd.DataFrame(decisions.added, table.index).infer_objects()
        return pd.concat([table, added], axis=1)

    def update(self, table: Any = None, **options: Any) -> learning.Learned:
        """Take results, by ``decision_id`` or as whole rows, and learn those that have matured."""
        return learning.update(self.place, table, Options.of("update", options), self._workers)

    def status(self) -> Status:
        """What it earned over the control, what is awaited, and anything that needs attention."""
        with places.opened(self.place) as (database, saved):
            decider = places.decider_in(database)
            return status_of(
                current_summary(database), decider.settings, decider.bandit.learner, saved is not None
            )

    def log(self, key: Any = None) -> pd.DataFrame:
        """The ledger, or one person's part of it: one row per decision, with its result."""
        with places.opened(self.place) as (database, _):
            return exported(Contents.read(database), None if key is None else label(tidy(key)))

    def undo(self) -> changes.Undone:
        """Take back the last command that has not been taken back, except `forget`."""
        with places.opened(self.place, alone=True) as (database, saved):
            self._require_ledger(saved)
            return changes.undo(database, self._workers)

    def forget(self, key: Any) -> changes.Forgotten:
        """Erase one person from the ledger and the model, for good."""
        with places.opened(self.place, alone=True) as (database, saved):
            self._require_ledger(saved)
            return changes.forget(database, label(tidy(key)), self._workers)

    @property
    def bandit(self) -> "MAB":
        """A copy of the current model, as `MAB.load` gives it."""
        from ..mab import MAB  # the commands need not wait for MABWiser and scikit-learn

        return MAB.load(self.place)

    def _require_ledger(self, saved: object) -> None:
        if saved:
            raise InputError(f"{self.place} is a bandit that Python saved, which has no ledger or journal")
