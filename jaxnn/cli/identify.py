"""Fit a linear state-space model to columns of a log: CSV, text, LabVIEW, .xlsx, .mat or .npz."""

import argparse
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxnn._support.cache import compilation_cache
from jaxnn.cli import report
from jaxnn.cli.console import progress_bar, say, shown_warnings
from jaxnn.cli.document import as_object
from jaxnn.cli.experiments import check_columns, with_one_clock
from jaxnn.cli.findings import Findings
from jaxnn.cli.flags import add_arguments, fitting_options, reading_options
from jaxnn.cli.folder import FILES, check_folder, write_folder
from jaxnn.cli.holdout import fitted_parts, judged
from jaxnn.io import Record, read_record
from jaxnn.sysid import Identification, identify
from jaxnn.sysid.holdout import continued, without_faults

__all__ = ["add_arguments", "run"]


def run(arguments: argparse.Namespace) -> None:
    files, out, share = arguments.files, arguments.out, arguments.holdout
    with shown_warnings() as messages:
        options = reading_options(arguments)
        records = [_read(file, options, f"{file}: " * (len(files) > 1)) for file in files]
        records = with_one_clock(records, files, arguments.dt)
        check_columns(records, files)
        fitted = records if share is None else fitted_parts(records, share)
        if out is not None:
            check_folder(out, arguments.overwrite, files)
        result, holdout = _identify(fitted, arguments), None
        if share is not None:
            holdout = continued(result, *_to_score(result, records, arguments.spikes))
            result = judged(result, holdout)
    findings = Findings(result, holdout, tuple(messages))
    if out is not None:
        page = report.render(findings, records[0], [file.name for file in files])
        check_folder(out, arguments.overwrite, files)  # Another run may have finished meanwhile.
        write_folder(out, result, fitted, page)
    if arguments.json:
        print(json.dumps(as_object(findings, records), allow_nan=False), flush=True)
        return
    say(findings.summary())
    if out is None:
        say("Nothing was saved. Add --out DIR to keep the model.")
        return
    say(f"Wrote {', '.join(FILES)} to {out}")
    if holdout is not None:
        say("The model and cleaned.csv leave out the held-out samples. Drop --holdout to use all.")


def _to_score(result: Identification, records: Sequence[Record], spikes: bool) -> tuple[list, list]:
    """The inputs and outputs, with the held-out ones screened if the fitted ones were."""
    us, ys = [record.u for record in records], [record.y for record in records]
    if not spikes or result.held_out_fits is None:
        return us, ys
    us, ys, faulty = without_faults(result, us, ys)
    if faulty:
        warnings.warn(
            f"{faulty} held-out reading(s) look faulty, as stale or frozen ones do, and were left "
            "out of the score. To count them, pass --keep-spikes.",
            stacklevel=1,
        )
    return us, ys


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


def _identify(records: Sequence[Record], arguments: argparse.Namespace) -> Identification:
    first = records[0]
    u, y = [record.u for record in records], [record.y for record in records]
    with compilation_cache(), progress_bar(passing=True) as progress:
        return identify(
            None if not first.inputs else u if len(u) > 1 else first.u,
            y if len(y) > 1 else first.y,
            dt=first.dt,
            time_unit=first.time_unit,
            input_names=first.inputs or None,
            output_names=first.outputs,
            progress=progress,
            **fitting_options(arguments, len(first.inputs), len(first.outputs)),
        )
