"""A first guess of each input's delay, by sliding a window of its lags through a regression."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.survey.lags import WINDOW, LagRegression, Starts
from jaxnn.sysid.survey.pace import pace

_MOST_ROUNDS = 4
# A few states imitate a shorter delay than this.
_FAR_LATER = 2 * WINDOW


def first_guess(record: Record, feedback: tuple[bool, ...]) -> Structure:
    stride = _stride(record)
    onsets = _soonest(record.thinned(stride), list(map(int, feedback)))
    delays = tuple(max(onset - 1, 0) * stride for onset in onsets)
    return Structure(delays, tuple(onset == 0 for onset in onsets), max(delays))


def late_answers(
    record: Record, feedback: tuple[bool, ...], delays: tuple[int, ...]
) -> Iterator[tuple[int, int, int]]:
    """(output, input, delay), wherever that delay is far beyond another output's."""
    if record.y.shape[1] == 1:
        return
    stride = _stride(record)
    alone = _each_alone(record.thinned(stride), list(map(int, feedback)))
    for channel, onsets in enumerate(zip(*alone, strict=True)):
        found = {output: onset for output, onset in enumerate(onsets) if onset is not None}
        for output, onset in found.items():
            if onset > max(min(found.values()), delays[channel] / stride) + _FAR_LATER:
                yield output, channel, (onset - 1) * stride


def _stride(record: Record) -> int:
    return min(record.pace, pace(record, record.u))


def _each_alone(record: Record, least: list[int]) -> list[list[int | None]]:
    return [_onsets(record._replace(y=y[:, None], bounds=None), least) for y in record.y.T]


def _soonest(record: Record, least: list[int]) -> list[int]:
    """The onsets for all outputs together, unless one of them answers far sooner by itself.

    States can imitate a further delay, but no model answers before its own.
    """
    together = zip(_onsets(record, least), least, strict=True)
    onsets = [first if onset is None else onset for onset, first in together]
    if record.y.shape[1] == 1 or max(onsets) <= WINDOW:
        return onsets
    alone = _each_alone(record, least)
    return [
        min((own for own in each if own is not None and own < onset - WINDOW), default=onset)
        for onset, *each in zip(onsets, *alone, strict=True)
    ]


def _onsets(record: Record, least: list[int]) -> list[int | None]:
    """The first lag of each input that helps to predict the outputs from their own past, if any."""
    regression = LagRegression(record)
    firsts = dict(enumerate(least)), _strongest_first(regression, least)
    found = [_settled(regression, starts, least) for starts in firsts]
    # Where steps are few, each input can pass for the next to move, unless the first is judged too.
    regression.skip(min(max(starts.values()) for starts in found))
    starts = min(found, key=regression.misfit)
    regression.skip(max(starts.values()))
    return [regression.onset(channel, starts, first) for channel, first in enumerate(least)]


def _strongest_first(regression: LagRegression, least: list[int]) -> Starts:
    """One input after another, since a strong one hides the rest."""
    starts: Starts = {}
    while waiting := [channel for channel in range(len(least)) if channel not in starts]:
        misfits = {
            channel: regression.sliding(channel, starts)[least[channel] :] for channel in waiting
        }
        channel = min(waiting, key=lambda channel: misfits[channel].min())
        starts[channel] = least[channel] + int(misfits[channel].argmin())
    return starts


def _settled(regression: LagRegression, starts: Starts, least: list[int]) -> Starts:
    """Each window is moved in turn, beside the others."""

    def move_each(choose: Callable[[np.ndarray], int]) -> None:
        regression.skip(max(starts.values()))
        for channel, first in enumerate(least):
            starts[channel] = first + choose(regression.sliding(channel, starts)[first:])

    for _ in range(_MOST_ROUNDS):
        before = dict(starts)
        move_each(lambda misfits: int(misfits.argmin()))
        if starts == before:
            break
    move_each(lambda misfits: _earliest_good(misfits, regression.luck))
    return starts


def _earliest_good(misfits: np.ndarray, luck: float) -> int:
    """A periodic input fits as well one period later, and a delay must gain more than by luck."""
    first = int(np.argmax(misfits < misfits.min() + max(luck, np.ptp(misfits) / 10)))
    best = first + int(misfits[first:][: 2 * WINDOW].argmin())
    return best if misfits[best] < misfits[0] - luck else 0
