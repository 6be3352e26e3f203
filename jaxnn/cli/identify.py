"""Fit a stable state-space model to columns of a CSV or whitespace table."""

import argparse
import csv
import json
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxnn.cli.console import complain, progress_bar, show
from jaxnn.io.models import as_document, save_model
from jaxnn.io.table import Table
from jaxnn.io.text import read_table
from jaxnn.sysid import Identification, identify

_MODEL, _FIGURE = "model.json", "fit.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="one sample a line, evenly spaced in time")
    columns = "column names, or numbers counted from 1"
    add("--inputs", required=True, metavar="A,B", help=columns)
    add("--outputs", required=True, metavar="C,D", help=f"{columns}; blank or NaN is missing")
    add("--order", type=int, help="number of states (default: chosen from the data)")
    add("--mu", type=float, help="nuclear-norm weight; 0 skips that step (default: swept)")
    add("--rows", type=int, help="block rows of the Hankel matrices (default: up to 20)")
    add("--dt", type=float, help="sample time, stored in the model")
    add("--out", type=Path, metavar="DIR", help=f"write {_MODEL} and {_FIGURE} there")
    add("--overwrite", action="store_true", help="let --out replace those files")
    add("--json", action="store_true", help="print one JSON object instead of the summary")


def run(arguments: argparse.Namespace) -> None:
    table = read_table(arguments.file)
    inputs = _columns(table, arguments.inputs, "--inputs")
    outputs = _columns(table, arguments.outputs, "--outputs")
    for column in inputs + outputs:
        if (inputs + outputs).count(column) > 1:
            raise ValueError(
                f"{table.name(column)!r} is given twice. Put it once in --inputs or --outputs."
            )
    u, y = table.signal(inputs, gaps=False), table.signal(outputs, gaps=True)
    names = {"u": [table.name(c) for c in inputs], "y": [table.name(c) for c in outputs]}
    if arguments.out is not None:
        _check_folder(arguments.out, arguments.overwrite)

    result = _identify(u, y, names, arguments)
    if arguments.out is not None:
        _write(arguments.out, result, u, y, names["y"])
    (_print_json if arguments.json else _print_summary)(result, y, names)
    if arguments.out is not None and not arguments.json:
        show({"wrote": f"{arguments.out / _MODEL}, {arguments.out / _FIGURE}"})


def _columns(table: Table, listed: str, flag: str) -> list[int]:
    try:
        keys = [key.strip() for key in next(csv.reader([listed], skipinitialspace=True))]
        if not keys or not all(keys):
            raise ValueError("A column is left blank. Give names or numbers, such as a,b or 1,2.")
        return [table.find(key) for key in keys]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{flag}: {error}") from None


def _identify(
    u: np.ndarray, y: np.ndarray, names: Mapping[str, Sequence[str]], arguments: argparse.Namespace
) -> Identification:
    """`identify`, with its messages calling the channels by their names in the file."""

    def reworded(message: object) -> str:
        return re.sub(r"\b([uy])\[:, (\d+)\]", lambda m: repr(names[m[1]][int(m[2])]), str(message))

    options = {name: getattr(arguments, name) for name in ("order", "mu", "rows", "dt")}
    with progress_bar() as progress, warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", reworded(message))
        try:
            return identify(u, y, **options, progress=progress)
        except ValueError as error:
            raise ValueError(reworded(error)) from None


def _check_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out: {folder} is a file. Give a folder.")
    for name in (_MODEL, _FIGURE):
        if (folder / name).exists() and not overwrite:
            raise ValueError(f"{folder / name} exists. Add --overwrite, or give another --out.")


def _write(
    folder: Path, result: Identification, u: np.ndarray, y: np.ndarray, names: Sequence[str]
) -> None:
    from jaxnn import plot  # Loading matplotlib takes a second, and only --out needs it.

    folder.mkdir(parents=True, exist_ok=True)
    save_model(result.model, folder / _MODEL)
    title = (
        f"Order {result.order}, μ = {result.mu:.3g}: fit {result.fit:.1f}% on the fitted samples"
    )
    simulated = np.asarray(result.model.simulate(u))
    figure = plot.measured_and_simulated(y, simulated, names, title=title, dt=result.model.dt)
    figure.savefig(folder / _FIGURE)


def _print_json(result: Identification, y: np.ndarray, names: Mapping[str, Sequence[str]]) -> None:
    report = {
        "order": result.order,
        "mu": result.mu,
        "rows": result.rows,
        "fit": result.fit,
        "samples": len(y),
        "missing": int(np.isnan(y).sum()),
        "inputs": names["u"],
        "outputs": names["y"],
        "model": as_document(result.model),
    }
    print(json.dumps(report, allow_nan=False))


def _print_summary(
    result: Identification, y: np.ndarray, names: Mapping[str, Sequence[str]]
) -> None:
    show(
        {
            "inputs": ", ".join(names["u"]),
            "outputs": ", ".join(names["y"]),
            "samples": f"{len(y)}, with {np.isnan(y).sum()} of {y.size} output values missing",
            "order": result.order,
            "mu": f"{result.mu:.3g}",
            "fit": f"{result.fit:.1f}% (free simulation, on the samples that were fitted)",
        }
    )
