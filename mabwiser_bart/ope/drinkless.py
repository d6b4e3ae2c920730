"""The Drink Less trial's data (Bell et al., OSF project w3szp), which users fetch themselves."""

import gzip
import http.client
import io
import os
import time
import urllib.error
import urllib.request
import warnings
import zlib
from pathlib import Path

import pandas as pd

from ..errors import InputError, require
from ..files.data_folder import in_data_folder

OSF_URL = "https://osf.io/download/mtcfa/"
_MAX_BYTES = 50_000_000
_TIMEOUT_SECONDS = 60
_WAITS_SECONDS = (1, 2, 4)  # before each further try, unless the server names its own
_BUSY = {429, 502, 503, 504}
# Copies differ in their checksums, so these counts are what identifies the data.
_PARTICIPANTS, _DAYS = 349, 30
_ROWS_OPENS_AND_PROPENSITY = {"X": (3146, 384, 0.3), "Y": (3112, 407, 0.3), "Z": (4212, 153, 0.4)}
_CATEGORIES = ["ID", "gender", "employment_type", "subversion"]
_RECENT_USE = ["before_8pm", "after_9pm_day_before", "habituation", "already_engaged"]
_NUMBERS = ["age", "AUDIT_score", "days_since_download", *_RECENT_USE, "primary_outcome", "prob_B"]


def load_drinkless(
    path: str | Path | None = None, *, cache: str | Path | None = None, url: str = OSF_URL
) -> pd.DataFrame:
    """Load the Drink Less trial: 349 participants, one after another, each with 30 days in order.

    The action is ``subversion`` (Z no message, Y the standard one, X one from a bank), the reward
    ``primary_outcome``, the propensity ``prob_B`` and the user ``ID``. The other columns were known before
    the decision; those of the trial that give away the action or the reward are dropped.

    Parameters
    ----------
    path : path, optional
        The trial's ``FINAL Dataset_A.rds``, or the same table as CSV. By default ``drinkless.csv.gz`` or
        ``drinkless.rds`` in the folder that ``MABWISER_BART_DATA`` names, or else a download.
    cache : path, optional
        The folder that keeps the download; by default ``~/.cache/mabwiser-bart``.
    url : str
        Where to download from.
    """
    path = path or in_data_folder("drinkless.csv.gz", "drinkless.rds")
    if path is None:
        folder = cache or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mabwiser-bart"
        path = Path(folder) / "drinkless.rds"
        if not path.exists():
            return _download(url, path)
    return _parse(Path(path).read_bytes(), source=str(path))


def _download(url: str, path: Path) -> pd.DataFrame:
    """Only a download that proves to be the trial enters the cache."""
    try:
        data = _fetch(url)
    except (OSError, EOFError, http.client.HTTPException) as error:
        raise OSError(
            f"cannot download {url} ({error}); try again, or fetch 'FINAL Dataset_A.rds' from "
            "https://osf.io/w3szp and pass its path"
        ) from error
    trial = _parse(data, source=url)
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}")
    unfinished.write_bytes(data)
    unfinished.replace(path)
    return trial


def _fetch(url: str) -> bytes:
    for wait in _WAITS_SECONDS:
        try:
            return _whole_body(url)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code not in _BUSY:
                raise
            asked = error.headers.get("Retry-After", "")
            time.sleep(min(int(asked), _TIMEOUT_SECONDS) if asked.isdecimal() else wait)
    return _whole_body(url)


def _whole_body(url: str) -> bytes:
    cut_off = EOFError("the download was cut off")
    with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
        try:
            data = response.read(_MAX_BYTES)
        except http.client.IncompleteRead:
            raise cut_off from None
        promised = response.headers.get("Content-Length", "")
    if promised.isdecimal() and len(data) < min(int(promised), _MAX_BYTES):
        raise cut_off
    if data.startswith(b"\x1f\x8b"):  # where no length was given, a compressed file shows its own end
        try:
            gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MAX_BYTES)
        except EOFError:
            raise cut_off from None
        except zlib.error as error:
            raise OSError(f"the download is damaged: {error}") from error
    return data


def _parse(data: bytes, source: str) -> pd.DataFrame:
    try:
        return _checked(_read(data))
    except ImportError:
        raise
    except Exception as error:  # the parsers raise many kinds on a damaged file
        raise InputError(f"{source} is not the Drink Less trial's data: {error}") from error


def _read(data: bytes) -> pd.DataFrame:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MAX_BYTES)
    if not data.startswith((b"X\n", b"BZh", b"\xfd7zXZ")):
        return pd.read_csv(io.BytesIO(data), dtype=dict.fromkeys(_CATEGORIES, str), encoding_errors="replace")
    with warnings.catch_warnings(action="ignore"):  # about R classes that a plain frame does without
        return require("rdata", "ope").read_rds(
            io.BytesIO(data), default_encoding="utf-8", force_default_encoding=True
        )


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=str).reset_index(drop=True)
    if absent := [name for name in (*_CATEGORIES, *_NUMBERS) if name not in table]:
        raise InputError(f"it has no column {absent[0]!r}")
    names = {name: table[name].map(lambda value: str(value).removesuffix(".0")) for name in _CATEGORIES}
    trial = pd.DataFrame(names).astype(str).astype("category").join(table[_NUMBERS].astype(float))
    days = trial.groupby("ID", observed=True)["days_since_download"].nunique()
    if len(trial) != _PARTICIPANTS * _DAYS or list(days) != [_DAYS] * _PARTICIPANTS:
        raise InputError(
            f"it has {len(trial):,} rows of {len(days)} participants, "
            f"not {_DAYS} days of each of {_PARTICIPANTS}"
        )
    for arm, (rows, opens, propensity) in _ROWS_OPENS_AND_PROPENSITY.items():
        own = trial[trial["subversion"] == arm]
        has_its_counts = (len(own), own["primary_outcome"].sum()) == (rows, opens)
        if not has_its_counts or (own["prob_B"].round(6) != propensity).any():
            raise InputError(
                f"arm {arm} should have {rows:,} rows, {opens} opens and propensity {propensity}"
            )
    order = trial.assign(first=pd.factorize(trial["ID"])[0]).sort_values(["first", "days_since_download"])
    return trial.loc[order.index].reset_index(drop=True)
