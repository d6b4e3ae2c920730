"""The campaign's bandit, which is fitted from the ledger and stored without its rows."""

import io
import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..bandit import limits
from ..bandit.bandit import Bandit
from ..bandit.learning.arms import ArmList
from ..bandit.learning.history import ID, NO_ID, Batch, IdLog, hashed, no_history
from ..bandit.learning.learner import Learner
from ..bandit.row_checks import ColumnWatch
from ..bandit.salts import salt_of
from ..bart.sampler.parallel import Workers
from ..contexts.cells import CATEGORY, NUMBER
from ..contexts.periods import BY_FILE, COUNTS_ON
from ..contexts.schema import Schema
from ..contexts.spellings import number_in
from ..contexts.table import ContextTable, as_table
from ..logs.periods import NAMES
from ..storage import archive
from ..storage.snapshot import restore, snapshot
from ..tables.cells import label
from .blocks import Columns
from .database import SERVE, StoredModel
from .maturity import Results
from .rows import CONTEXT, Ledger, decision_ids
from .settings import Settings


class Model(NamedTuple):
    bandit: Bandit
    learned: str = ""  # the digest of its rows

    @classmethod
    def restored(cls, stored: StoredModel, origin: str) -> "Model":
        return cls(restore(archive.read_from(io.BytesIO(stored.content), origin), origin), stored.learned)

    def stored(self) -> StoredModel:
        bandit, learner = self.bandit, self.bandit.learner
        bare = bandit.with_learner(
            learner._replace(history=no_history(learner.n_features if learner.schema else 0))
        )
        bare.column_watch, bare.tables = ColumnWatch(bandit.column_watch.known(learner)), None
        archive.write_to(file := io.BytesIO(), snapshot(bare))
        return StoredModel(file.getvalue(), self.learned)


def new_bandit(settings: Settings, like: Bandit) -> Bandit:
    """With no rows. It has the policy, the seed and the holdout of the bandit that it is ``like``."""
    old = like.learner
    forest = replace(old.settings, window=settings.window, user=settings.user, period=settings.period)
    named = {str(arm): arm for arm in old.arm_list.known}
    arms, removed = (
        tuple(named.get(str(arm), arm) for arm in each) for each in (settings.arms, settings.removed)
    )
    features = (
        None if settings.features is None else {arm: settings.features[str(arm)] for arm in arms + removed}
    )
    learner = Bandit.new(
        arms + removed, forest, like.strategy, old.seed, False, features, old.holdout_salt
    ).learner
    learner = learner._replace(
        arm_list=ArmList(arms, removed),
        status=learner.status[: len(arms)],
        schema=(schema := _schema(settings)) or Schema(None, (NUMBER,), ({},)),
        has_contexts=schema is not None,
        minimise=settings.minimise,
        n_refits=old.n_refits,
        history=no_history(len(schema.kinds) if schema else 1),
    )
    return Bandit(learner, like.strategy, like.stream, like.background)


def _schema(settings: Settings) -> Schema | None:
    kinds = {name: NUMBER if settings.holds_numbers(name) else CATEGORY for name in settings.context or ()}
    if settings.user:
        kinds[settings.user] = CATEGORY
    if settings.period:
        kinds[settings.period] = CATEGORY if settings.calendar.kind == NAMES else NUMBER
    names = tuple(kinds)
    user, period = (names.index(name) if name else None for name in (settings.user, settings.period))
    levels: tuple[dict[Hashable, int], ...] = tuple({} for _ in names)
    return Schema(names, tuple(kinds.values()), levels, 0, user, period, COUNTS_ON) if names else None


