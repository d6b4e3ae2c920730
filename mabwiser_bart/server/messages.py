"""What a request may say, and its rows in the ledger's terms."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..contexts.spellings import number_in
from ..display.phrases import quoted
from ..errors import InputError
from ..ledger.blocks import Columns
from ..ledger.rows import CONTEXT, OUTCOME, parsed_ids
from ..ledger.settings import Settings
from ..logs.arms import ArmNames, Offers
from ..tables.cells import label, loose_spelling, tidy

MAX_BYTES, MAX_ITEMS, MAX_LETTERS, MAX_SIZE = 2**20, 1000, 1000, 1e15

_Reward = Annotated[float | bool, Field(ge=-MAX_SIZE, le=MAX_SIZE)]
_STRICT = ConfigDict(extra="forbid", strict=True, str_max_length=MAX_LETTERS, allow_inf_nan=False)


class Visit(BaseModel):
    model_config = _STRICT

    context: dict[str, Any] = Field({}, description="By column. One that is left out is missing.")
    key: str | int | None = Field(None, description="The person, who keeps an arm until the next refresh.")
    allowed: list[str | int | float] | None = Field(None, min_length=1, description="The arms on offer.")


class Decision(BaseModel):
    decision_id: str
    arm: str | int | float
    probability: float


class Report(BaseModel):
    model_config = _STRICT

    decision_id: str
    reward: _Reward | None = Field(None, description="The decision's total so far.")
    outcomes: dict[str, _Reward] = Field({}, description="The campaign's further outcomes, by name.")


class Row(NamedTuple):
    cells: list[Any]  # in the order of `Reader.columns`
    offer: tuple[int, ...] | None


class Reader:
    """Each column has the kind that the campaign gave it, so that no request can break a refit."""

    def __init__(self, settings: Settings) -> None:
        context, self._settings, self._arms = settings.context or [], settings, ArmNames(settings.arms)
        self.columns = [*(CONTEXT + name for name in context), "user", "key"]
        self._are_numbers = [*map(settings.holds_numbers, context), False, False]
        self._digits = [*(settings.readings[name].get("digits", 0) for name in context), 0, 0]
        self._places: dict[str, list[int]] = {}
        for at, name in enumerate([*context, settings.user, settings.key]):
            if name:
                self._places[name] = self._places.setdefault(loose_spelling(name), [])
                self._places[name].append(at)

    def row(self, visit: Visit, where: str) -> Row:
        settings, cells, is_known = self._settings, list[Any]([None] * len(self.columns)), False
        for name, value in visit.context.items():
            for at in self._places.get(name) or self._places.get(loose_spelling(name), []):
                is_plain = type(value) in (float, int) and self._are_numbers[at] and abs(value) <= MAX_SIZE
                cells[at] = value if is_plain else self._cell(value, at, f"{where}context.{name}")
                is_known |= at < len(cells) - 2
        if settings.context and not is_known:
            raise InputError(
                f"{where}context has none of the campaign's columns, which are {quoted(settings.context)}"
            )
        if visit.key is not None and not (key := self._cell(visit.key, -1, f"{where}key")):
            raise InputError(f"{where}key is blank; leave it out")
        cells[-1] = key = cells[-1] if visit.key is None else key
        if key and key.isdecimal() and len(key) < settings.key_digits.get(settings.key or "", 0):
            raise InputError(f"{where}key seems to have lost its leading zeros; send it as text")
        if settings.user and settings.user == settings.key:
            cells[-2] = key
        if visit.allowed is None:
            return Row(cells, None)
        offer = [self._arms.find(str(arm)) for arm in visit.allowed]
        if None in offer:
            raise InputError(
                f"{where}allowed[{offer.index(None)}] is none of the arms, which are {quoted(settings.arms)}"
            )
        return Row(cells, tuple(sorted({at for at in offer if at is not None})))

    def _cell(self, value: Any, at: int, field: str) -> Any:
        if isinstance(value, list | dict) or len(str(value)) > MAX_LETTERS:
            raise InputError(f"{field} must be a number, or a text of at most {MAX_LETTERS:,} letters")
        if value is None or value == "":
            return None
        if not self._are_numbers[at]:
            text = label(tidy(value))
            return text.zfill(self._digits[at]) if text.isdecimal() else text or None
        number = number_in(value) if isinstance(value, str) else value
        if number is None or not abs(number) <= MAX_SIZE:
            raise InputError(f"{field} must be a number, of a size up to {MAX_SIZE:g}")
        return number

    def table(self, rows: Sequence[Row]) -> tuple[Columns, Offers | None]:
        by_column = zip(
            self.columns, self._are_numbers, zip(*(row.cells for row in rows), strict=True), strict=True
        )
        cells = {
            name: np.array(values, float if is_number else object) for name, is_number, values in by_column
        }
        distinct: dict[Any, int] = {}
        codes = np.array([distinct.setdefault(row.offer, len(distinct)) for row in rows])
        n_arms = len(self._settings.arms)
        lists = [np.arange(n_arms) if offer is None else np.array(offer) for offer in distinct]
        return cells, Offers(lists, codes, n_arms) if any(distinct) else None

    def check_reports(self, reports: Sequence[Report]) -> None:
        known, said = self._settings.outcomes, dict[str, Report]()
        for report in reports:
            if report.reward is None and not report.outcomes:
                raise InputError("reward is missing")
            if report.outcomes.keys() - set(known):
                raise InputError(
                    f"outcomes has a name that is none of the campaign's: {quoted(known) or 'it has none'}"
                )
            if said.setdefault(report.decision_id.lower(), report).reward != report.reward:
                raise InputError(
                    "one decision_id has two rewards; a reward is a decision's total, so sum them"
                )

    def reports(self, reports: Sequence[Report]) -> Columns:
        tokens, places = parsed_ids([report.decision_id for report in reports])
        columns = {
            "token": tokens,
            "place": places,
            "reward": np.array([report.reward for report in reports], float),
        }
        for name in self._settings.outcomes:
            columns[OUTCOME + name] = np.array([report.outcomes.get(name) for report in reports], float)
        return columns
