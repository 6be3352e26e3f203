"""A first guess of each input's delay, by sliding a window of its lags through a regression."""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.shared.signals import NOISE_FLOOR, interpolated
from jaxnn.sysid.survey.pace import centred, pace

_WINDOW = 8
_MOST_LAGS = 300
_MOST_COLUMNS = 1500


def first_guess(record: Record, feedback: tuple[bool, ...]) -> Structure:
    stride = min(record.pace, pace(record, record.u))
    onsets = _soonest(record.thinned(stride), list(map(int, feedback)))
    delays = tuple(max(onset - 1, 0) * stride for onset in onsets)
    return Structure(delays, tuple(onset == 0 for onset in onsets), max(delays))


def _soonest(record: Record, least: list[int]) -> list[int]:
    """The onsets for all outputs together, unless one of them answers far sooner by itself.

    States can imitate a further delay, but no model answers before its own.
    """
    together = zip(_onsets(record, least), least, strict=True)
    onsets = [first if onset is None else onset for onset, first in together]
    if record.y.shape[1] == 1 or max(onsets) <= _WINDOW:
        return onsets
    alone = [_onsets(record._replace(y=y[:, None], bounds=None), least) for y in record.y.T]
    return [
        min((own for own in each if own is not None and own < onset - _WINDOW), default=onset)
        for onset, *each in zip(onsets, *alone, strict=True)
    ]


def _onsets(record: Record, least: list[int]) -> list[int | None]:
    """The first lag of each input that helps to predict the outputs from their own past, if any."""
    (samples, inputs), outputs = record.u.shape, record.y.shape[1]
    width = int(np.clip(samples // (8 * (inputs + 1)), 1, _WINDOW))
    reach = min(max(record.lengths) // 3, _MOST_LAGS, _MOST_COLUMNS // inputs)
    lags = np.arange(reach + width + 1)
    blocks = [record.earlier(u, lags) for u in record.u.T]
    blocks += [record.earlier(y, np.arange(width + 1)) for y in interpolated(record.y).T]
    table = centred(record, np.hstack(blocks))
    gram = table.T @ table + 1e-8 * samples * np.eye(table.shape[1])
    own = inputs * len(lags) + np.arange(outputs * (width + 1)).reshape(outputs, -1)
    # Interpolated outputs are easy to predict, and prove nothing.
    charge, worth = np.log(samples) / 2, samples * np.mean(~np.isnan(record.y))

    def misfits(channel: int, choices: list[np.ndarray]) -> np.ndarray:
        """With each choice of this input's lags, beside the windows of the others."""
        others = [j * len(lags) + windows[j] for j in range(inputs) if j != channel]
        total = np.zeros(len(choices))
        for target, *past in own:
            given, wanted = np.r_[*others, past], np.r_[channel * len(lags) + lags, target]
            across = gram[np.ix_(given, wanted)]
            left = gram[np.ix_(wanted, wanted)]
            left = left - across.T @ np.linalg.solve(gram[np.ix_(given, given)], across)
            for number, chosen in enumerate(choices):
                pull = left[chosen, -1]
                rest = left[-1, -1] - pull @ np.linalg.solve(left[np.ix_(chosen, chosen)], pull)
                total[number] += worth / 2 * np.log(max(rest / samples, 0) + NOISE_FLOOR)
        return total

    windows = [first + np.arange(width) for first in least]
    # Among so many windows, one gains this much by chance.
    luck = 2 * np.log(reach + 1) + outputs * width / 2 + 4
    for _ in range(min(inputs, 3)):
        for channel in range(inputs):
            slides = [least[channel] + start + np.arange(width) for start in range(reach + 1)]
            scores = misfits(channel, slides)
            # A periodic input fits as well one period later, so the earliest good window wins.
            margin = max(luck, (scores.max() - scores.min()) / 10)
            first = int(np.argmax(scores < scores.min() + margin))
            nearby = scores[first : first + 2 * width]
            windows[channel] = slides[first + int(nearby.argmin())]

    onsets: list[int | None] = []
    for channel, window in enumerate(windows):
        begins = range(max(window[0] - 2 * width, least[channel]), window[-1] + 2)
        choices = [np.arange(begin, window[-1] + 1) for begin in begins]
        scores = misfits(channel, choices)
        best = np.argmin(scores + (outputs + charge - 1) * np.array(list(map(len, choices))))
        onsets.append(begins[best] if scores[-1] - scores[best] > luck else None)
    return onsets
