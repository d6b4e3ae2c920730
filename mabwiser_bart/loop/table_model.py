"""A model's file: the bandit, with what the commands remember of the tables that it learned from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mabwiser_bart.bandit.bandit import Bandit
from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.loop.awaited import Awaited
from mabwiser_bart.loop.factors import Calendar
from mabwiser_bart.loop.fingerprints import Fingerprints
from mabwiser_bart.loop.id_spellings import IdSpelling
from mabwiser_bart.loop.ids import IdColumns
from mabwiser_bart.mab import MAB, bandit_of, restored_mab
from mabwiser_bart.storage import archive
from mabwiser_bart.tables.reading.readings import Reading


@dataclass
class TableModel:
    """Only `mab` is set for a bandit that Python saved."""

    mab: MAB
    needs_binarizer: bool = False
    reward: str | None = None
    weight: str | None = None
    context: list[str] | None = None
    id_columns: IdColumns | None = None
    calendar: Calendar | None = None
    awaited: Awaited = field(default_factory=Awaited)
    readings: dict[str, Reading] = field(default_factory=dict)
    arm_readings: dict[str, Reading] = field(default_factory=dict)  # of the file of the arms' features
    learned: list[Fingerprints] = field(default_factory=list)  # of the rows that came without ids

    @property
    def bandit(self) -> Bandit:
        return bandit_of(self.mab, "a model's file")

    @property
    def learner(self) -> Learner:
        return self.bandit.learner

    @property
    def has_costs(self) -> bool:
        return self.learner.minimise

    def take_rewards_for_costs(self) -> None:
        if not self.has_costs and self.learner.n_seen:
            raise ValueError(
                f"the model was fitted to maximise {repr(self.reward) if self.reward else 'its reward'}, "
                "which --minimise contradicts; leave the flag out, or fit a new model with it"
            )
        self.bandit.learner = self.learner._replace(minimise=True)

    def signed(self, values: np.ndarray) -> np.ndarray:
        """From a file's costs to the bandit's rewards, or back."""
        return -values if self.has_costs else values

    @classmethod
    def load(cls, path: Path) -> "TableModel":
        require_model(path)
        content = archive.read(path)
        model = cls(restored_mab(MAB, content, str(path)), content["has_binarizer"])
        try:
            if tables := model.bandit.tables:
                model._recall(tables)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: its record of tables cannot be read ({error})") from error
        return model

    def _recall(self, tables: dict[str, Any]) -> None:
        self.reward, self.weight = tables["reward"], tables["weight"]
        self.context = None if tables["context"] is None else [str(name) for name in tables["context"]]
        self.readings = dict(tables["readings"])
        self.arm_readings = dict(tables.get("arm_readings", []))
        self.learned = [Fingerprints(**saved).checked() for saved in tables["fingerprints"]]
        self.awaited = Awaited(**tables.get("awaited", {})).checked()
        if calendar := tables.get("calendar"):
            self.calendar = Calendar(7 if calendar["days"] == 7 else 1, calendar["order"])
        if ids := tables.get("ids"):  # format 2 has none
            spellings = {str(name): IdSpelling(**saved).checked() for name, saved in ids["columns"]}
            self.id_columns = IdColumns(spellings, bool(ids["is_preferred"]))

    def save(self, path: Path) -> None:
        ids = self.id_columns
        self.bandit.tables = {
            "reward": self.reward,
            "weight": self.weight,
            "context": self.context,
            "readings": [list(item) for item in self.readings.items()],  # as a key, a name might be a tag
            "arm_readings": [list(item) for item in self.arm_readings.items()],
            "fingerprints": [fingerprints._asdict() for fingerprints in self.learned],
            "awaited": self.awaited._asdict(),
            "calendar": self.calendar and self.calendar._asdict(),
            "ids": ids
            and {
                "columns": [[name, spelling._asdict()] for name, spelling in ids.spellings.items()],
                "is_preferred": ids.is_preferred,
            },
        }
        try:
            self.mab.save(path)
        except OSError as error:
            raise OSError(f"cannot write {path}, which is as it was: {error.strerror or error}") from error


def require_model(path: Path) -> None:
    if not path.is_file():
        raise FileNotFoundError(f"there is no model file {path}; mabwiser-bart fit makes one")
