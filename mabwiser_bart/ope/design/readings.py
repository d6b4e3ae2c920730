"""The designs that a log allows: one for each answer to whether a column was known before the decision."""

import copy
import shlex
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import pandas as pd

from mabwiser_bart.ope.design.dependence import BEYOND_CHANCE, Assignment
from mabwiser_bart.ope.design.propensities import ESTIMATED, GIVEN, of_the_played_arm
from mabwiser_bart.ope.design.screen import LATER, UNDECIDED, Screening
from mabwiser_bart.ope.design.strata import calibrated, strata_of
from mabwiser_bart.ope.log import Log, screening_of
from mabwiser_bart.phrases import joined

_MOST_APART = 4  # undecided columns that also get a reading of their own


class LogReading(NamedTuple):
    log: Log  # with the users, strata, propensities and contexts of this reading
    before: list[Hashable]  # the undecided columns that it takes as known before the decision
    unexplained: list[Hashable]  # adjusted for, and still predicting the arm


class LogDesign(NamedTuple):
    readings: list[LogReading]  # the first gives the point estimates
    questions: dict[Hashable, str]  # one per undecided column
    findings: list[str]  # what the answer rests on, in sentences
    warnings: list[str]


def design_of(log: Log) -> LogDesign:
    found, findings = screening_of(log), []
    if log.propensity_source == GIVEN and (mended := of_the_played_arm(log.propensities, log.arm_indices)):
        log = copy.copy(log)
        log.propensities, arm = mended
        findings.append(
            f"The propensities are the chance of {log.arms[arm]!r} on every row, so the other arm's rows "
            "take one minus them."
        )
    undecided = found.undecided
    choices = [[name for name in undecided if name in found.context], []]
    choices += [[name] for name in undecided[:_MOST_APART]] + [undecided]
    readings = [_reading(log, found, list(before)) for before in dict.fromkeys(map(tuple, choices))]
    if log.propensity_source == ESTIMATED:
        findings.append("All this holds only if nothing but the context drove the logged choices.")
    questions = {name: _question(name, found) for name in undecided}
    return LogDesign(readings, questions, _findings(found) + findings, found.warnings)


def _reading(log: Log, found: Screening, before: list[Hashable]) -> LogReading:
    read, arms = copy.copy(log), log.arm_indices
    read.cluster_indices = found.clusters
    read.unadjusted = [name for name in found.undecided if name in found.context and name not in before]
    if added := [name for name in before if found.left_out.get(name) == UNDECIDED]:
        assert log.others is not None
        read.contexts = pd.concat([log.contexts, log.others[added]], axis=1)
    names = found.strata + [name for name in before if name in found.predictors]
    if not names:
        return LogReading(read, before, [])
    read.strata = strata_of([found.columns[name].values for name in names], arms, log.allowed)
    read.propensities = calibrated(log.propensities, arms, read.strata, log.allowed)
    within = Assignment(arms, read.propensities, found.clusters)
    unexplained = [name for name in names if within.chance_of(found.columns[name].values) < BEYOND_CHANCE]
    return LogReading(read, before, unexplained)


def _question(name: Hashable, found: Screening) -> str:
    if name in found.context or name in found.left_out or not any(found.columns[name][1:]):
        flag = f"--context {_as_argument(dict.fromkeys([*found.context, name]))}"
    else:
        flag = f"--period {_as_argument([name])}"
    sign = ", which differs between the arms" * (name in found.predictors)
    return (
        f"the answer depends on {name!r}{sign}. Was it known before the arm was given? If so, add {flag}; "
        f"if it was written afterwards, add --after {_as_argument([name])}"
    )


def _as_argument(names: Iterable[Hashable]) -> str:
    return shlex.quote(",".join(f'"{name}"' if "," in str(name) else str(name) for name in names))


def _findings(found: Screening) -> list[str]:
    said, units = [], found.units
    if units and units.column is None:
        said.append(
            f"Rows with equal contexts repeat one arm, so they count as {units.indices.max() + 1:,} users; "
            "if a column names the user, give it as --user."
        )
    elif units:
        how = "keeps one arm" if units.keep_their_arm else "recurs"
        said.append(
            f"Each {units.column!r} {how}, so it is taken for the user: the intervals count its "
            f"{units.indices.max() + 1:,} values, not the rows."
        )
    if found.strata:
        said.append(f"The arms are compared within each value of {joined(map(repr, found.strata))}.")
    if later := [name for name, reason in found.left_out.items() if reason == LATER]:
        said.append(f"This takes {joined(map(repr, later))} to have been written after the decision.")
    return said + [
        f"All this is wrong unless {name!r} was known before the decision, and it seems not to have been: "
        "take it out of --context."
        for name in found.suspects
    ]
