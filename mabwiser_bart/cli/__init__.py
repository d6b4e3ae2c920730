"""The `mabwiser-bart` command: arguments, reading users' files, and reports."""
