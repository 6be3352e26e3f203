"""One model of low order for the average of several good ones.

The prediction error is efficient if the plant is linear, and consistent under feedback. On a real
plant it spends its states on high frequencies, where the residual is small. Fits with a milder
model of the noise simulate better there, and their average holds up better than any one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import stretch_length
from jaxnn.sysid.refinement.cycles import has_a_cycle
from jaxnn.sysid.refinement.descent import Criterion, refine
from jaxnn.sysid.refinement.noise import Arma, of_each
from jaxnn.sysid.refinement.timing import Timed, objective, refined
from jaxnn.sysid.search.blending import blended
from jaxnn.sysid.search.found import Model, response
from jaxnn.sysid.search.orders import PENALTY, Fit
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square, means

# The milder noise has a white floor of this share of its variance.
_FLOOR = 0.1
# That floor overstates the noise, so the penalty is weakened to match.
_MILD_PENALTY = 0.1
# Short or drifting records need a strong penalty on the simulation error.
_STRONG_PENALTY = 3.0
# An order that predicts this much worse than the best has no part in the average.
_REJECTED = 0.2
# A state must bring the model nearer to the average by this share of the residual's variance.
_COST_OF_A_STATE = 0.02
# Later samples share the drift of the last tenth of the record, in part.
_RECENT, _PERSISTENCE = 0.1, 0.8
# The offset moves by at most this many residuals for it, so that the record is still fitted.
_FURTHEST = 0.4


def averaged(record: Record, fits: Sequence[Fit], options: Options, feedback: bool) -> Model:
    best = choice.best(fits)
    if options.refine == "auto" and has_a_cycle(best.predicting.estimate):
        # A milder noise cannot hold it, and the plant would get poles to imitate it.
        return Model.of(best.predicting).without_trend(len(record.lengths))
    if options.refine == "auto" and len(fits) == 1 and len(record.y) > stretch_length(record):
        # So many samples leave little variance for an average to remove.
        member = best.predicting if feedback else _tempered(record, best.predicting)
        return _levelled(record, Model.of(member).without_trend(len(record.lengths)))
    worst = best.evidence + _REJECTED * best.predicting.estimate.objective.counts.sum()
    pairs = [
        (member, choice.evidence(record, member, fit.predicting))
        for fit in fits
        if fit.evidence <= worst
        for member in _members(record, fit, options, feedback)
    ]
    members, evidences = zip(*pairs, strict=True)
    weight = choice.VARIANCE_WEIGHT
    expected = np.array([choice.expected_variances(record, member, weight) for member in members])
    # Under feedback, a low simulation error may only be the controller showing through.
    shares = choice.weights(record, members, evidences, expected, power=1 if feedback else 0.5)
    mean = lambda each: np.einsum("mo,m...o->...o", shares, np.array(each))
    models = [Model.of(member).without_trend(len(record.lengths)) for member in members]
    target = _extended(record)
    target = target._replace(y=mean([response(target, model) for model in models]))
    residual = mean([member.estimate.mean_square for member in members]) + NOISE_FLOOR
    is_short = len(record.y) <= stretch_length(record)
    if options.refine == "auto" and is_short and not _is_white(best):
        target = blended(record, target, best.predicting.structure, residual, mean(expected))
    return _levelled(record, _reduced(target, models, shares.mean(axis=1), residual, best.order))


def _is_white(fit: Fit) -> bool:
    """Whether its errors are, which leaves no sign of a plant outside its class."""
    return not any(noise.parameters.size for noise in fit.predicting.estimate.point.noise)


def _members(record: Record, fit: Fit, options: Options, feedback: bool) -> Iterator[Timed]:
    if options.refine == "simulation":
        for penalty in (PENALTY, _STRONG_PENALTY):
            yield refined(record, fit.simulating, Criterion(penalty), ())
        return
    if _is_white(fit) or feedback:
        yield fit.predicting
    if not _is_white(fit):
        yield _tempered(record, fit.simulating)
        yield _tempered(record, _tempered(record, fit.predicting))


def _tempered(record: Record, start: Timed) -> Timed:
    error = start.estimate.point.error
    white = np.random.default_rng(0).standard_normal(error.shape)
    floored = error + np.sqrt(_FLOOR * mean_square(error)) * white
    experiment = start.estimate.objective.experiment
    noises = of_each(floored, experiment, [Arma(1, np.array([1.0, 0.0]))] * error.shape[1])
    return refined(record, start, Criterion(_MILD_PENALTY, max_steps=15), [n.noise for n in noises])


def _extended(record: Record) -> Record:
    """The record's inputs and then the probe's, on which models are averaged."""
    probe = choice.probe(record, 1)
    return probe._replace(
        u=np.vstack([record.u, probe.u]),
        y=np.vstack([probe.y, probe.y]),
        lengths=(*record.lengths[:-1], record.lengths[-1] + len(probe.u)),
    )


def _reduced(
    target: Record,
    models: Sequence[Model],
    shares: np.ndarray,
    residual: np.ndarray,
    likeliest: int,
) -> Model:
    """The likeliest order, or one above it whose states pay by following the target."""
    criterion = Criterion(_MILD_PENALTY, max_steps=15, floor=0.01 * residual)
    orders = np.array([model.plant.order for model in models])
    totals = np.bincount(orders, shares)[: likeliest + 1]
    lowest = likeliest if totals[likeliest] > totals.max() / 4 else totals.argmax()
    best, least = models[0], np.inf
    for order in np.unique(orders[orders >= lowest]):
        if _COST_OF_A_STATE * order >= least:
            break
        lead = models[int(np.argmax(np.where(orders == order, shares, -1)))]
        match = refine(objective(target, lead.structure, criterion), lead.plant)
        if (cost := np.mean(match.mean_square / residual) + _COST_OF_A_STATE * order) < least:
            best, least = lead._replace(plant=match.plant), cost
    return best


def _levelled(record: Record, model: Model) -> Model:
    """With offsets for the samples that follow the record, by how far its errors persist."""
    seen = model.structure.applied(record)
    error = seen.y - model.plant.simulate(seen.drive())
    levels, lengths = seen.levels, np.array(seen.lengths)[seen.experiment]
    recency = np.exp((seen.ages / lengths - 1) / _RECENT)[:, None] * levels
    overall, recent = means(error, levels).T, means(error, recency).T
    centred = error - levels @ overall.T
    steps = mean_square(np.diff(centred, axis=0)) / (mean_square(centred) + NOISE_FLOOR)
    share = _PERSISTENCE * np.clip(1 - steps / 2, 0, 1)[:, None]
    D = model.plant.D.copy()
    most = _FURTHEST * np.sqrt(mean_square(centred))[:, None]
    D[:, seen.u.shape[1] :] += overall + np.clip(share * (recent - overall), -most, most)
    return model._replace(plant=model.plant._replace(D=D))
