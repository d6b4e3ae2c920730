"""The one error for input that is wrong."""


class InputError(ValueError):
    """It says what was wrong, where, and what to do.

    An option stands between backticks, as in `force=True`, so that a command can spell it as its flag.
    """

    __module__ = "mabwiser_bart"


class NoRowsError(InputError):
    """A table has none, which is no mistake where only successes are reported."""
