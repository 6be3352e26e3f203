"""Knowing a MAT-file and checking it, since SciPy allocates whatever sizes it declares."""

import math
import struct
import zlib
from collections.abc import Iterator

_HEADER, _TAG = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_IS_COMPLEX = 1 << 11
_VERSION_4_WIDTHS = (8, 4, 4, 2, 2, 1)

_Element = tuple[int, memoryview]


def is_mat_file(data: bytes) -> bool:
    if data[_HEADER - 4 : _HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI"):
        return True
    if data.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")):
        return True  # A damaged one.
    # Version 4 has no signature, but starts with a type code, a shape and a name.
    for order in "<>" if len(data) > 20 else "":
        code, _, _, is_complex, name = struct.unpack_from(f"{order}5I", data)
        if code < 5000 and is_complex < 2 and name > 1 and data[19 + name : 20 + name] == b"\0":
            return True
    return False


def unpacked_size(data: bytes) -> int:
    """What the variables of a version 5 file declare."""
    return sum(size for size, _ in _variables(data))


def check_version_5(data: bytes) -> None:
    """Call this once `unpacked_size` is known to be acceptable."""
    order = _order(data)
    for size, (kind, body) in _variables(data):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, _TAG + size))
            kind, body = next(_elements(body, order))
        if kind != _MATRIX:
            raise ValueError("a variable is not an array")
        _check_array(body, order)


def check_version_4(data: bytes) -> None:
    order, at = "<" if 0 <= struct.unpack_from("<i", data)[0] <= 5000 else ">", 0
    header = struct.Struct(f"{order}5I")
    while at < len(data):
        code, rows, columns, is_complex, name = header.unpack_from(data, at)
        parts = 2 if is_complex == 1 and code % 10 != 2 else 1  # a sparse one has a column for it
        at += header.size + name + parts * rows * columns * _VERSION_4_WIDTHS[code // 10 % 10]
        if at > len(data):
            raise ValueError(f"a variable declares the shape {rows, columns}, but holds less")


def _order(data: bytes) -> str:
    return "<" if data[:_HEADER].endswith(b"IM") else ">"


def _variables(data: bytes) -> Iterator[tuple[int, _Element]]:
    """Each with its unpacked size."""
    order = _order(data)
    for kind, body in _elements(memoryview(data)[_HEADER:], order, padded=False):
        size = len(body)
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, _TAG))[1]
        yield size, (kind, body)


def _elements(data: memoryview, order: str, padded: bool = True) -> Iterator[_Element]:
    at = 0
    while at + _TAG <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes fit in the tag itself.
            yield kind & 0xFFFF, data[at + 4 : at + _TAG][: kind >> 16]
            at += _TAG
            continue
        at += _TAG
        if at + size > len(data):
            raise ValueError(f"a part declares {size:,} bytes, but holds {len(data) - at:,}")
        yield kind, data[at : at + size]
        at += size + (-size % _TAG if padded else 0)


def _check_array(body: memoryview, order: str) -> None:
    if not body:
        return
    plain, arrays = [], 0
    for kind, part in _elements(body, order):
        if kind == _MATRIX:
            _check_array(part, order)
            arrays += 1
        elif kind in _PLAIN_TYPES and not arrays:
            plain.append(part)
        else:
            raise ValueError(f"an array has a part of the unknown type {kind}")
    integers = lambda part: struct.unpack(f"{order}{len(part) // 4}I", part)
    flags, _ = integers(plain[0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else integers(plain[1])
    entries = math.prod(shape)
    if (len(plain), arrays) != _parts(flags, entries, plain, order) or (
        kind != _SPARSE and entries > len(body)
    ):
        raise ValueError(f"an array declares the shape {shape}, which is not what it holds")


def _parts(flags: int, entries: int, plain: list[memoryview], order: str) -> tuple[int, int]:
    """How many plain parts an array must have, its flags, shape and name included, and arrays."""
    kind, imaginary = flags & 0xFF, bool(flags & _IS_COMPLEX)
    if kind in (_STRUCT, _OBJECT):
        fields = len(plain[-1]) // max(struct.unpack(f"{order}I", plain[-2])[0], 1)
        return 5 if kind == _STRUCT else 6, entries * fields
    return {
        _CELL: (3, entries),
        _CHAR: (4, 0),
        _SPARSE: (6 + imaginary, 0),
        _FUNCTION: (3, 1),
        _OPAQUE: (4, 1),
    }.get(kind, (4 + imaginary, 0))
