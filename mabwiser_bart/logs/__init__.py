"""A table becomes a log: its roles, ids, dates and periods."""
