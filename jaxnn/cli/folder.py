"""What `--out` writes."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from jaxnn._support.files import atomic_write
from jaxnn.io import Record, save_model
from jaxnn.sysid import Identification

MODEL, CLEANED, REPORT = FILES = ("model.json", "cleaned.csv", "report.html")


def check_folder(folder: Path, overwrite: bool, sources: Sequence[Path]) -> None:
    """Refuse now what would fail, or do harm, after the fit."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise ValueError(f"--out: {nearest} is a file. Give a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"--out: {nearest} cannot be written to. Give another folder.")
    for file in (folder / name for name in FILES):
        if file.is_dir() or (file.exists() and any(map(file.samefile, sources))):
            raise ValueError(f"{file} is a folder or the record itself. Give another --out.")
        if os.path.lexists(file) and not overwrite:
            raise ValueError(f"{file} exists. Add --overwrite, or give another --out.")


def write_folder(
    folder: Path, result: Identification, records: Sequence[Record], page: str
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    save_model(result.model, folder / MODEL)
    with atomic_write(folder / CLEANED) as file:
        # Excel takes CSV for UTF-8 only if it has a byte-order mark.
        file.write(_cleaned(result, records).encode("utf-8-sig", "replace"))
    with atomic_write(folder / REPORT) as file:
        file.write(page.encode("utf-8", "replace"))


def _cleaned(result: Identification, records: Sequence[Record]) -> str:
    first, dt = records[0], result.model.dt
    clock = "sample" if dt is None else f"time ({first.time_unit})".removesuffix(" ()")
    times = np.concatenate([r.start + np.arange(len(r.y)) * (dt or 1) for r in records])
    names: list[str] = []
    columns: list[Iterable[str]] = [_digits(times)]
    for name in dict.fromkeys(name for record in records for name in record.stamps):
        stamps = [text for r in records for text in r.stamps.get(name, [""] * len(r.y))]
        names.append(name)
        columns.append(map(_as_text, stamps))
    names += [*first.inputs, *first.outputs]
    columns += map(_digits, [*result.cleaned_u.T, *result.cleaned_y.T])
    names.insert(0, _unlike(clock, names))
    if len(records) > 1:
        names.insert(0, _unlike("experiment", names))
        columns.insert(0, _digits(np.repeat(np.arange(len(records)) + 1, result.lengths)))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(map(_as_text, names))
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue()


def _unlike(name: str, taken: Sequence[str]) -> str:
    """Our own columns give way to the log's names."""
    return _unlike(f"_{name}", taken) if name in taken else name


def _digits(values: np.ndarray) -> Iterable[str]:
    return (f"{value:.15g}" for value in values)


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
