"""The flags of `jaxnn identify`, and the keywords that they stand for."""

import argparse
import contextlib
import csv
import math
from pathlib import Path
from typing import Any

from jaxnn.cli.folder import FILES
from jaxnn.io.stamps import DATE_ORDERS
from jaxnn.sysid.shared.options import METHODS, ORDER_RULES, REFINEMENTS

_READING = ("missing", "delimiter", "decimal", "dates", "encoding", "sheet", "header", "first_line")
_FITTING = (
    "order", "threshold", "mu", "rows", "method", "refine", "delay", "spikes", "robust", "stable",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [FILE ...] --inputs A,B --outputs C,D [options]"
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="a log; several are experiments")
    columns = "column names, or numbers counted from 1"
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--inputs", metavar="A,B", help=columns)
    either("--no-inputs", action="store_true", help="model the outputs alone, as filtered noise")
    add("--outputs", required=True, metavar="C,D", help=columns)
    add("--out", type=Path, metavar="DIR", help=f"write {', '.join(FILES)} there")
    add("--overwrite", action="store_true", help="let --out replace those files")
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--holdout", type=_share, metavar="SHARE", help="score, and do not fit, this last share")

    reading = parser.add_argument_group("reading (found from the file unless given)")
    either, add = reading.add_mutually_exclusive_group().add_argument, reading.add_argument
    either("--time", metavar="COLUMN", help="the time column, or DATE,TIME")
    either("--no-time", action="store_true", help="take the rows as evenly spaced")
    add("--dt", type=float, help="the sample time")
    add("--missing", action="append", default=[], metavar="CELL", help="a further mark for a gap")
    add("--delimiter", metavar="SIGN", help="one character, tab or space")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--dates", choices=DATE_ORDERS, help="the order of day, month and year")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add("--header", type=int, metavar="LINE", help="the line of the names; 0 for none")
    add("--first-line", type=int, metavar="LINE", help="the line of the first sample")

    add = parser.add_argument_group("fitting (chosen from the data unless given)").add_argument
    add("--order", type=_order, metavar="N", help=f"states, or a rule: {', '.join(ORDER_RULES)}")
    add("--threshold", type=float, metavar="SHARE", help="for --order threshold (default 0.01)")
    add("--mu", type=_numbers, metavar="MU,...", help="nuclear-norm weights to try; 0 skips that")
    add("--rows", type=int, metavar="N", help="block rows of the Hankel matrices")
    add("--method", choices=METHODS, default="auto", help="the subspace method")
    add("--refine", choices=REFINEMENTS, default="auto", help="the error that is minimised last")
    add(
        "--delay", type=_delays, metavar="N,...", help="dead time in samples, or one for each input"
    )
    add("--keep-spikes", dest="spikes", action="store_false", help="keep readings that look faulty")
    add("--robust", action="store_true", help="limit the pull of outliers")
    add("--lower", type=_numbers, metavar="Y,...", help="bound the cleaned outputs from below")
    add("--upper", type=_numbers, metavar="Y,...", help="bound the cleaned outputs from above")
    add("--allow-unstable", dest="stable", action="store_false", help="do not enforce stability")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _READING}
    return options | {
        "inputs": _columns(arguments.inputs, "--inputs") or [],
        "outputs": _columns(arguments.outputs, "--outputs"),
        "time": False if arguments.no_time else _columns(arguments.time, "--time"),
    }


def fitting_options(arguments: argparse.Namespace, inputs: int, outputs: int) -> dict[str, Any]:
    bounds = (arguments.lower, arguments.upper)
    for flag, bound in zip(("--lower", "--upper"), bounds, strict=True):
        if isinstance(bound, list) and len(bound) != outputs:
            raise ValueError(
                f"{flag} has {len(bound)} numbers for {outputs} output(s). "
                "Give one number, or one for each output."
            )
    if inputs and isinstance(arguments.delay, list) and len(arguments.delay) != inputs:
        raise ValueError(
            f"--delay has {len(arguments.delay)} numbers for {inputs} input(s). "
            "Give one number, or one for each input."
        )
    options = {name: getattr(arguments, name) for name in _FITTING}
    return options | {"bounds": None if bounds == (None, None) else bounds}


def _columns(listed: str | None, flag: str) -> list[str] | None:
    if listed is None:
        return None
    with contextlib.suppress(UnicodeError):  # Under an ASCII locale, UTF-8 arrives as raw bytes.
        listed = listed.encode("utf-8", "surrogateescape").decode()
    line = " ".join(listed.splitlines())
    keys = [key.strip() for key in next(csv.reader([line], skipinitialspace=True))]
    if not keys or not all(keys):
        raise ValueError(f"{flag}: A column is left blank. Give names or numbers, such as a,b.")
    return keys


def _order(text: str) -> int | str:
    if text.lower() in ORDER_RULES:
        return text.lower()
    if text.isdecimal():
        return int(text)
    raise argparse.ArgumentTypeError(f"give a whole number or one of {', '.join(ORDER_RULES)}")


def _delays(text: str) -> int | list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts):
        raise argparse.ArgumentTypeError("give whole numbers of samples, such as 12 or 12,0")
    return [int(part) for part in parts] if len(parts) > 1 else int(parts[0])


def _share(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError("give a share between 0 and 1, such as 0.3")


def _numbers(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if any(map(math.isnan, values)):
        raise argparse.ArgumentTypeError(
            "give a number such as 0.5, or several with commas between"
        )
    return values if len(values) > 1 else values[0]
