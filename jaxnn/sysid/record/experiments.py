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
    # Whether each experiment has its own constant term.
    baselines: bool = False
    # Whether each input acts on the outputs within its own sample. By default all do.
    direct: tuple[bool, ...] | None = None
    # Whether a constant drives the states too, as that of an integrating plant must.
    push: bool = False
    # Whether the last inputs are the outputs themselves, so that a model is a one-step predictor.
    observed: bool = False
    # The degree of a polynomial drift in each experiment.
    trend: int = 0
    # How many samples the outputs take to change. The cost of an initial state is scaled by it.
    pace: int = 1
    # Whether the one experiment starts with its states at zero, in place of a free initial state.
    at_rest: bool = False
    # In place of `pace` then: how much an initial state is still allowed.
    unrest: float = 0.0

    @property
    def experiment(self) -> np.ndarray:
        """The experiment that each sample belongs to."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *self.lengths[:-1]])

    @property
    def ages(self) -> np.ndarray:
        """Each sample's number within its experiment."""
        return np.arange(len(self.y)) - self.starts[self.experiment]

    @property
    def levels(self) -> np.ndarray:
        """A column for each constant term."""
        if self.baselines:
            return np.eye(len(self.lengths))[self.experiment]
        return np.ones((len(self.y), int(self.offset)))

    def earlier(self, signal: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """A signal at each of `lags`, on a new second axis. Its first value stands for the past."""
        return signal[np.arange(len(signal))[:, None] - np.minimum(lags, self.ages[:, None])]

    def windows(self, length: int) -> np.ndarray:
        """For each run of `length` samples, whether it lies within one experiment."""
        experiment = self.experiment
        return experiment[length - 1 :] == experiment[: max(len(experiment) - length + 1, 0)]

    def cut(self, part: slice | np.ndarray) -> Self:
        lengths = tuple(np.unique(self.experiment[part], return_counts=True)[1].tolist())
        bounds = None if self.bounds is None else self.bounds[:, part]
        at_rest = self.at_rest and 0 in np.arange(len(self.y))[part]
        return self._replace(
            u=self.u[part], y=self.y[part], lengths=lengths, bounds=bounds, at_rest=at_rest
        )

    def drive(self) -> Drive:
        (samples, inputs), starts = self.u.shape, self.starts
        state = np.zeros((samples, inputs + len(starts) + self.push))
        state[1:, :inputs] = self.u[:-1]
        # A free jump of the state at the start of an experiment is a free initial state.
        state[starts, inputs + np.arange(len(starts))] = self.unrest if self.at_rest else self.pace
        state[:, inputs + len(starts) :] = self.offset
        direct = self.u if self.direct is None else self.u * self.direct
        return Drive(state, np.hstack([direct, self.levels, self._trends()]))

    def _trends(self) -> np.ndarray:
        """Legendre polynomials over each experiment, by rising degree."""
        if not self.trend:
            return self.u[:, :0]
        time = 2 * self.ages / np.array(self.lengths)[self.experiment] - 1
        curves = np.polynomial.legendre.legvander(time, self.trend)[:, 1:, None]
        return (curves * np.eye(len(self.lengths))[self.experiment, None]).reshape(len(time), -1)

    def thinned(self, stride: int) -> Self:
        """The means of each `stride` samples."""
        firsts = np.flatnonzero(self.ages % stride == 0)

        def means(signal: np.ndarray) -> np.ndarray:
            counts = np.add.reduceat(1.0 - np.isnan(signal), firsts)
            return np.add.reduceat(np.nan_to_num(signal), firsts) / np.where(counts, counts, np.nan)

        return self.cut(firsts)._replace(
            u=means(self.u), y=means(self.y), bounds=None, pace=max(self.pace // stride, 1)
        )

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
