"""Lines for people. Names from users' files may hold control characters, which a terminal would obey."""

import re
import sys

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_OPTION = re.compile(r"`([a-z_]+)(?:=True|=([^`]*))?`")


def with_flags(text: str) -> str:
    """The library's `default_reward=0` is --default-reward 0 here."""
    return _OPTION.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip(), text)


def printable(text: str) -> str:
    """With control characters spelled out, as in \\x1b."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def tell(line: str) -> None:
    print(printable(with_flags(line)), file=sys.stderr, flush=True)


def tell_lines(text: str) -> None:
    for line in text.splitlines():
        tell(line)