def contexts_of(
    learner: Learner, settings: Settings, rows: Mapping[str, np.ndarray], n_rows: int
) -> pd.DataFrame:
    """Under the bandit's own labels and in its order, which is all that one from Python may know them by."""
    schema = learner.schema
    if schema is None or not learner.has_contexts:
        return pd.DataFrame(index=range(n_rows))
    names, columns = iter(settings.context or ()), []
    for column in range(len(schema.kinds)):
        if column in schema.optional:
            by_name = schema.categorical[column]
            values = rows.get("user" if column == schema.user else "period_name" if by_name else "period")
        else:
            name = next(names)
            values = _of_kind(rows.get(CONTEXT + name), settings.holds_numbers(name))
        values = np.full(n_rows, np.nan) if values is None else values
        # A bare array is quicker, but pandas would make text of its objects.
        columns.append(pd.Series(values, dtype=object, copy=False) if values.dtype == object else values)
    return pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(
        pd.Index(schema.labels, tupleize_cols=False), axis=1
    )


def _of_kind(values: np.ndarray | None, holds_numbers: bool) -> np.ndarray | None:
    """A later fit may have read the column the other way."""
    if values is None or (values.dtype.kind == "f" and holds_numbers):
        return values
    codes, cells = pd.factorize(values)
    if holds_numbers:
        return np.array([*(number_in(label(cell)) for cell in cells.tolist()), None], float)[codes]
    return np.array([*map(label, cells.tolist()), None], object)[codes]


def calls_of(ledger: Ledger, settings: Settings) -> np.ndarray:
    """(row,) rising with each run, each refresh of a server, and each date that a log was compared within."""
    is_first = (np.diff(ledger["entry"], prepend=-1) != 0) | (np.diff(ledger["refresh"], prepend=-1) != 0)
    calls = is_first.cumsum() - 1
    if settings.period or "period" not in ledger.columns:
        return calls
    dates = pd.factorize(np.nan_to_num(ledger["period"]), sort=True)[0]
    return pd.factorize(calls * (dates.max(initial=0) + 1) + dates, sort=True)[0]


def periods_of(ledger: Ledger, settings: Settings) -> Columns:
    """With a declared period, a decision that names none is in that of its day, or else its run is one."""
    periods, names, calendar = ledger["period"], ledger["period_name"], settings.calendar
    is_missing = pd.isna(names) if calendar.kind == NAMES else np.isnan(periods)
    if not settings.period or not is_missing.any():
        return {"period": periods, "period_name": names}
    days = ledger["at"] // 86_400
    if calendar.days:
        return {"period": np.where(is_missing, calendar.first_day(days), periods), "period_name": names}
    runs = np.where(ledger.came_by(SERVE), -days, ledger["entry"])
    is_first = is_missing & (np.diff(runs, prepend=np.nan) != 0)
    so_far, counts = np.fmax.accumulate(np.append(0.0, periods))[1:], is_first.cumsum()
    since = counts - np.maximum.accumulate(np.where(is_missing, 0, counts))
    names = np.where(is_missing, np.char.add("run ", ledger["entry"].astype(str)).astype(object), names)
    return {"period": np.where(is_missing, so_far + since, periods), "period_name": names}


def with_rows(
    learner: Learner, settings: Settings, ledger: Ledger, results: Results, with_ids: bool = False
) -> Learner:
    """The same posterior, with the ledger's mature rows in place of any others."""
    assert learner.schema is not None
    rows = np.flatnonzero(results.is_learned)
    limits.check_rows(learner, len(learner.status), learner.n_features, len(rows))
    columns = ledger.columns | periods_of(ledger, settings)
    names = ["user", "period", "period_name", *(CONTEXT + name for name in settings.context or ())]
    cells = {
        name: columns[name] if len(rows) == len(ledger) else columns[name][rows]
        for name in names
        if name in columns
    }
    table = as_table(contexts_of(learner, settings, cells, len(rows)))
    schema, contexts = learner.schema.learn(
        table if learner.has_contexts else ContextTable(np.ones((len(rows), 1)), None, None)
    )
    batch = Batch(
        pd.Index([str(arm) for arm in learner.arm_list.known], object)
        .get_indexer(ledger["arm"][rows])
        .astype(np.int32),
        settings.sign * results.rewards[rows] + 0.0,
        contexts,
        np.nan_to_num(ledger["weight"][rows], nan=1.0),
        calls_of(ledger, settings)[rows],
    )
    learner = learner.with_only(schema, batch, _ids(ledger, rows) if with_ids else None, settings.n_expired)
    if with_ids and len(gone := ledger["id"][(ledger["is_erased"] != 0) & (ledger["id"] != 0)].view(ID)):
        stored = (
            learner.history.ids.values if learner.history.ids else np.full(learner.history.n_rows, NO_ID, ID)
        )
        ids = IdLog.of(np.concatenate([np.setdiff1d(gone, stored), stored]))
        learner = learner._replace(history=learner.history._replace(ids=ids))
    return learner


