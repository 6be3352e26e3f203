"""Which readings are taken as measured: some faults show in the log, and others only in a fit."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxnn.sysid.checks import faults
from jaxnn.sysid.checks.channels import MOST_MISSING
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.record.step_test import lead
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.result import Habits
from jaxnn.sysid.search.carrying import evidence_on_all
from jaxnn.sysid.search.found import Found, response
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import radius
from jaxnn.sysid.shared.signals import forward_filled, mean_square
from jaxnn.sysid.survey import holds, rests
from jaxnn.sysid.survey.glitches import without_glitches

# Without some outputs, a model gains on the rest by chance too. It must leave at most this share
# of their squared error.
_CLEAR_GAIN = 0.7
# The logarithm of the odds. Holding also shortens the delay, which can save a state or two.
_CLEAR_EVIDENCE = 14.0
# An initial state that has shrunk to this share by the first move does no harm.
_SETTLED = 0.05


class Reading(NamedTuple):
    record: Record
    remarks: tuple[str, ...] = ()
    habits: Habits = Habits()

    def without(self, u: np.ndarray | bool, y: np.ndarray, remarks: Iterator[str]) -> "Reading":
        own = self.record
        record = own._replace(u=np.where(u, np.nan, own.u), y=np.where(y, np.nan, own.y))
        return Reading(record, (*self.remarks, *remarks), self.habits)


Searched = tuple[Units, Found]


def screened(given: Record, names: Names, options: Options) -> Reading:
    """Without the readings that the log itself shows to be faulty."""
    rows = rests.frozen(given)
    reading = Reading(given).without(rows[:, None], rows[:, None], faults.on_freezes(rows))
    for find, tell in ((holds.stale, faults.on_holds), (holds.straight, faults.on_lines)):
        reading = reading.without(False, marked := find(reading.record), tell(marked, names))
    record = without_glitches(reading.record, options.delays)
    glitches = np.isnan(record.u) & ~np.isnan(reading.record.u)
    return Reading(record, (*reading.remarks, *faults.on_glitches(given.u, glitches, names)))


def best_reading(
    reading: Reading,
    searched: Searched,
    search: Callable[[Record], Searched],
    names: Names,
    options: Options,
) -> tuple[Reading, Searched]:
    """Searches again for each other way to read the log, and keeps one that fits clearly better."""
    ways = [
        (_with_held_inputs, _is_likelier),
        (_without_shutdowns, _is_closer),
        (_without_limits, _is_closer),
    ]
    for reread, is_better in ways if options.spikes else ways[:1]:
        if (other := reread(reading, names)) is None:
            continue
        try:
            rival = search(other.record)
        except (ValueError, RuntimeError):  # Too little is left, or its solves failed.
            continue
        if is_better(rival, searched):
            reading, searched = other, rival
    return reading, _from_rest(reading.record, searched, search)


def _from_rest(record: Record, free: Searched, search: Callable[[Record], Searched]) -> Searched:
    """A free initial state can pass for the answer to an early step, and so spoil the gain."""
    found, still = free[1], lead(record)
    if not (still and found.record.offset) or found.model.structure.predictor:
        return free
    if radius(found.model.plant.A) ** still < _SETTLED:
        return free
    try:
        rival = search(record._replace(at_rest=True))
    except (ValueError, RuntimeError):
        return free
    (model, _), (rested, evidence) = (each.likeliest for _, each in (free, rival))
    to_beat = evidence_on_all(rival[1].record._replace(at_rest=False), model)
    # A drift that only the resting plant needs is its settling.
    is_plain = rested.structure.trend <= model.structure.trend
    rests = rested.structure.starts_at_rest(rival[1].record) and is_plain
    return rival if rests and evidence < to_beat else free


def _with_held_inputs(reading: Reading, names: Names) -> Reading | None:
    record = reading.record
    gaps = np.isnan(record.u)
    filled = np.vstack([forward_filled(piece) for piece in np.split(record.u, record.starts[1:])])
    held = gaps & (gaps.mean(axis=0) > MOST_MISSING) & ~np.isnan(filled)
    if not held.any():
        return None
    record = record._replace(u=np.where(held, filled, record.u))
    habits = reading.habits._replace(held_inputs=tuple(np.flatnonzero(held.any(axis=0)).tolist()))
    return Reading(record, (*reading.remarks, *faults.on_held_inputs(held, names)), habits)


def _without_shutdowns(reading: Reading, names: Names) -> Reading | None:
    if not (rows := rests.switched_off(reading.record)).any():
        return None
    return reading.without(rows[:, None], rows[:, None], faults.on_freezes(rows))


def _without_limits(reading: Reading, names: Names) -> Reading | None:
    clipped = rests.at_limits(reading.record)
    if not clipped.any():
        return None
    limits = set(
        zip(clipped.nonzero()[1].tolist(), reading.record.y[clipped].tolist(), strict=True)
    )
    reading = reading._replace(habits=reading.habits._replace(limits=tuple(sorted(limits))))
    return reading.without(False, clipped, faults.on_limits(clipped, names))


def _is_likelier(new: Searched, old: Searched) -> bool:
    after, before = (found.likeliest[1] for _, found in (new, old))
    return after < before - _CLEAR_EVIDENCE


def _is_closer(new: Searched, old: Searched) -> bool:
    """In simulation, on the samples that both have, for the output where that changes most."""
    if any(found.model.structure.predictor for _, found in (new, old)):
        return False
    errors = [
        (found.record.y - response(found.record, found.model)) * units.outputs.scale
        for units, found in (new, old)
    ]
    after, before = (mean_square(np.where(np.isnan(sum(errors)), np.nan, own)) for own in errors)
    ratios = np.divide(after, before, out=np.ones_like(after), where=(after > 0) & (before > 0))
    return bool(ratios[np.abs(np.log(ratios)).argmax()] < _CLEAR_GAIN)
