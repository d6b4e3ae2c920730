"""The package's version. Stored runs are keyed on it, so raise it with any change to draws or decisions."""

__version__ = "0.3.0"
