"""The search for a model of a record that has inputs."""

import math
from collections.abc import Callable

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.cleaning import clean, complete_inputs, method_weighting, unit_mu
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import Sizes, require_memory, sizes, stretch_length
from jaxnn.sysid.refinement.noise import Timeline
from jaxnn.sysid.refinement.timing import Freedom
from jaxnn.sysid.search import excerpt
from jaxnn.sysid.search.averaging import averaged
from jaxnn.sysid.search.carrying import carried
from jaxnn.sysid.search.excerpt import Searched, needs_solves
from jaxnn.sysid.search.found import Found, Model, Report, response, within
from jaxnn.sysid.search.orders import Fit, Task, climbed
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import NOISE_FLOOR, interpolated, mean_square
from jaxnn.sysid.survey import spikes
from jaxnn.sysid.survey.feedback import answering
from jaxnn.sysid.survey.pace import pace

# Noise levels, relative to the signal, for the solves that come before μ is chosen.
_INPUT_LEVEL = 0.1
_OUTLIER_LEVEL = 0.2
# An outlier is this many standard deviations from the model, as the median error measures them.
_OUTLIER_DISTANCE = 4.5
_MEDIAN_TO_DEVIATION = 1.4826
# Programs that give the order may expect that many states, so a delay must cut the error to this.
_WORTH_MORE_STATES = 0.7
# A thinned record is this many times shorter than a stretch, if its pace allows.
_THINNING = 8


def search(
    record: Record, suspects: np.ndarray, rows: int | None, options: Options, report: Report
) -> Found:
    """`suspects` are the outputs that look like spikes before there is a model."""
    length = stretch_length(record)
    part = record.liveliest(length)
    size = sizes(record.cut(part), rows, options.order, options.method)
    solves = needs_solves(record, options) or np.isnan(record.u).any()
    require_memory(record, size.rows, solves, columns=len(record.y[part]) - size.rows + 1)
    measured, known, record = record.y, ~np.isnan(record.u), _without(record, suspects)

    unit = unit_mu(record.cut(part), size.rows)
    mu = _INPUT_LEVEL * unit if options.mus is None else float(np.median(options.mus))
    inputs = _by_stretch(record, lambda piece: complete_inputs(piece, mu, size.rows), record.u)
    record, feedback = record._replace(u=inputs), (False,) * inputs.shape[1]
    if options.robust:
        smooth = _cleaned(record, _OUTLIER_LEVEL * unit, size, options._replace(method="classical"))
        record = _without(record, _outliers(record, smooth))
    if not options.plain:
        record = record._replace(baselines=record.offset and len(record.lengths) > 1)
        record = record._replace(pace=pace(record, record.y))
        feedback = answering(record.cut(part), known[part])

    searched, fits = _searched(record, rows, options, feedback, within(report, 0.02, 0.75))
    if options.spikes and not (options.plain or options.robust):
        wild, matters = _spikes(record._replace(y=measured), suspects, choice.best(fits))
        if (wild != suspects).any():
            record = _without(record._replace(y=measured), wild)
            if matters:
                searched, fits = _searched(
                    record, rows, options, feedback, within(report, 0.75, 0.85)
                )
            else:
                fits = _all_carried(record, fits, options)
    if record.baselines:
        shared = record._replace(baselines=False)
        if _all_carried(shared, fits[:1], options)[0].evidence < fits[0].evidence:
            record, fits = shared, _all_carried(shared, fits, options)
    report(0.85)

    best = choice.best(fits)
    model, structure = Model.of(best.predicting), best.predicting.structure
    if options.refine in ("auto", "simulation") and not (structure.push or structure.predictor):
        model = averaged(record, fits, options, any(feedback))
    model = model.without_trend(len(record.lengths))
    outputs = _outputs(record, Model.of(best.predicting), best.mu, searched, options)
    views = [structure.applied(record._replace(y=y)) for y in (record.y, outputs)]
    before, after = (view.cut(views[0].liveliest(length)) for view in views)
    weights = method_weighting(before, searched.size, options.method, solving=best.mu > 0)
    return Found(
        record=record,
        model=model,
        witnesses=[(Model.of(fit.predicting), fit.evidence) for fit in fits],
        mu=best.mu,
        mu_errors=best.mu_errors,
        rows=searched.size.rows,
        cleaned=outputs,
        values_before=weights.subspace(interpolated(before.y)).values,
        values_after=weights.subspace(after.y).values,
        feedback=feedback,
        denied_pole=searched.denied_pole,
    )


