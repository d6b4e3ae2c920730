"""Telling the user's mistake from a fault of the program."""

import linecache
import re
import traceback
from pathlib import Path

import mabwiser_bart

_PACKAGE = Path(mabwiser_bart.__file__).parent
_FRAME = re.compile(r'^  File "(.+)", line (\d+), in ', re.MULTILINE)


def is_mistake(error: Exception) -> bool:
    """Whether the system refused, or one of the package's own checks raised the error.

    A ValueError from numpy, or from unpacking a tuple, comes from no ``raise`` statement of ours.
    """
    if not isinstance(error, ValueError | ImportError):
        return isinstance(error, OSError)
    # A worker process sends its traceback as text.
    is_remote = type(error.__cause__).__name__.endswith("RemoteTraceback")
    frames = str(error.__cause__) if is_remote else "".join(traceback.format_tb(error.__traceback__))
    file, line = _FRAME.findall(frames)[-1]
    return _PACKAGE in Path(file).parents and linecache.getline(file, int(line)).lstrip().startswith("raise ")
