"""A chain: its state, its start, the moves, a sweep, and running many chains."""
