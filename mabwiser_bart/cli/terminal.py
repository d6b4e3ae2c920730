"""Lines for people. Names from users' files may hold control characters, which a terminal would obey."""

import re
import sys

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With control characters spelled out, as in \\x1b."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def tell(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
