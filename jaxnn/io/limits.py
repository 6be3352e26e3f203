"""How much a file may hold. Each limit is checked before the memory is taken."""

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_ROWS = 4_000_000


def check_size(*, size: int = 0, rows: int = 0, cells: int = 0) -> None:
    """Refuse a file of `size` bytes once unpacked, or with this many rows or cells."""
    for count, limit, what in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise ValueError(
                f"The file holds more than the limit of {limit:,} {what}. "
                "Save a shorter stretch, or only the columns that you need."
            )


def damaged(cause: str) -> str:
    return f"The file is damaged ({cause}). Save or copy it again."
