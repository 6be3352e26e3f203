"""How much a file may hold. Each limit is checked before the memory is taken."""

import zipfile
from pathlib import Path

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


def check_archive(path: Path) -> None:
    # zipfile never unpacks more than the size that a member declares.
    with zipfile.ZipFile(path) as archive:
        check_size(size=sum(member.file_size for member in archive.infolist()))
