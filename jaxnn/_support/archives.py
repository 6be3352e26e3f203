"""Reading zip archives, `.npy` arrays and JSON without trusting the sizes that they declare."""

import contextlib
import copy
import json
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxnn._support import memory

_PIECE = 1 << 20
# zipfile puts no bound on what one read unpacks by the other methods.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_BYTES_PER_JSON_VALUE = 64

Explain = Callable[[str], str]


@contextlib.contextmanager
def damage_as_value_error(explain: Explain) -> Iterator[None]:
    """Parsers have no one exception for a damaged file. `explain` makes a message of the cause."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise ValueError(explain(cause)) from error


@contextlib.contextmanager
def open_zip(
    path: str | os.PathLike, check_size: Callable[[int], None], explain: Explain
) -> Iterator[zipfile.ZipFile]:
    """An archive whose members are whole, and whose unpacked size has passed `check_size`."""
    with open(path, "rb") as file:
        with damage_as_value_error(explain):
            archive = zipfile.ZipFile(file)
        with archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            with damage_as_value_error(explain):
                for member in archive.infolist():
                    _measure(archive, member, os.path.getsize(path))
            yield archive


def _measure(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most_packed: int) -> None:
    if member.compress_type not in _METHODS:
        raise ValueError(f"{member.filename} is packed by a method other than deflate")
    # zipfile cuts a member to its declared size only after unpacking it, so look one byte further.
    longer, size = copy.copy(member), 0
    longer.file_size += 1
    with archive.open(longer) as stream:
        while piece := stream.read(_PIECE):
            size += len(piece)
    if size != member.file_size or member.compress_size > most_packed:
        raise ValueError(f"{member.filename} is not of the size that it declares")


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """A `.npy` member. NumPy would allocate whatever shape its header declares."""
    npy = np.lib.format
    with archive.open(name) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise ValueError(f"{name} holds pickled objects, which are never loaded")
        held = archive.getinfo(name).file_size - stream.tell()
        if min(shape, default=0) < 0 or math.prod(shape) * max(dtype.itemsize, 1) > held:
            raise ValueError(f"{name} declares the shape {shape}, but holds {held:,} bytes")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def parse_json(text: bytes) -> Any:
    """Parsed values take many times the room of their text, so they are counted first."""
    values = sum(map(text.count, (b",", b"[", b"{")))
    memory.require(_BYTES_PER_JSON_VALUE * values, f"JSON of {values:,} values", "Save less.")
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
