"""Giving each row an arm, and recording that before it is handed out."""

import secrets
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from ..bandit.bandit import Bandit
from ..bandit.deciding import choice
from ..bandit.deciding.constrained.allocation import Prices, allocate, choose_within
from ..bandit.deciding.constraints import Constraints, ties_rows
from ..bandit.deciding.randomness import StreamedRandomness
from ..bandit.deciding.request import Request
from ..bandit.explaining.best_arm import offered_means
from ..bandit.salts import salt_of
from ..bart.data.rows import evenly_spaced
from ..display.progress import progress_bar
from ..errors import InputError, held_warnings
from ..ledger.blocks import INTEGER, Columns, gaps, sizes_of, spans, taken
from ..ledger.contents import clock
from ..ledger.database import DECIDE, Entry, layouts_of, name_of, places_in
from ..ledger.model import contexts_of, needs_column
from ..ledger.places import Decider, Place, decider_at, is_campaign, opened
from ..ledger.rows import decision_ids, tokens_for
from ..ledger.settings import Settings, constraints_of
from ..logs import roles
from ..logs.arms import ArmNames, Offers
from ..tables.cells import loose_spelling
from ..tables.dates import time_of
from ..tables.table import Table
from .arms import MAX_ARMS
from .columns import context_columns, keys_of, naming_by, people_of, periods_in, read_later_table
from .options import Options, with_limits
from .refusals import refuse_far_periods

_BLOCK_ROWS, _BLOCK_CELLS = 20_000, 2_000_000  # a cell is one row's score of one arm
_ROWS_HASHED = 1000


class Asked(NamedTuple):
    """Rows to decide for."""

    n_rows: int
    cells: Columns  # in the ledger's terms
    lots: np.ndarray | None = None  # (row,) texts from which a row's luck comes; else it is the stream's
    offers: Offers | None = None


class Choices(NamedTuple):
    rows: Columns  # for the ledger, without their time
    positions: np.ndarray  # (row,) of the arms
    means: np.ndarray  # (row, arm) if they were asked for
    prices: Prices | None


class Decisions(NamedTuple):
    table: Table
    added: dict[str, np.ndarray]  # the columns that go after the table's own
    arms: list[Any]
    choices: Choices
    constraints: Constraints | None
    run: int | None  # in the journal

    def names_with_room(self, header: Sequence[Any]) -> list[Any]:
        """Earlier decisions' details move aside too, or `update` would take the new results for theirs."""
        stale = roles.detail_columns(self.table) if self.table.has(roles.DECISION_ID) else []
        used = {
            loose_spelling(name) for name in (*self.added, *stale) if not name.startswith(roles.DISPLACED)
        }
        names = list(header)
        for position, name in enumerate(header):
            if loose_spelling(str(name)) in used:
                others = (roles.DISPLACED + name + f"_{number}" * (number > 1) for number in count(1))
                names[position] = next(other for other in others if other not in names)
        return names


def read_cells(source: Any, decider: Decider, options: Options) -> tuple[Table, Columns, Settings]:
    """A table to decide for may lack the user and the period. Its rows are then strangers, of the latest."""
    settings = decider.settings
    table = read_later_table(source, settings, options, [options.key or settings.key, options.allowed])
    cells = context_columns(table, settings, settings.context or ())
    if settings.user and table.has(settings.user):
        cells["user"] = people_of(table, settings.user, decider.bandit.learner)
    elif settings.user:
        warnings.warn(
            f"there is no column {settings.user!r}, so every row is taken for a stranger", stacklevel=1
        )
    if settings.period and needs_column(settings.period) and table.has(settings.period):
        periods, settings, _ = periods_in(table, settings)
        cells |= periods
    return table, cells, settings


