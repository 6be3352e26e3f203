"""Searching a record through shorter views of it, if it is long, and returning to the whole."""

import math

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import stretch_length
from jaxnn.sysid.refinement.timing import Freedom
from jaxnn.sysid.search import excerpt
from jaxnn.sysid.search.carrying import carried
from jaxnn.sysid.search.excerpt import Searched
from jaxnn.sysid.search.found import Report, within
from jaxnn.sysid.search.orders import Fit, Task, climbed
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import NOISE_FLOOR

# Programs that give the order may expect that many states, so a delay must cut the error to this.
_WORTH_MORE_STATES = 0.7
# A thinned record is this many times shorter than a stretch, if its pace allows.
_THINNING = 8


def search_views(
    record: Record, rows: int | None, options: Options, feedback: tuple[bool, ...], report: Report
) -> tuple[Searched, list[Fit]]:
    """A search, and those of its fits that are still in the running, on the whole record."""
    length, samples = stretch_length(record), len(record.y)
    views = [(record.cut(record.liveliest(length)), 1)]
    if samples > length and record.pace > 1:  # A stretch may be too short for the slow modes.
        stride = min(record.pace, math.ceil(_THINNING * samples / length))
        views = [(record.cut(record.liveliest(length // 2)), 1), (record.thinned(stride), stride)]
    searches = []
    for number, (view, stride) in enumerate(views):
        delays = options.delays and tuple(delay // stride for delay in options.delays)
        share = within(report, number / len(views), (number + 1) / len(views))
        searches.append(
            excerpt.search(view, rows, options._replace(delays=delays), feedback, share)
        )
    if len(views) > 1:  # Only the thinned view can tell a drift from a slow response.
        trend = choice.best(searches[1].fits).predicting.structure.trend
        searches[0] = searches[0]._replace(fits=[_with_trend(f, trend) for f in searches[0].fits])
    bests, strides = [choice.best(each.fits) for each in searches], [s for _, s in views]
    latest = max(
        s * max(b.predicting.structure.delays) for b, s in zip(bests, strides, strict=True)
    )
    latest, skipped = 0 if record.at_rest else latest, bests[0].predicting.structure.skipped
    if move := samples > length or abs(skipped - latest) > 2:
        skipped = latest
        bests = [
            carried(record, b, options, skipped, s) for b, s in zip(bests, strides, strict=True)
        ]
    winner = min(range(len(views)), key=lambda number: bests[number].evidence)
    searched, best, stride = searches[winner], bests[winner], strides[winner]
    if stride > 1:
        best = climbed(
            Task(record, {}, range(0), options, Freedom(options.delays is None, feedback)), best
        )
    # A stretch that is long for its dynamics leaves little doubt of the order.
    doubt = options.rule is None and not options.plain and (samples <= length or stride > 1)
    reach = np.inf if samples <= length else 1
    others = [f for f in searched.fits if doubt and 0 < abs(f.order - best.order) <= reach]
    fits = [best, *(carried(record, f, options, skipped, stride) if move else f for f in others)]
    if options.order and options.delays is None and any(best.predicting.structure.delays):
        prompt = options._replace(delays=(0,) * len(feedback))
        rival = search_views(record, rows, prompt, feedback, lambda share: None)
        errors = [
            each[0].simulating.estimate.mean_square + NOISE_FLOOR for each in (fits, rival[1])
        ]
        if np.sqrt(errors[0] / errors[1]).min() > _WORTH_MORE_STATES:
            return rival
    return searched, fits


def _with_trend(fit: Fit, trend: int) -> Fit:
    """For `carried`, which fits the trend anew."""
    structure = fit.predicting.structure._replace(trend=trend)
    return fit._replace(predicting=fit.predicting._replace(structure=structure))
