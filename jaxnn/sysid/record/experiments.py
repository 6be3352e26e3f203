"""One or more experiments, laid end to end."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from jaxnn.sysid.shared.plant import Drive


class Record(NamedTuple):
    u: np.ndarray
    y: np.ndarray
    lengths: tuple[int, ...]
    # Whether a model of this record has a constant term.
    offset: bool = True
    # On the cleaned outputs: lower and upper, stacked in front of the shape of y.
    bounds: np.ndarray | None = None

    @property
    def experiment(self) -> np.ndarray:
        """The experiment that each sample belongs to."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def windows(self, length: int) -> np.ndarray:
        """For each run of `length` samples, whether it lies within one experiment."""
        experiment = self.experiment
        return experiment[length - 1 :] == experiment[: max(len(experiment) - length + 1, 0)]

    def cut(self, part: slice) -> Self:
        lengths = tuple(np.unique(self.experiment[part], return_counts=True)[1].tolist())
        bounds = None if self.bounds is None else self.bounds[:, part]
        return self._replace(u=self.u[part], y=self.y[part], lengths=lengths, bounds=bounds)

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
