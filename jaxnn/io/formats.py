"""Telling a file's format from its content, and handing it to the reader for it."""

from pathlib import Path

from jaxnn._support.archives import open_zip
from jaxnn.io import arrays, labview, limits
from jaxnn.io.decoding import decoded_lines, unpacked
from jaxnn.io.layout import Layout
from jaxnn.io.table import Table
from jaxnn.io.text import read_text
from jaxnn.io.workbook import read_workbook

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_table(
    path: Path, layout: Layout, *, delimiter: str | None, encoding: str | None, sheet: str | None
) -> Table:
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n' or delimiter.isalnum():
            raise ValueError(f"--delimiter is {delimiter!r}. Give one sign, `tab` or `space`.")
    limits.check_size(size=path.stat().st_size)
    with path.open("rb") as file:
        # A pipe has no size, and can be read only once.
        data = bytearray(file.read(8))
        binary = data.startswith((b"PK\3\4", b"MATLAB 5", b"MATLAB 7")) or path.suffix == ".mat"
        while not binary and (piece := file.read(1 << 22)):
            limits.check_size(size=len(data) + len(piece))
            data += piece
    if binary:
        return _read_binary(path, data.startswith(b"PK"), layout, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("The file is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
    lines, guessed = decoded_lines(unpacked(bytes(data)), encoding)
    if lines[0].startswith(labview.SIGNATURE):
        table = labview.read_labview(lines)
    else:
        table = read_text(lines, layout, delimiter)
    table.guessed_encoding = guessed
    return table


def _read_binary(path: Path, zipped: bool, layout: Layout, sheet: str | None) -> Table:
    try:
        if not zipped:
            return arrays.read_mat(path, layout.wanted)
        with open_zip(path, lambda size: limits.check_size(size=size), limits.damaged) as archive:
            members = archive.namelist()
            if any(member.endswith(".npy") for member in members):
                return arrays.read_npz(archive, layout.wanted)
        if "[Content_Types].xml" in members:
            return read_workbook(path, layout, sheet)
    except (ValueError, MemoryError, Warning):
        raise
    except Exception as error:  # These libraries have no one exception for a damaged file.
        raise ValueError(limits.damaged(f"{type(error).__name__}: {error}")) from error
    raise ValueError("The archive is not .xlsx or .npz. Unpack it, or save it as one of those.")
