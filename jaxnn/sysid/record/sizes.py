"""How many block rows and states a record can support."""

import math
from typing import NamedTuple

import numpy as np

from jaxnn._support import memory
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.options import as_whole

_DEFAULT_ROWS = 20
_HIGHEST_AUTOMATIC_ORDER = 20
# Of a Hankel matrix, at the least. Most of a solve's are the past steps that it mixes.
_COPIES_IN_A_SOLVE = 14
_COPIES_IN_A_FACTORISATION = 3


class Sizes(NamedTuple):
    rows: int
    past: int  # block rows of instruments; 0 if there is no room for them
    orders: range


def stretch_length(record: Record) -> int:
    """μ and the order are chosen on at most this many samples, to bound time and memory."""
    return max(8_000 // record.y.shape[1], 2_000)


def sizes(record: Record, rows: int | None, order: int | None, method: str) -> Sizes:
    """Check what the user fixed, and choose the block rows and the orders to try."""
    (samples, inputs), outputs = record.u.shape, record.y.shape[1]
    channels, least = inputs + outputs + 1, order or 1
    if samples < 4 * channels:
        hint = ", with time on the first axis" if samples < max(inputs, outputs) else ""
        raise ValueError(
            f"The record has {samples} samples, but {inputs} input(s) and {outputs} output(s) need "
            f"at least {4 * channels}. Pass a longer record{hint}."
        )

    # A state has a free entry for each input, output and experiment, beside D and the offsets.
    present = int(np.sum(~np.isnan(record.y)))
    affordable = (present - outputs * (inputs + 1) - 1) // (channels - 1 + len(record.lengths))
    if affordable < 1:
        raise ValueError(
            f"The outputs have only {present} measured values, too few for any model. "
            "Pass a record with more."
        )

    def spare(rows: int, past: int = 0) -> int:
        """The columns of the Hankel matrices that the inputs and the offset do not use up."""
        columns = sum(max(length - rows - past + 1, 0) for length in record.lengths)
        return columns - 1 - rows * inputs

    def highest(rows: int) -> int:
        return min((rows - 1) * outputs, spare(rows), affordable)  # the shift needs a spare row

    most_rows = max((rows for rows in range(2, samples) if spare(rows) > 0), default=1)
    if most_rows < 2:
        raise ValueError("The experiments are too short for any model. Pass longer ones.")
    if rows is None:
        rows = min(_DEFAULT_ROWS, samples // (2 * channels), max(record.lengths) // 3, most_rows)
        roomy = range(max(rows, min(2 * math.ceil(least / outputs), most_rows), 2), 1, -1)
        rows = max(roomy, key=lambda rows: min(highest(rows), least))
        remedy = "pass a longer record"
    else:
        rows, remedy = as_whole(rows, "rows", 2), "leave rows out"
        if rows > most_rows:
            raise ValueError(
                f"rows is {rows}, but {samples} samples of {inputs} input(s) allow at most "
                f"{most_rows}. Lower rows, or leave it out."
            )

    top = highest(rows)
    pasts = {"auto": [rows // 2], "classical": []}.get(method, range(rows, 0, -1))
    past = next((past for past in pasts if spare(rows, past) > past * (channels - 1)), 0)
    if method not in ("auto", "classical"):
        if not past:
            raise ValueError(
                f"rows is {rows}, which leaves no samples for the instruments of {method!r}. "
                "Lower rows, or choose the method 'classical'."
            )
        top = min(top, past * (channels - 1))
    if least > top:
        raise ValueError(
            f"order is {order}, but this record supports at most {top} with "
            f"{rows} block rows. Lower order, or {remedy}."
        )
    top = order or min(top, max(affordable // 2, 1), _HIGHEST_AUTOMATIC_ORDER)
    return Sizes(
        rows, past if method != "auto" or spare(rows, past) > top else 0, range(least, top + 1)
    )


def require_memory(record: Record, rows: int, solves: bool, columns: int) -> None:
    """Refuse `rows` if the work on Hankel matrices with this many columns cannot fit."""
    inputs, outputs = record.u.shape[1], record.y.shape[1]
    copies = _COPIES_IN_A_SOLVE if solves else _COPIES_IN_A_FACTORISATION
    memory.require(
        8 * rows * columns * (copies * outputs + _COPIES_IN_A_FACTORISATION * inputs),
        f"rows is {rows}, which with {inputs} input(s) and {outputs} output(s)",
        "Lower rows, or pass fewer channels.",
    )


def validation_split(record: Record) -> int:
    """The samples before this one are fitted, and the rest are scored."""
    times = np.flatnonzero(~np.isnan(record.y).all(axis=1))
    return int(times[3 * len(times) // 4])
