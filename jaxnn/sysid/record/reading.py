"""From what the user passed to a `Record`."""

from typing import Any, NamedTuple

import numpy as np

from jaxnn._support.sampling.grid import Grid
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.record.indexes import index_grid, sample_time
from jaxnn.sysid.shared.options import as_names, as_sample_time, as_time_unit
from jaxnn.sysid.shared.signals import as_signal, constant_channels


class Reading(NamedTuple):
    record: Record
    names: Names
    dt: float | None
    time_unit: str | None
    remarks: tuple[str, ...]  # on the indexes, for the user


def read(
    u: Any,
    y: Any,
    input_names: Any,
    output_names: Any,
    bounds: Any,
    dt: Any = None,
    time_unit: Any = None,
) -> Reading:
    """Check what the user passed, put each row at the time of its index, and join experiments."""
    # Whether the unit has a sample time to go with is known only once the indexes are read.
    dt, time_unit = as_sample_time(dt), as_time_unit(time_unit, 1.0)
    ys, outputs = _experiments(y, "y", output_names, "output_names")
    if u is None:
        us, inputs = [np.zeros((len(y), 0)) for y in ys], as_names(input_names, "input_names", 0)
    else:
        us, inputs = _experiments(u, "u", input_names, "input_names")
    if len(us) != len(ys):
        raise ValueError(
            f"u has {len(us)} experiment(s) and y has {len(ys)}. A list of arrays is a list of "
            "experiments: pass as many of each, and join channels with np.column_stack."
        )
    for number, pair in enumerate(zip(us, ys, strict=True)):
        if len(pair[0]) != len(pair[1]):
            raise ValueError(
                f"u has {len(pair[0])} samples and y has {len(pair[1])}"
                f"{f' in experiment {number}' if len(us) > 1 else ''}. Pass the same length, with "
                "time on the first axis and NaN for missing samples."
            )
    if hasattr(u, "iloc") and hasattr(y, "iloc") and not u.index.equals(y.index):
        raise ValueError(
            "u and y have different indexes. Align them, or pass arrays to pair them by position."
        )
    given = zip(_parts(u) if u is not None else us, _parts(y), us, ys, strict=True)
    grids = [
        index_grid(u_part, y_part, np.hstack(pair), f" in experiment {number}" * (len(ys) > 1))
        for number, (u_part, y_part, *pair) in enumerate(given)
    ]
    dt, time_unit, clashes = sample_time(grids, dt, time_unit)
    grid, rows = _joined(grids), np.concatenate(ys)
    lengths = tuple(one.samples for one in grids)
    record = Record(grid.spread(np.concatenate(us)), grid.spread(rows), lengths)
    names = Names(inputs, outputs)
    _check_channels(record, names)
    if bounds is not None:
        record = record._replace(bounds=_bounds(bounds, rows.shape, grid))
    return Reading(record, names, dt, as_time_unit(time_unit, dt), grid.remarks + clashes)


def _joined(grids: list[Grid]) -> Grid:
    starts = np.cumsum([0, *(grid.samples for grid in grids[:-1])])
    places = [np.where(g.places < 0, -1, g.places + n) for g, n in zip(grids, starts, strict=True)]
    remarks = tuple(remark for grid in grids for remark in grid.remarks)
    return grids[0]._replace(places=np.concatenate(places), remarks=remarks)


def _check_channels(record: Record, names: Names) -> None:
    least = min(len(record.y), 2 * (record.u.shape[1] + 1))
    for signal, label in ((record.u, names.input), (record.y, names.output)):
        for channel, count in enumerate(np.sum(~np.isnan(signal), axis=0)):
            if count < least:
                raise ValueError(
                    f"{label(channel)} has {f'only {count} sample(s)' if count else 'no samples'}"
                    " apart from gaps. Remove that channel, or pass a record with more of it."
                )
    for signal, name, kind, given in (
        (record.y, "y", "output", names.outputs),
        (record.u, "u", "input", names.inputs),
    ):
        if len(signal) > 1 and signal.size and constant_channels(signal).all():
            subject = f"Every {kind} ({', '.join(map(repr, given))})" if given else name
            raise ValueError(f"{subject} is constant. Pass a record in which an {kind} varies.")


def _experiments(
    value: Any, name: str, names: Any, argument: str
) -> tuple[list[np.ndarray], tuple[str, ...] | None]:
    parts = _parts(value)
    columns = [found for part in parts if (found := _columns(part)) is not None]
    if len(set(columns)) > 1:
        listed = " and ".join(map(str, dict.fromkeys(columns)))
        raise ValueError(
            f"The experiments in {name} have different columns, {listed}. "
            "Select the same columns, in the same order."
        )
    if names is None and columns:
        names = columns[0]
    if names is not None:
        names = as_names(names, argument, (*np.shape(parts[0]), 1, 1)[1])
    label = lambda number: f"{name}[{number}]" if len(parts) > 1 else name
    signals = [as_signal(part, label(number), names) for number, part in enumerate(parts)]
    if len(widths := {signal.shape[1] for signal in signals}) > 1:
        raise ValueError(
            f"The experiments in {name} have {sorted(widths)} channels. Give each the same ones."
        )
    return signals, names


def _parts(value: Any) -> list[Any]:
    return list(value) if _is_several(value) else [value]


def _is_several(value: Any) -> bool:
    """A list of arrays, unless they are so short that they must be the samples of one record."""
    if not isinstance(value, list | tuple) or not value:
        return False
    if not all(getattr(part, "ndim", 0) for part in value):
        return False
    return any(part.ndim > 1 or len(part) > len(value) for part in value)


def _columns(part: Any) -> tuple[str, ...] | None:
    """The names of a DataFrame or Series."""
    if not hasattr(part, "iloc"):
        return None
    if part.ndim == 2:
        return tuple(map(str, part.columns))
    return None if part.name is None else (str(part.name),)


def _bounds(bounds: Any, shape: tuple[int, ...], grid: Grid) -> np.ndarray:
    """`shape` is that of y as it was passed."""

    def side(value: Any, default: float) -> np.ndarray:
        array = np.asarray(default if value is None else value, dtype=np.float64)
        return np.broadcast_to(array[:, None] if array.shape == shape[:1] else array, shape)

    def placed(rows: np.ndarray, default: float) -> np.ndarray:
        # A bound that is the same in every row holds in the skipped samples too.
        return np.where((rows == rows[0]).all(axis=0), rows[0], grid.spread(rows, default))

    try:
        lower, upper = bounds
        lower, upper = side(lower, -np.inf), side(upper, np.inf)
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair (lower, upper). Make each None, a number, one number for each "
            f"output, or an array shaped {shape}."
        ) from None
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError(
            "In bounds, lower exceeds upper somewhere or one is NaN. Open a side with an infinity."
        )
    return np.stack([placed(lower, -np.inf), placed(upper, np.inf)])