def decide(place: Place, source: Any, options: Options, n_jobs: int | None) -> Decisions:
    with held_warnings():
        decider = decider_at(place, naming := naming_by(source, options))
        bandit, key = decider.bandit, options.key or decider.settings.key
        arms, limits = (
            list(bandit.learner.arm_list.arms),
            with_limits(decider.settings.limits, options, decider.settings.arms),
        )
        _check(decider, options, name_of(place))
        table, cells, settings = read_cells(source, decider, options)
        if key:
            cells["key"], settings = keys_of(table, key, settings, options.force)
        if "period" in cells and decider.summary and not options.force:
            refuse_far_periods(settings, cells["period"], table.rows, np.array(decider.summary["periods"]))
        offers = ArmNames(arms).offers(table, options.allowed) if options.allowed else None
        now = clock(decider.last_time) if options.at is None else time_of(options.at)
    constraints = constraints_of(limits, arms)
    control = limits["holdout"][0] if "holdout" in limits else None
    lots = _draw_lots(decider, table, cells, options.seed, bool(constraints and constraints.holdout))
    with_means = options.details and len(arms) <= MAX_ARMS
    choices = choose(
        bandit,
        settings,
        Asked(len(table.rows), cells, lots, offers),
        constraints,
        control,
        options.best,
        with_means,
        n_jobs,
    )
    rows = choices.rows | {"at": np.full(len(table.rows), now)}
    run, tokens = None, [secrets.randbits(63) for _ in spans(rows)]
    if not (options.dry_run or decider.is_plain):
        entry = Entry(0, DECIDE, now, False, run_details(settings, limits, key) | layouts_of(rows, {}))
        with opened(place, not is_campaign(place), naming=naming) as (database, _), database.writing():
            noted = {
                name: value
                for name, value in vars(settings).items()
                if value != getattr(decider.settings, name)
            }
            run = database.add_entry(entry, replace(database.settings(), **noted) if noted else None)
            database.add_blocks(run, rows, tokens := tokens_for(rows, bandit.learner.salt, run))
    added = {
        roles.ARM: np.fromiter(arms, object)[choices.positions],
        roles.PROBABILITY: rows["probability"],
        roles.DECISION_ID: decision_ids(*places_in(sizes_of(rows), tokens)),
    }
    if options.details:
        added[roles.MODEL] = np.full(len(table.rows), f"{roles.REFRESH}{bandit.learner.n_refits}", object)
    if with_means:
        prefix = roles.EXPECTED_COST if settings.minimise else roles.EXPECTED_REWARD
        added |= {f"{prefix}{arm}": column for arm, column in zip(arms, choices.means.T, strict=True)}
    return Decisions(table, added, arms, choices, constraints, run)


def withdraw(place: Place, run: int) -> None:
    """For decisions that could not be handed out."""
    with opened(place) as (database, _), database.writing():
        database.take_back(run)


def run_details(settings: Settings, limits: dict[str, Any], key: str | None) -> dict[str, Any]:
    """What the rows of one entry share."""
    control = limits["holdout"][0] if "holdout" in limits else None
    return {"arms": list(map(str, settings.arms)), "limits": limits, "control": control, "key": key}


def _check(decider: Decider, options: Options, name: str) -> None:
    if options.best and decider.bandit.learner.reward_model is None:
        raise InputError(f"{name} has not been fitted, so it knows no best arm; leave out `best=True`")
    if options.holdout and not (options.key or decider.settings.key or decider.settings.control):
        raise InputError(
            "`holdout` needs `key`, the column that names each person, to keep the same ones out"
        )


def _draw_lots(
    decider: Decider, table: Table, cells: Columns, seed: int, has_holdout: bool
) -> np.ndarray | None:
    """It also sets the bandit's luck, or the first row of every table would have the same."""
    bandit = decider.bandit
    if "key" in cells:
        if seed not in (0, bandit.learner.seed):
            bandit.learner = bandit.learner._replace(salt=salt_of(bandit.learner.salt, seed))
        return cells["key"]
    sample = evenly_spaced(len(table.rows), _ROWS_HASHED)
    luck = salt_of(
        seed,
        len(table.rows),
        [table.texts(name, sample).tolist() for name in table.names],
        bandit.learner.n_refits,
    )
    bandit.stream = bandit.stream.branched(luck)
    # Without keys, each decision draws a lot of its own for the holdout.
    return (
        np.array([f"{luck} {decider.last_entry} {row}" for row in range(len(table.rows))], object)
        if has_holdout
        else None
    )


