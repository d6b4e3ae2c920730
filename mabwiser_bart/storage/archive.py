"""The file: an uncompressed zip of one JSON manifest and the ``.npy`` arrays that it names."""

import json
import math
import os
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..files.replacing import replacing, with_retries

MANIFEST = "manifest.json"
MAX_FILE_BYTES = 20_000_000_000
_MAX_MANIFEST_BYTES = 1_000_000_000
_BYTES_AT_ONCE = 2**18
_ZIP = b"PK\x03\x04"
_END_RECORD = 22  # bytes that close a zip file
_SCALAR_KINDS, _ARRAY_KINDS = "biufU", "biuf"


def _opened(path: str | os.PathLike[str]) -> IO[bytes]:
    return with_retries(lambda: open(path, "rb")) if os.name == "nt" else open(path, "rb")


def is_archive(path: Path) -> bool:
    """For a file that is no database."""
    if not path.is_file():
        return False
    with _opened(path) as file:
        return file.read(len(_ZIP)) == _ZIP


def is_database(path: Path) -> bool:
    """SQLite must look itself: to open and close the file would free the locks of all our threads."""
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", 0, uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN)
    return True


def _to_json(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, np.generic) and value.dtype.kind in _SCALAR_KINDS:
        return {"$numpy": [value.dtype.str, value.item()]}
    if type(value) is dict:
        return {key: _to_json(item, arrays) for key, item in value.items()}
    if type(value) is list:
        return [_to_json(item, arrays) for item in value]
    if type(value) is tuple:
        return {"$tuple": _to_json(list(value), arrays)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    raise TypeError(
        f"cannot save {value!r}: arms, column names and categories must be strings, numbers, booleans "
        "or tuples of those; pickle the bandit instead"
    )


def write_to(file: IO[bytes], content: dict[str, Any]) -> None:
    arrays: dict[str, np.ndarray] = {}
    manifest = json.dumps(_to_json(content, arrays))
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), manifest)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """A crash or a full disk leaves the old file whole."""
    target = Path(path).resolve()
    if "://" in os.fspath(path) or is_database(target):
        raise InputError(
            "a bandit cannot be saved over a campaign, whose ledger would be lost; name another file"
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot save to {path}: it is a folder or a device, not a file")
    with replacing(target) as file:
        write_to(file, content)


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise InputError(f"{entry.filename} has an unknown array format")
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        if fortran_order or dtype.kind not in _ARRAY_KINDS or size != entry.file_size - member.tell():
            raise InputError(f"{entry.filename} is not what its header says")
        array = np.empty(shape, dtype)  # numpy's reader would parse the header again, which is most of a load
        content = array.reshape(-1).view(np.uint8).data
        for start in range(0, size, _BYTES_AT_ONCE):
            content[start : start + _BYTES_AT_ONCE] = member.read(_BYTES_AT_ONCE)
        return array


def _read_zip(archive: zipfile.ZipFile, size: int) -> Any:
    entries = {entry.filename: entry for entry in archive.infolist()}
    if any(entry.compress_type != zipfile.ZIP_STORED for entry in entries.values()):
        raise InputError("it has compressed members, which a saved bandit never has")
    if sum(entry.file_size for entry in entries.values()) > size:
        raise InputError("its members claim more bytes than it has")
    if MANIFEST not in entries or entries[MANIFEST].file_size > _MAX_MANIFEST_BYTES:
        raise InputError(f"its {MANIFEST} is missing or oversized")

    def from_json(item: dict[str, Any]) -> Any:
        if "$array" in item:  # each is read once, so memory is bounded by the file
            return _read_array(archive, entries.pop(item["$array"]))
        if "$numpy" in item:
            dtype = np.dtype(item["$numpy"][0])
            if dtype.kind not in _SCALAR_KINDS or isinstance(item["$numpy"][1], list | dict):
                raise InputError(f"it has a value of type {dtype}")
            return dtype.type(item["$numpy"][1])
        return tuple(item["$tuple"]) if "$tuple" in item else item

    return json.loads(archive.read(MANIFEST), object_hook=from_json)


def read(path: str | os.PathLike[str]) -> Any:
    """The content that `write` was given. Every member's checksum is verified."""
    with _opened(path) as file:
        return read_from(file, str(path))


def read_from(file: IO[bytes], origin: str) -> Any:
    try:
        if file.read(4) != _ZIP:
            raise InputError("it does not start like one")
        if (size := file.seek(0, os.SEEK_END)) > MAX_FILE_BYTES:
            raise InputError(f"it is past the limit of {MAX_FILE_BYTES / 1e9:g} GB")
        file.seek(max(size - _END_RECORD, 0))
        if file.read(4) != b"PK\x05\x06":
            raise InputError("it is truncated, or has extra bytes at its end")
        with zipfile.ZipFile(file) as archive:
            return _read_zip(archive, size)
    except Exception as error:  # zipfile, json and numpy each fail in many ways on damaged bytes
        raise InputError(f"{origin} is damaged or is not a saved bandit: {error}") from error