def _ids(ledger: Ledger, rows: np.ndarray) -> np.ndarray | None:
    ids, is_decided = ledger["id"][rows].view(ID), ledger.is_decided[rows]
    ours = decision_ids(ledger["token"][rows[is_decided]], ledger["place"][rows[is_decided]])
    ids[is_decided] = hashed([text.encode() for text in ours.tolist()])
    return ids if ids.any() else None


def whole_bandit(model: Model, settings: Settings, ledger: Ledger, results: Results) -> Bandit:
    """As Python uses it: with its rows and their ids, and with what the commands remember of the columns."""
    learner = model.bandit.learner
    if learner.schema is not None and learner.has_rows:
        learner = with_rows(learner, settings, ledger, results, with_ids=True)
    if learner.schema is not None:
        learner = learner._replace(schema=replace(learner.schema, latest_period=settings.calendar.latest))
    bandit = model.bandit.with_learner(learner)
    bandit.tables = {"settings": json.dumps(replace(settings, features=None, awaited={}).content())}
    return bandit


def digest_of(settings: Settings, ledger: Ledger, results: Results) -> str:
    """It changes whenever the model would learn something else."""
    rows = np.flatnonzero(results.is_learned)[-(settings.window or 0) * (not settings.period) :]
    arms = sorted(map(str, settings.arms)), sorted(map(str, settings.removed))
    digest = blake2b(ascii(arms).encode(), digest_size=16)
    for values in (ledger["token"], ledger["place"], ledger.corrected_by, results.rewards):
        digest.update(values[rows].tobytes())
    return shape_of(settings) + digest.hexdigest()


def shape_of(settings: Settings) -> str:
    """How a digest begins. A bandit can go on under any settings of the same shape."""
    kinds = [settings.holds_numbers(name) for name in settings.context or ()]
    by_name = settings.calendar.kind == NAMES
    return (
        f"{salt_of(kinds, settings.user, settings.period, by_name, settings.window, settings.minimise):016x}"
    )


def refitted(
    bandit: Bandit, settings: Settings, ledger: Ledger, results: Results, is_new: np.ndarray, workers: Workers
) -> Model:
    """Its chains go on, for longer the more rows are new."""
    bandit = bandit.with_learner(bandit.learner)
    _follow_arms(bandit, settings)
    learner = with_rows(bandit.learner, settings, ledger, results)
    names = pd.Index([str(arm) for arm in learner.arm_list.arms], object)
    arms = names.get_indexer(ledger["arm"][is_new & results.is_learned])
    status = learner.status.copy()
    status["unfitted"] = np.maximum(status["unfitted"], np.bincount(arms[arms >= 0], minlength=len(names)))
    learner = learner._replace(status=status)
    bandit.learner = learner.refreshed(workers) if learner.history.n_rows else learner.without_posterior()
    bandit.column_watch = ColumnWatch()
    return Model(bandit, digest_of(settings, ledger, results))


def _follow_arms(bandit: Bandit, settings: Settings) -> None:
    wanted, learner = {str(arm): arm for arm in settings.arms}, bandit.learner
    known, present = {str(arm): arm for arm in learner.arm_list.known}, set(map(str, learner.arm_list.arms))
    for name, arm in wanted.items():
        if name not in present:
            features = None if settings.features is None or name in known else settings.features[name]
            bandit.add_arm(known.get(name, arm), features)
    for name in present - set(wanted):
        bandit.remove_arm(known[name])


def needs_column(period: str | None) -> bool:
    """Whether a feed of whole rows must have the period's column. An earlier release numbered the files."""
    return period not in (None, BY_FILE)