def choose(
    bandit: Bandit,
    settings: Settings,
    asked: Asked,
    constraints: Constraints | None,
    control: str | None,
    best: bool = False,
    with_means: bool = False,
    n_jobs: int | None = 1,
) -> Choices:
    learner, (n_rows, cells, lots, offers) = bandit.learner, asked
    names = np.array(list(map(str, learner.arm_list.arms)), object)
    positions, means = np.empty(n_rows, np.int64), np.full((n_rows, len(names) * with_means), np.nan)
    made = {name: np.full(n_rows, np.nan) for name in ("probability", "control_probability", "expected")}
    made |= {name: gaps(INTEGER, n_rows) for name in ("held", "is_erased")}

    def request_for(rows: slice) -> Request:
        contexts = contexts_of(learner, settings, taken(cells, rows), len(positions[rows]))
        keys = None if lots is None else lots[rows].tolist()
        return bandit.request(
            contexts if contexts.shape[1] else contexts.to_numpy(float), offers and offers.mask(rows), keys
        )[0]

    def decide_block(rows: slice, request: Request) -> Prices | None:
        within, prices = np.arange(len(request.allowed)), None
        known = np.full(request.allowed.shape, np.nan)  # the means, as a by-product of choosing
        request = request._replace(means=(known, within))
        if best:
            known = offered_means(learner, request.contexts, request.allowed | with_means)
        if constraints:
            allocation = allocate(request, constraints, known if best else None)
            arms, chances = choose_within(request, allocation), allocation.probabilities()
            made["held"][rows], prices = allocation.as_asked(allocation.is_held), allocation.prices()
        elif best:
            arms = np.where(request.allowed, known, -np.inf).argmax(axis=1)
            chances = arms[:, None] == np.arange(len(names))
        else:
            arms, _, chances = choice.choose(request, with_probabilities=True)
        positions[rows], made["probability"][rows] = arms, chances[within, arms]
        if control is not None:
            made["control_probability"][rows] = chances[:, names.tolist().index(control)]
        if learner.reward_model and np.isnan(known if with_means else known[within, arms]).any():
            known = offered_means(learner, request.contexts, request.allowed | with_means)
        made["expected"][rows] = settings.sign * known[within, arms]
        means[rows] = settings.sign * known[:, : means.shape[1]]
        return prices

    def block(first: int) -> tuple[slice, Request]:
        """With a stream of its own, so that no thread's luck depends on another's pace."""
        request = request_for(rows := slice(first, first + step))
        own = StreamedRandomness(bandit.stream.branched(first), learner.salt)
        return rows, request._replace(randomness=own) if lots is None else request

    step = n_rows if constraints and ties_rows(constraints) else min(_BLOCK_ROWS, _BLOCK_CELLS // len(names))
    if n_rows <= step:
        prices = decide_block(slice(None), request_for(slice(None)))
    else:
        firsts, threads = range(0, n_rows, step), Parallel(n_jobs, require="sharedmem", return_as="generator")
        blocks = threads(delayed(decide_block)(*block(first)) for first in firsts)
        *_, prices = progress_bar("deciding", len(firsts), "block", iterable=blocks, delay=1, leave=False)
    made |= {"arm": names[positions], "refresh": np.full(n_rows, learner.n_refits)}
    if offers:
        made["offer"] = np.array(["|".join(names[each]) for each in offers.lists], object)[offers.codes]
    return Choices(cells | made, positions, means, prices)
