"""One or more experiments, laid end to end."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from jaxnn.sysid.arguments import as_names
from jaxnn.sysid.plant import Drive
from jaxnn.sysid.signals import as_signal, constant_channels


class Record(NamedTuple):
    u: np.ndarray
    y: np.ndarray
    lengths: tuple[int, ...]
    # Whether a model of this record has a constant term.
    offset: bool = True

    @property
    def experiment(self) -> np.ndarray:
        """The experiment that each sample belongs to."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def windows(self, length: int) -> np.ndarray:
        """For each run of `length` samples, whether it lies within one experiment."""
        experiment = self.experiment
        return experiment[length - 1 :] == experiment[: max(len(experiment) - length + 1, 0)]

    def cut(self, part: slice) -> Self:
        lengths = np.unique(self.experiment[part], return_counts=True)[1]
        return self._replace(u=self.u[part], y=self.y[part], lengths=tuple(lengths.tolist()))

    def drive(self) -> Drive:
        samples, inputs = self.u.shape
        starts = np.cumsum([0, *self.lengths[:-1]])
        state = np.zeros((samples, inputs + len(starts)))
        state[1:, :inputs] = self.u[:-1]
        # A free jump of the state at the start of an experiment is a free initial state.
        state[starts, inputs + np.arange(len(starts))] = 1
        return Drive(state, np.hstack([self.u, np.ones((samples, int(self.offset)))]))

    def stretches(self, size: int) -> Iterator[slice]:
        """Slices of equal size that cover the record. The last overlaps the one before."""
        size = min(size, len(self.y))
        for start in range(0, len(self.y), size):
            start = min(start, len(self.y) - size)
            yield slice(start, start + size)

    def liveliest(self, size: int) -> slice:
        """The stretch in which every channel has most to show."""

        def activity(part: slice) -> float:
            channels = np.ma.masked_invalid(np.hstack([self.u[part], self.y[part]]))
            return np.log(
                np.ma.filled(channels.var(axis=0) * channels.count(axis=0), 0) + 1e-6
            ).sum()

        return max(self.stretches(size), key=activity)


class Names(NamedTuple):
    """The user's names for the channels, if there are any."""

    inputs: tuple[str, ...] | None
    outputs: tuple[str, ...] | None

    def input(self, channel: int) -> str:
        return repr(self.inputs[channel]) if self.inputs else f"u[:, {channel}]"

    def output(self, channel: int) -> str:
        return repr(self.outputs[channel]) if self.outputs else f"y[:, {channel}]"


def read(u: Any, y: Any, input_names: Any, output_names: Any) -> tuple[Record, Names]:
    """Check what the user passed, and join the experiments."""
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
    record = Record(np.concatenate(us), np.concatenate(ys), tuple(map(len, ys)))
    names = Names(inputs, outputs)
    check_channels(record, names)
    return record, names


def check_channels(record: Record, names: Names) -> None:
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
    parts = list(value) if _is_several(value) else [value]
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
        names = as_names(names, argument, _width(parts[0]))
    label = lambda number: f"{name}[{number}]" if len(parts) > 1 else name
    signals = [as_signal(part, label(number), names) for number, part in enumerate(parts)]
    if len(widths := {signal.shape[1] for signal in signals}) > 1:
        raise ValueError(
            f"The experiments in {name} have {sorted(widths)} channels. Give each the same ones."
        )
    return signals, names


def _is_several(value: Any) -> bool:
    """A list of arrays, unless they are so short that they must be the samples of one record."""
    if not isinstance(value, list | tuple) or not value:
        return False
    if not all(getattr(part, "ndim", 0) for part in value):
        return False
    return any(part.ndim > 1 or len(part) > len(value) for part in value)


def _width(part: Any) -> int:
    return (*np.shape(part), 1, 1)[1]


def _columns(part: Any) -> tuple[str, ...] | None:
    """The names of a DataFrame or Series."""
    if not hasattr(part, "iloc"):
        return None
    if part.ndim == 2:
        return tuple(map(str, part.columns))
    return None if part.name is None else (str(part.name),)
