"""Telling a file's format from its content, and handing it to the reader for it."""

import contextlib
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from jaxnn._support.archives import open_zip
from jaxnn.io import arrays, labview, limits, matlab, octave
from jaxnn.io.decoding import decoded_lines, unpacked
from jaxnn.io.layout import Layout
from jaxnn.io.table import Table
from jaxnn.io.text import read_text
from jaxnn.io.workbook import read_workbook

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_ZIP, _NPY = b"PK\3\4", b"\x93NUMPY"
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook. Save it as .xlsx or CSV",
    b"\x89HDF": "in the format HDF5. Save it as CSV, or with `save -v7`",
    b"Octave-1-": "in Octave's binary format. Save it again with `save -v7`",
    b"PAR1\x15": "in the format Parquet. Save it as CSV, or pass it as a DataFrame",
    b"TDSm": "in LabVIEW's format TDMS. Save it as .lvm or CSV",
    b"BZh91AY": "compressed with bzip2. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
}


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
        content = bytearray(file.read(8))
        in_place = content.startswith(_ZIP) and path.is_file()
        while not in_place and (piece := file.read(1 << 22)):
            limits.check_size(size=len(content) + len(piece))
            content += piece
    data = unpacked(bytes(content))
    del content
    try:
        if data.startswith((_ZIP, _NPY)):
            with contextlib.nullcontext(path) if in_place else _as_archive(data) as archive:
                return _read_archive(archive, layout, sheet)
        if matlab.is_mat_file(data):
            return arrays.read_mat(data, layout.wanted)
    except (ValueError, MemoryError, Warning):
        raise
    except Exception as error:  # These libraries have no one exception for a damaged file.
        raise ValueError(limits.damaged(f"{type(error).__name__}: {error}")) from error
    for signature, what in _NOT_READ.items():
        if data.startswith(signature):
            raise ValueError(f"The file is {what}.")
    lines, guessed = decoded_lines(data, encoding)
    if next(filter(None, lines), "").startswith(labview.SIGNATURE):
        table = labview.read_labview(lines)
    elif variables := octave.variables(lines):
        table = arrays.tabulate_variables(variables, layout.wanted)
    else:
        table = read_text(lines, layout, delimiter)
    table.guessed_encoding = guessed
    return table


@contextlib.contextmanager
def _as_archive(data: bytes) -> Iterator[Path]:
    """A file for an archive that came through gzip or a pipe, or for one that holds this array."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "archive")
        if data.startswith(_ZIP):
            path.write_bytes(data)
        else:
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("data.npy", data)
        yield path


def _read_archive(path: Path, layout: Layout, sheet: str | None) -> Table:
    with open_zip(path, lambda size: limits.check_size(size=size), limits.damaged) as archive:
        members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            return arrays.read_npz(archive, layout.wanted)
    if "[Content_Types].xml" in members:
        return read_workbook(path, layout, sheet)
    raise ValueError("The archive is not .xlsx or .npz. Unpack it, or save it as one of those.")
