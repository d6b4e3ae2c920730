"""The designs that a log allows: one for each answer to whether a column was known before the decision."""

import copy
import shlex
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.ope.design.chances import against_counts, against_holdout, arms_with_a_chance
from mabwiser_bart.ope.design.dependence import BEYOND_CHANCE, Assignment
from mabwiser_bart.ope.design.propensities import ESTIMATED, absent_arms, calibrated, strata_of
from mabwiser_bart.ope.design.screen import LATER, UNDECIDED, Screening
from mabwiser_bart.ope.log import Log, offered, screening_of, with_own_chances
from mabwiser_bart.phrases import joined

_MOST_APART = 4  # undecided columns that also get a reading of their own


class LogReading(NamedTuple):
    log: Log  # with the users, strata, offers, propensities and contexts of this reading
    before: list[Hashable]  # the undecided columns that it takes as known before the decision
    is_uneven: bool  # policies can choose by a column that differs between the arms, and is not adjusted for
    fault: str | None  # of the design, against every estimate
    against_holdout: str | None


class LogDesign(NamedTuple):
    readings: list[LogReading]  # the first gives the point estimates
    flags: dict[Hashable, str]  # for each undecided column, the one that says that it was known before
    findings: list[str]  # what the answer rests on, in sentences
    warnings: list[str]

    def question(self, name: Hashable) -> str:
        return (
            f"the answer depends on {name!r}, which differs between the arms. Was it known before the arm was "
            f"given? If so, add {self.flags[name]}; if it was written afterwards, add --after {_as_argument([name])}"
        )


def design_of(given: Log) -> LogDesign:
    found, log = screening_of(given), with_own_chances(given)
    choices = [[], *([name] for name in found.undecided[:_MOST_APART]), found.undecided]
    readings = [_reading(log, found, list(before)) for before in dict.fromkeys(map(tuple, choices))]
    findings = _about_users(log, found) + _about_columns(found)
    if log is not given and log.propensity_of is not None:
        findings.append(
            f"The propensities are the chance of {log.arms[log.propensity_of]!r} on every row, so the other "
            "arm's rows take one minus them."
        )
    if log.lottery is not None and log.lottery.shape[1] > 1:
        other = copy.copy(log)
        other.lottery = log.lottery[:, 1:]
        readings.append(_reading(other, found, []))
        findings.append(
            "The intervals hold whether or not the holdout's lottery included people who could only get the "
            "control. To narrow them, give the arms that each held-out row would have been offered."
        )
    if log.propensity_source == ESTIMATED:
        findings.append("All this holds only if nothing but the context drove the logged choices.")
    flags = {name: _flag_of(name, found, log) for name in found.undecided}
    return LogDesign(readings, flags, findings, found.warnings)


def _reading(log: Log, found: Screening, before: list[Hashable]) -> LogReading:
    read, arms, fault = copy.copy(log), log.arm_indices, None
    read.cluster_indices = found.clusters
    if log.candidates is not None and log.propensity_source != ESTIMATED:  # any may be a later outcome
        read.unadjusted = [name for name in found.context if name not in before]
    if added := [name for name in before if found.left_out.get(name) == UNDECIDED]:
        assert log.others is not None
        read.contexts = pd.concat([log.contexts, log.others[added]], axis=1)
    if names := found.strata + before:
        read.strata = strata_of([found.columns[name].values for name in names], arms, log.allowed)
        read.propensities = calibrated(log.propensities, arms, read.strata, log.allowed)
        within = Assignment(arms, read.propensities, found.clusters)
        if left := [name for name in names if within.chance_of(found.columns[name].values) < BEYOND_CHANCE]:
            fault = (
                f"{joined(map(repr, left))} predicts the arm too finely to adjust for; give each row's own "
                "propensity"
            ) + ", or 'estimated' ones" * (log.propensity_source != ESTIMATED)
    # An arm that a whole stratum or period lacks was not on offer there.
    known = dict.fromkeys([*names, log.period])
    columns = [found.columns[name].values for name in known if name not in (None, *found.suspects)]
    if (absent := absent_arms(strata_of(columns, arms, log.allowed), arms, len(log.arms))).any():
        read.allowed = offered(log) & ~absent
    read.had_chance = arms_with_a_chance(read)
    is_uneven = any(name in found.undecided for name in read.unadjusted)
    return LogReading(
        read, before, is_uneven, against_counts(read, log.propensities) or fault, against_holdout(read)
    )


def _flag_of(name: Hashable, found: Screening, log: Log) -> str:
    is_unread = name not in (*found.context, *found.left_out) and any(found.columns[name][1:])
    if is_unread and log.period is None:
        return f"--period {_as_argument([name])}"
    return f"--context {_as_argument(dict.fromkeys([*found.context, name]))}"


def _as_argument(names: Iterable[Hashable]) -> str:
    return shlex.quote(",".join(f'"{name}"' if "," in str(name) else str(name) for name in names))


def _about_users(log: Log, found: Screening) -> list[str]:
    said, units, n_users = [], found.units, found.clusters.max() + 1
    assignment = Assignment(log.arm_indices, log.propensities, found.clusters)
    n_mixed = np.count_nonzero(pd.Series(log.arm_indices).groupby(found.clusters).nunique() > 1)
    if units and units.column is None:
        said.append(
            f"Rows with equal contexts repeat one arm, so they count as {n_users:,} users"
            + "; if a column names the user, give it as --user" * (log.n_clusters == len(log))
            + "."
        )
    elif units:
        said.append(
            f"Each {units.column!r} {'recurs' if n_mixed else 'keeps one arm'}, so it is taken for the user: "
            f"the intervals count its {n_users:,} values, not the rows."
        )
    if n_mixed and assignment.is_randomised and assignment.kept_share > 0.5:
        said.append(
            f"Most users keep one arm, but {n_mixed:,} of {n_users:,} saw "
            f"{'both' if len(log.arms) == 2 else 'more than one'}. That can blur a difference between the "
            "arms, so check how they were assigned."
        )
    return said


def _about_columns(found: Screening) -> list[str]:
    said = []
    if found.strata:
        said.append(f"The arms are compared within each value of {joined(map(repr, found.strata))}.")
    if later := [name for name, reason in found.left_out.items() if reason == LATER]:
        said.append(f"This takes {joined(map(repr, later))} to have been written after the decision.")
    return said + [
        f"All this is wrong unless {name!r} was known before the decision, and it seems not to have been: "
        "take it out of --context."
        for name in found.suspects
    ]
