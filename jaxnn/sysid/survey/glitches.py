"""Wild readings of an input that the plant never saw.

A real pulse looks the same in the input, so the outputs decide: a regression on their own past
and the inputs' is fitted with each excursion and without it.
"""

from collections import defaultdict

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import stretch_length
from jaxnn.sysid.shared.signals import NOISE_FLOOR, Standardised, interpolated
from jaxnn.sysid.survey import spikes
from jaxnn.sysid.survey.delays import first_guess
from jaxnn.sysid.survey.pace import centred, pace

_WIDTH = 12
_LEAST_SAMPLES = 40
# A longer glitch is stuck at one value.
_BRIEF = 4
# An excursion of this many deviations would set the scale of its input.
_DWARFING = 100

# The start and the stop of a run of samples, and the columns of [u, y].
_Excursions = dict[tuple[int, int], list[int]]


@np.errstate(over="ignore", invalid="ignore")  # A code such as 1e308 is then not admitted.
def without_glitches(record: Record, delays: tuple[int, ...] | None = None) -> Record:
    """With gaps in their place, and in that of the outputs that failed with them in a bad row."""
    inputs, signals = record.u.shape[1], spikes.levelled(record)
    far = spikes.far_out(signals)
    if len(far) < _LEAST_SAMPLES or not (excursions := _excursions(record, signals, far)):
        return record
    regression = _Regression(record, signals, _marked(far.shape, excursions), delays, False)
    moved = ((far & ~regression.left_out)[:, inputs:] | regression.wild).any(axis=1)
    denied = {
        span: channels
        for span, channels in excursions.items()
        if not moved[span[0] : span[1] + regression.reach].any()
        and not regression.admits(slice(*span), channels)
    }
    # In closed loop the calm samples mislead about each real kick, and lag 0 shows the controller.
    marked = _marked(far.shape, denied)
    if not denied or _Regression(record, signals, marked, delays, True).admits_all():
        return record
    u, y = np.hsplit(marked, [inputs])
    return record._replace(u=np.where(u, np.nan, record.u), y=np.where(y, np.nan, record.y))


def _excursions(record: Record, signals: np.ndarray, far: np.ndarray) -> _Excursions:
    """Those of the inputs, each with the outputs that are far out for the same samples."""
    found: _Excursions = defaultdict(list)
    for channel, run in spikes.runs(record, far):
        span = run.start, run.stop
        faulty = run.stop - run.start <= _BRIEF or not np.ptp(signals[run, channel])
        if faulty and (channel < record.u.shape[1] or span in found):
            found[span].append(channel)
    return found


def _marked(shape: tuple[int, ...], excursions: _Excursions) -> np.ndarray:
    marked = np.zeros(shape, bool)
    for span, channels in excursions.items():
        marked[slice(*span), channels] = True
    return marked


