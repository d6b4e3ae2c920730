"""How large a file may be. It is held in memory, at up to 100 bytes per cell."""

MAX_BYTES = 2**30
MAX_CELLS = 100_000_000


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES / 2**30:g} GB, unpacked; pass a part of it")


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"it is over the limit of {MAX_CELLS:,} cells; pass fewer rows or columns")
