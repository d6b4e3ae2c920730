"""The flags. They import no large library, so that `--help` and a mistyped flag are answered at once."""