class _Regression:
    """An ARX model of each output, without any of the excursions."""

    def __init__(
        self,
        given: Record,
        raw: np.ndarray,
        far: np.ndarray,
        delays: tuple[int, ...] | None,
        is_looped: bool,
    ):
        inputs = given.u.shape[1]
        u, y = np.hsplit(np.where(far, np.nan, raw), [inputs])
        self.wild = spikes.suspects(given._replace(u=interpolated(u), y=y))
        calm, offset, scale = Standardised.of(np.hstack([u, np.where(self.wild, np.nan, y)]))
        scaled = (raw - offset) / np.where(scale > 0, scale, Standardised.of(raw).scale + 1)
        u, y = np.hsplit(filled := interpolated(calm), [inputs])
        self.left_out, self.excess = far, np.where(far, scaled - filled, 0)

        quiet = given._replace(u=u, y=calm[:, inputs:], bounds=None)
        quiet = quiet._replace(pace=pace(quiet, quiet.y))
        if delays is None:
            stretch = quiet.cut(quiet.liveliest(stretch_length(quiet)))
            delays = first_guess(stretch, (is_looped,) * inputs).delays
        stride = min(quiet.pace, pace(quiet, quiet.u))
        self.calm, self.stride = quiet._replace(y=y), stride
        thin = self.calm.thinned(stride)
        self.bins = np.cumsum(given.ages % stride == 0) - 1
        self.counts, self.ends = np.bincount(self.bins), np.cumsum(thin.lengths)[thin.experiment]
        width = int(np.clip(len(thin.y) // (8 * (inputs + 1)), 1, _WIDTH))
        self.reach = max(delays) + width * stride

        of_u = np.maximum(np.array(delays) // stride - 1, is_looped)[:, None] + np.arange(width)
        self.windows = every = [*of_u, *[np.arange(width, -1, -1)] * y.shape[1]]
        self.lags = np.concatenate(every)
        self.channels = np.repeat(np.arange(len(every)), list(map(len, every)))
        own = np.arange(of_u.size, len(self.lags)).reshape(-1, width + 1)
        self.columns = [np.r_[: of_u.size, each] for each in own]

        self.table = self._table(thin)
        self.gram = self.table.T @ self.table + 1e-8 * len(thin.y) * np.eye(len(self.lags))
        self.filters, self.squares = self._fitted(self.gram)
        # Interpolated outputs are easy to predict, and prove nothing.
        self.worth = len(thin.y) * np.mean(~np.isnan(quiet.y))
        # An input that does nothing gains up to half its number of coefficients by chance.
        self.chance = np.log(len(thin.y)) + width * len(own)

    def admits(self, run: slice, channels: list[int]) -> bool:
        """Whether the outputs allow that this excursion was real."""
        bins, excess = self.bins[run], self.excess[run, channels]
        rows = slice(bins[0], min(bins[-1] + self.lags.max() + 1, self.ends[bins[0]]))
        if rows.start + self.lags[self.channels == channels[0]][0] >= rows.stop:
            # The record ends before any output could answer, so a gap here loses nothing.
            return np.abs(excess).max() < _DWARFING
        before = self.table[rows]
        pulse = np.zeros((len(before) + 1, self.excess.shape[1]))  # Its last row is for the past.
        np.add.at(pulse, np.ix_(bins - bins[0], channels), excess / self.counts[bins, None])
        earlier = np.maximum(np.arange(len(before))[:, None] - self.lags, -1)
        after = before + pulse[earlier, self.channels]
        growth = np.sum((after @ self.filters) ** 2 - (before @ self.filters) ** 2, axis=0)
        if self._loss(self.squares + growth) < self.chance:  # A refit could only lower it.
            return True
        _, squares = self._fitted(self.gram + after.T @ after - before.T @ before)
        return self._loss(squares) < self.chance

    def admits_all(self) -> bool:
        """Whether the outputs allow the excursions together, or show them if they are huge."""
        u, y = np.hsplit(self.excess, [self.calm.u.shape[1]])
        whole = self.calm._replace(u=self.calm.u + u, y=self.calm.y + y)
        table = self._table(whole.thinned(self.stride))
        gram = self.gram + table.T @ table - self.table.T @ self.table
        is_huge = np.abs(self.excess).max() >= _DWARFING
        return self._loss(self._fitted(gram)[1]) < (-self.chance if is_huge else self.chance)

    def _table(self, thin: Record) -> np.ndarray:
        blocks = map(thin.earlier, [*thin.u.T, *thin.y.T], self.windows)
        return centred(thin, np.hstack(list(blocks)))

    def _fitted(self, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The filters from the table's columns to each output's errors, and their energies."""
        filters = np.zeros((len(gram), len(self.columns)))
        for own, (*given, target) in zip(filters.T, self.columns, strict=True):
            own[given] = -np.linalg.solve(gram[np.ix_(given, given)], gram[given, target])
            own[target] = 1
        return filters, np.sum(filters * (gram @ filters), axis=0)

    def _loss(self, squares: np.ndarray) -> float:
        """Of log-likelihood, if the summed squares become these."""
        floor = NOISE_FLOOR * len(self.table)
        ratios = (np.maximum(squares, 0) + floor) / (np.maximum(self.squares, 0) + floor)
        return self.worth / 2 * np.log(ratios).sum()