def _searched(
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
    bests, strides = [choice.best(each.fits) for each in searches], [s for _, s in views]
    latest = max(
        s * max(b.predicting.structure.delays) for b, s in zip(bests, strides, strict=True)
    )
    skipped = bests[0].predicting.structure.skipped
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
    doubt = options.rule is None and not options.plain and (samples <= length or len(views) > 1)
    reach = np.inf if samples <= length else 1
    others = [f for f in searched.fits if doubt and 0 < abs(f.order - best.order) <= reach]
    fits = [best, *(carried(record, f, options, skipped, stride) if move else f for f in others)]
    if options.order and options.delays is None and any(best.predicting.structure.delays):
        prompt = options._replace(delays=(0,) * len(feedback))
        rival = _searched(record, rows, prompt, feedback, lambda share: None)
        errors = [
            each[0].simulating.estimate.mean_square + NOISE_FLOOR for each in (fits, rival[1])
        ]
        if np.sqrt(errors[0] / errors[1]).min() > _WORTH_MORE_STATES:
            return rival
    return searched, fits


def _all_carried(record: Record, fits: list[Fit], options: Options) -> list[Fit]:
    return [carried(record, fit, options, fit.predicting.structure.skipped) for fit in fits]


def _without(record: Record, outliers: np.ndarray) -> Record:
    return record._replace(y=np.where(outliers, np.nan, record.y))


def _spikes(record: Record, suspects: np.ndarray, fit: Fit) -> tuple[np.ndarray, bool]:
    """The spikes that a model shows, and whether new ones were large enough to mislead it."""
    model = Model.of(fit.predicting)
    if model.structure.predictor:
        return suspects, False
    errors = record.y - response(record, model)
    excess = spikes.isolated(record, errors, spikes.least_size(record))
    wild = (excess != 0) | (suspects & np.isnan(errors))
    steps = np.diff(np.where(wild, np.nan, errors), axis=0)
    return wild, bool(np.any(mean_square(excess * ~suspects) > mean_square(steps) / 2))


def _outliers(record: Record, smoothed: np.ndarray) -> np.ndarray:
    """The samples far from a model that is fitted to `smoothed`, then to the samples near that."""
    options, feedback = Options(mus=np.zeros(1)), (False,) * record.u.shape[1]
    target = np.where(np.isnan(record.y), np.nan, smoothed)
    for _ in range(2):
        whole = record._replace(y=target, bounds=None)
        best = choice.best(_searched(whole, None, options, feedback, lambda share: None)[1])
        error = record.y - response(record, Model.of(best.simulating))
        distance = np.abs(error - np.nanmedian(error, axis=0))
        deviation = _MEDIAN_TO_DEVIATION * np.nanmedian(distance, axis=0) + np.sqrt(NOISE_FLOOR)
        far = distance > _OUTLIER_DISTANCE * deviation
        target = np.where(far, np.nan, record.y)
    return far


def _outputs(
    record: Record, model: Model, mu: float, searched: Searched, options: Options
) -> np.ndarray:
    """The cleaned outputs: by the nuclear norm if it was used or asked for, else by the model."""
    outputs = interpolated(record.y)
    outputs = outputs if record.bounds is None else np.clip(outputs, *record.bounds)
    if options.mus is not None or mu:
        kept, known = searched.structure.kept(record), searched.cleaned.get(mu)
        if known is None or len(known) != kept.sum():
            known = _cleaned(searched.structure.applied(record), mu, searched.size, options)
        outputs[kept] = known
        return outputs
    seen = model.structure.applied(record)
    fitted = model.plant.simulate(seen.drive())
    lasting = seen.y - fitted
    for error, noise in zip(lasting.T, model.noise, strict=True):
        line = Timeline.of(~np.isnan(error), seen.experiment)
        error[line.seen] -= noise.whitener(line)(line.spread(error[None]))[0, line.slots]
    outputs[model.structure.kept(record)] = fitted + interpolated(lasting)
    return outputs


def _cleaned(record: Record, mu: float, size: Sizes, options: Options) -> np.ndarray:
    solve = lambda piece: clean(piece, np.array([mu]), size, options)[mu]
    return _by_stretch(record, solve, record.y)


def _by_stretch(
    record: Record, solve: Callable[[Record], np.ndarray], like: np.ndarray
) -> np.ndarray:
    whole = np.empty_like(like)
    for stretch in record.stretches(stretch_length(record)):
        whole[stretch] = solve(record.cut(stretch))
    return whole
