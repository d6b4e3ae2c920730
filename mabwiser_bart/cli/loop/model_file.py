"""A model's file: the bandit, with what the commands remember of the tables that it learned from."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.cli.loop.fingerprints import Fingerprints
from mabwiser_bart.mab import MAB, bandit_of, restored_mab
from mabwiser_bart.storage import archive
from mabwiser_bart.tables.reading.readings import Reading


@dataclass
class Model:
    """Only `mab` is set for a bandit that Python saved. With ``minimise``, its rewards are negated costs."""

    mab: MAB
    needs_binarizer: bool = False
    minimise: bool = False
    reward: str | None = None
    weight: str | None = None
    context: list[str] | None = None
    readings: dict[str, Reading] = field(default_factory=dict)
    arm_readings: dict[str, Reading] = field(default_factory=dict)  # of the file of the arms' features
    learned: list[Fingerprints] = field(default_factory=list)  # one per file

    @property
    def learner(self) -> Learner:
        return bandit_of(self.mab, "a model's file").learner

    @classmethod
    def load(cls, path: Path) -> "Model":
        require_model(path)
        content = archive.read(path)
        model = cls(restored_mab(MAB, content, str(path)), content["has_binarizer"])
        try:
            if tables := content.get("tables"):
                model._recall(tables)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: its record of tables cannot be read ({error})") from error
        return model

    def _recall(self, tables: dict[str, Any]) -> None:
        self.minimise, self.reward, self.weight = bool(tables["minimise"]), tables["reward"], tables["weight"]
        self.context = [str(name) for name in tables["context"]]
        self.readings = dict(tables["readings"])
        self.arm_readings = dict(tables.get("arm_readings", []))
        self.learned = [Fingerprints(**saved).checked() for saved in tables["fingerprints"]]

    def save(self, path: Path) -> None:
        bandit_of(self.mab, "save").tables = {
            "minimise": self.minimise,
            "reward": self.reward,
            "weight": self.weight,
            "context": self.context,
            "readings": [list(item) for item in self.readings.items()],  # as a key, a name might be a tag
            "arm_readings": [list(item) for item in self.arm_readings.items()],
            "fingerprints": [fingerprints._asdict() for fingerprints in self.learned],
        }
        try:
            self.mab.save(path)
        except OSError as error:
            raise OSError(f"cannot write {path}, which is as it was: {error.strerror or error}") from error


def add_model_argument(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--model", type=Path, required=True, metavar="FILE", help=help)


def require_model(path: Path) -> None:
    if not path.is_file():
        raise FileNotFoundError(f"there is no model file {path}; mabwiser-bart fit makes one")


def check_target(flag: str, path: Path, inputs: dict[str, Path]) -> None:
    """Fail before the work, if the file could not be written or is one of the inputs."""
    if path.is_dir():
        raise OSError(f"{flag} needs a file, and {path} is a folder")
    if not path.resolve().parent.is_dir():
        raise OSError(f"cannot write {path}: its folder does not exist")
    for role, other in inputs.items():
        if path.exists() and other.exists() and path.samefile(other):
            raise ValueError(f"{flag} would overwrite the {role}, {other}; name another file")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """One writer at a time. The system frees the lock of a killed process, and readers need none."""
    target = path.resolve()
    lock = FileLock(target.with_name(f".{target.name[:100]}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Waiting for another command that is changing {path} ...", file=sys.stderr, flush=True)
        lock.acquire()
    except OSError as error:
        raise OSError(f"cannot write beside {path}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
