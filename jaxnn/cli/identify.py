"""Fit a linear state-space model to columns of a log: CSV, text, LabVIEW, .xlsx, .mat or .npz."""

import argparse
import dataclasses
import json
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxnn.cli import report
from jaxnn.cli.cache import compilation_cache
from jaxnn.cli.console import say, shown_warnings, stopwatch
from jaxnn.cli.flags import add_arguments, fitting_options, reading_options
from jaxnn.cli.folder import FILES, check_folder, write_folder
from jaxnn.io import Record, read_record
from jaxnn.io.models import as_document
from jaxnn.sysid import Identification, identify

__all__ = ["add_arguments", "run"]

_SAME_TIME = 0.01  # Sample times this close, relatively, are one.


def run(arguments: argparse.Namespace) -> None:
    files, out = arguments.files, arguments.out
    with shown_warnings() as remarks:
        options = reading_options(arguments)
        records = [_read(file, options, f"{file}: " * (len(files) > 1)) for file in files]
        records = _with_one_sample_time(records, files, arguments.dt)
        if out is not None:
            check_folder(out, arguments.overwrite, files)
        result = _identify(records, arguments)
    if out is not None:
        page = report.render(result, records[0], [file.name for file in files], remarks)
        check_folder(out, arguments.overwrite, files)  # Another run may have finished meanwhile.
        write_folder(out, result, records, page)
    if arguments.json:
        print(json.dumps(_as_object(result, records, remarks), allow_nan=False), flush=True)
        return
    say(result.summary())
    if out is not None:
        say(f"Wrote {', '.join(FILES)} to {out}")


def _read(file: Path, options: dict[str, Any], prefix: str) -> Record:
    """Warnings wait for success, so that an error stays one line."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            record = read_record(file, **options)
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from None
    for warning in caught:
        warnings.warn(f"{prefix}{warning.message}", stacklevel=1)
    return record


def _with_one_sample_time(
    records: Sequence[Record], files: Sequence[Path], given: float | None
) -> list[Record]:
    known = [(file, r.dt) for file, r in zip(files, records, strict=True) if r.dt is not None]
    for file, dt in known:
        if not math.isclose(dt, known[0][1], rel_tol=_SAME_TIME):
            raise ValueError(
                f"{known[0][0]} has the sample time {known[0][1]:g}, and {file} has {dt:g}. "
                "Resample them to one, or fit them apart."
            )
    changes: dict[str, Any] = {"dt": known[0][1] if known and given is None else given}
    if known and not math.isclose(changes["dt"], known[0][1], rel_tol=_SAME_TIME):
        warnings.warn(f"--dt {given:g} replaces the file's {known[0][1]:g}.", stacklevel=1)
        changes |= {"start": 0.0, "time_unit": ""}
    return [dataclasses.replace(record, **changes) for record in records]


def _identify(records: Sequence[Record], arguments: argparse.Namespace) -> Identification:
    first = records[0]
    u, y = [record.u for record in records], [record.y for record in records]
    with compilation_cache(), stopwatch():
        return identify(
            None if not first.inputs else u if len(u) > 1 else first.u,
            y if len(y) > 1 else first.y,
            dt=first.dt,
            input_names=first.inputs or None,
            output_names=first.outputs,
            **fitting_options(arguments),
        )


def _as_object(
    result: Identification, records: Sequence[Record], remarks: Sequence[str]
) -> dict[str, Any]:
    finite = lambda value: float(value) if math.isfinite(value) else None
    return {
        "order": result.order,
        "mu": result.mu,
        "rows": result.rows,
        "method": result.method,
        "fit": finite(result.fit),
        "fits": [finite(fit) for fit in result.fits],
        "fit_kind": result.fit_kind,
        "samples": sum(record.rows_read for record in records),
        "missing": int(np.isnan(result.u).sum() + np.isnan(result.y).sum()),
        "dt": result.model.dt,
        "inputs": records[0].inputs,
        "outputs": records[0].outputs,
        "warnings": remarks,
        "model": as_document(result.model),
    }
