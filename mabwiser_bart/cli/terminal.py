"""Lines for people. Names from users' files may hold control characters, which a terminal would obey."""

import ast
import re
import shlex
import sys
from contextlib import suppress

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_OPTION = re.compile(r"`([a-z_]+)(?:=True|=([^`]*))?`")
_FLAG_OF = {"cluster": "user", "n_bootstrap": "bootstrap"}  # where `ope` has a name of its own


def with_flags(text: str) -> str:
    """The library's `default_reward=0` is --default-reward 0 here."""
    return _OPTION.sub(lambda found: _flag(found[1], found[2] or ""), text)


def _flag(option: str, value: str) -> str:
    """A text or a list of names becomes one word for the shell."""
    with suppress(ValueError, SyntaxError):
        if isinstance(given := ast.literal_eval(value), str):
            value = shlex.quote(given)
        elif isinstance(given, list):
            value = shlex.quote(",".join(f'"{name}"' if "," in str(name) else str(name) for name in given))
    return f"--{_FLAG_OF.get(option, option).replace('_', '-')} {value}".rstrip()


def printable(text: str) -> str:
    """With control characters spelled out, as in \\x1b."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def tell(line: str) -> None:
    print(printable(with_flags(line)), file=sys.stderr, flush=True)


def tell_lines(text: str) -> None:
    for line in text.splitlines():
        tell(line)
