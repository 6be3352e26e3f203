"""How many block rows and states a record can support."""

import math

import numpy as np

from jaxnn.sysid.arguments import as_number

_DEFAULT_ROWS = 20
_HIGHEST_AUTOMATIC_ORDER = 20


def rows_and_orders(
    u: np.ndarray, y: np.ndarray, rows: int | None, order: int | None
) -> tuple[int, range]:
    """Check what the user fixed, and choose the block rows and the orders to try."""
    (samples, inputs), outputs = u.shape, y.shape[1]
    order = None if order is None else _whole(order, "order", 1)
    least = order or 1
    shortest = 4 * (inputs + outputs + 1)
    if samples < shortest:
        raise ValueError(
            f"u and y have {samples} samples, but {inputs} input(s) and {outputs} output(s) need "
            f"at least {shortest}. Pass a longer record, with time on the first axis."
        )

    # A model has (inputs + outputs + 1) free entries a state, beside D and the offsets.
    present = int(np.sum(~np.isnan(y)))
    affordable = (present - outputs * (inputs + 1) - 1) // (inputs + outputs + 1)
    if affordable < 1:
        raise ValueError(
            f"y has only {present} samples that are not NaN, too few for any model. "
            "Pass a record with more."
        )

    def highest(rows: int) -> int:
        # The shift needs a spare block row, and the inputs and the offset use up columns.
        return min((rows - 1) * outputs, samples - rows * (inputs + 1), affordable)

    most_rows = (samples - 1) // (inputs + 1)
    if rows is None:
        rows = min(_DEFAULT_ROWS, samples // (2 * (inputs + outputs + 1)))
        roomy = range(max(rows, min(2 * math.ceil(least / outputs), most_rows)), 1, -1)
        rows = max(roomy, key=lambda rows: min(highest(rows), least))
        remedy = "pass a longer record"
    else:
        rows = _whole(rows, "rows", 2)
        remedy = "leave rows out"
        if rows > most_rows:
            raise ValueError(
                f"rows is {rows}, but {samples} samples of {inputs} input(s) allow at most "
                f"{most_rows}. Lower rows, or leave it out."
            )
    if least > highest(rows):
        raise ValueError(
            f"order is {order}, but this record supports at most {highest(rows)} with "
            f"rows={rows}. Lower order, or {remedy}."
        )
    if order is not None:
        return rows, range(order, order + 1)
    return rows, range(1, min(highest(rows), max(affordable // 2, 1), _HIGHEST_AUTOMATIC_ORDER) + 1)


def _whole(value: int, name: str, least: int) -> int:
    number = as_number(value)
    if not (number.is_integer() and number >= least):
        raise ValueError(
            f"{name} is {value!r}. Pass a whole number of at least {least}, or leave it out."
        )
    return int(number)
