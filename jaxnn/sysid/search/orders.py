"""Fitting one kind of model at rising orders."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.starts import Subspaces, may_grow, start
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement import timing
from jaxnn.sysid.refinement.descent import Criterion, refine
from jaxnn.sysid.refinement.noise import Arma, of_each
from jaxnn.sysid.refinement.timing import Freedom, Timed, objective, refined
from jaxnn.sysid.search.found import Report
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import MAX_GROWTH, Plant

PENALTY = 0.3
# The simulation error is minimised first only to find the basin of the prediction error.
_ROUGH_STEPS = 10
# The scores are not monotone in the order, so a search looks this far beyond the best.
_PATIENCE, _PLAIN_PATIENCE = 3, 4
# A record with more samples × inputs × outputs² gets a more frugal search.
_LARGE = 8_000
# The first guess of the delays returns if it lowers the simulation error by this share.
_DECISIVE = 0.2
# A model whose evidence is within this of the best cannot be ruled out.
_PLAUSIBLE = 5.0
# With this many measured outputs, a first estimate this much worse than the best is no rival.
_MANY_SAMPLES, _FAR = 5_000, 1.25


class Fit(NamedTuple):
    """The models of one order. Without refinement both are the subspace estimate."""

    simulating: Timed
    predicting: Timed
    mu: float
    mu_errors: dict[float, float]
    evidence: float = np.inf
    score: float = np.inf
    climbed: bool = True  # whether its structure is known to be the best at this order

    @property
    def order(self) -> int:
        return self.predicting.estimate.plant.order


class Task(NamedTuple):
    record: Record
    subspaces: Subspaces
    orders: range
    options: Options
    freedom: Freedom
    held_out: Callable[[Timed], float] | None = None  # in place of the score of the rule


def fits(task: Task, structure: Structure, report: Report) -> list[Fit]:
    """One for each order, up to a little beyond the best."""
    options = task.options
    # A plain method is cheap, and its rule is expected to see every order.
    thorough = options.rule == "threshold" or (options.rule and options.plain)
    patience = _PLAIN_PATIENCE if options.plain else _PATIENCE - _is_large(task)
    found = choice.searched(_rising(task, structure, report), np.inf if thorough else patience)
    best = choice.best(found)
    return [fit if fit is not best or fit.climbed else climbed(task, fit) for fit in found]


def criterion(seen: Record, options: Options) -> Criterion:
    """That of the simulation error, on a record as its structure poses it."""
    if may_grow(seen, options):
        reach = (10 * MAX_GROWTH) ** (1 / len(seen.y))
        return Criterion(PENALTY, limit=reach, discount=reach)
    return Criterion(PENALTY, discount=1e3 ** (seen.push / len(seen.y)))


def _rising(task: Task, guess: Structure, report: Report) -> Iterator[Fit]:
    found: list[Fit] = []
    structure, unsettled = guess, True
    for order in range(_lowest_worth_fitting(task, guess), task.orders.stop):
        # The last order is not known in advance, so the share nears 1 and does not reach it.
        report(1 - 0.85 ** len(found))
        if not (fit := _first_fit(task, structure, order)):
            continue
        lower = found[-1].predicting if found else None
        # A delay that stood in for missing states must not outlive the need for it.
        if structure.delays != guess.delays:
            again = _first_fit(
                task, structure._replace(delays=guess.delays, direct=guess.direct), order
            )
            if again and again.simulating.cost < fit.simulating.cost - _DECISIVE * len(
                task.record.y
            ):
                fit, structure, lower, unsettled = again, again.simulating.structure, None, True
        if not task.options.plain:
            fit = fit._replace(
                predicting=_predicting(task.record, fit.simulating, lower), climbed=False
            )
        # The structure mostly settles at low orders, and is checked again at the best.
        if not task.options.plain and (unsettled or order <= 2 or not _is_large(task)):
            fit = climbed(task, fit)
            unsettled, structure = fit.predicting.structure != structure, fit.predicting.structure
        else:
            fit = _scored(task, fit)
        if found and structure.trend and (rival := _without_drift(task, fit, found)):
            fit, structure, unsettled = rival, rival.predicting.structure, True
        found.append(fit)
        yield fit


def _without_drift(task: Task, fit: Fit, lower: list[Fit]) -> Fit | None:
    """A drift can stand in for missing states too, where an input seldom moves.

    States can as well imitate a real drift, so the model must rival those of every order.
    """
    again = _first_fit(task, fit.predicting.structure._replace(trend=0), fit.order)
    if not again or again.simulating.cost >= fit.simulating.cost:
        return None
    predicting = _predicting(task.record, again.simulating, None)
    again = climbed(task, again._replace(predicting=predicting))
    to_beat = min(fit.evidence, min(each.evidence for each in lower) + _PLAUSIBLE)
    return again if again.evidence < to_beat else None


def _first_fit(task: Task, structure: Structure, order: int) -> Fit | None:
    record, subspaces, orders, options, *_ = task
    seen = structure.applied(record)
    if not (first := start(seen, subspaces, order, orders, options)):
        return None
    plant, mu, mu_errors = first
    rough = criterion(seen, options)._replace(max_steps=0 if options.plain else _ROUGH_STEPS)
    simulating = Timed(structure, refine(objective(record, structure, rough), plant))
    return Fit(simulating, simulating, mu, mu_errors)


def _lowest_worth_fitting(task: Task, structure: Structure) -> int:
    """On a large record, orders whose first estimates are far from the best are passed over."""
    record, subspaces, orders, options, *_ = task
    if options.plain or options.rule or len(orders) == 1 or record.y.size < _MANY_SAMPLES:
        return orders[0]
    seen, errors = structure.applied(record), []
    for order in orders:
        first = start(seen, subspaces, order, orders, options)
        errors.append(min(first[2].values()) if first else np.inf)
        if min(errors[:-3], default=np.inf) < _FAR * min(errors):
            break
    return orders[max(int(np.argmax(np.array(errors) <= _FAR * min(errors))) - 1, 0)]


def _is_large(task: Task) -> bool:
    (samples, inputs), outputs = task.record.u.shape, task.record.y.shape[1]
    return samples * inputs * outputs**2 > _LARGE


def climbed(task: Task, fit: Fit) -> Fit:
    simulating = fit.simulating
    unexplained = simulating.estimate.mean_square + timing.drift(simulating)
    predicting = timing.climbed(task.record, fit.predicting, task.freedom, unexplained)
    if predicting.structure != simulating.structure:
        predicting = refined(
            task.record, predicting, predicting.estimate.criterion, noises(predicting)
        )
        simulating = refined(task.record, predicting, simulating.estimate.criterion, ())
    return _scored(task, fit._replace(simulating=simulating, predicting=predicting, climbed=True))


def _scored(task: Task, fit: Fit) -> Fit:
    if not task.options.plain:
        fit = fit._replace(evidence=choice.evidence(task.record, fit.predicting))
    return fit._replace(score=_score(task, fit))


def _predicting(record: Record, simulating: Timed, lower: Timed | None) -> Timed:
    """The least prediction error, from this order's model or from the one below it."""
    structure, plant = simulating.structure, simulating.estimate.plant
    how = simulating.estimate.criterion._replace(coloured=True, max_steps=_ROUGH_STEPS)
    goal = objective(record, structure, how)
    if lower is None:
        best = refine(goal, plant, noises(simulating))
    else:
        noise, grown = lower.estimate.point.noise, _grown(lower.estimate.plant, record.pace)
        best = refine(goal, plant, noise)
        best = min(best, refine(goal, grown, noise, best.cost), key=lambda each: each.cost)
    timed = Timed(structure, best)
    return refined(record, timed, how._replace(max_steps=20), noises(timed))


def noises(timed: Timed) -> list[Arma]:
    """For each output, the noise of least BIC."""
    experiment = timed.estimate.objective.experiment
    return [fitted.noise for fitted in of_each(timed.estimate.point.error, experiment)]


def _grown(plant: Plant, pace: int) -> Plant:
    """With one more state, which has next to no effect yet."""
    pole, draw = 0.5 ** (1 / pace), np.random.default_rng(plant.order).standard_normal
    (A, B, C, D), size = plant, 0.03 * np.sqrt(1 - pole)
    B, C = np.vstack([B, size * draw(B.shape[1])]), np.column_stack([C, size * draw(len(C))])
    return Plant(scipy.linalg.block_diag(A, pole), B, C, D)


def _score(task: Task, fit: Fit) -> float:
    record, options = task.record, task.options
    timed = fit.predicting if options.refine == "prediction" else fit.simulating
    estimate, entries = timed.estimate, choice.entries_of_a_state(record, timed)
    count = int(estimate.objective.counts.sum())
    if task.held_out is not None:
        return min(map(task.held_out, (fit.simulating, fit.predicting)))
    if options.rule is not None:
        free = entries * fit.order + sum(estimate.objective.noise_sizes(estimate.point))
        variances = estimate.objective.variances(estimate.point)
        return choice.information_criterion(options.rule, variances, free, count)
    if not options.plain:
        return fit.evidence
    # What BIC charges beyond the expected error, which like AIC overfits short records.
    cost = max(entries * (np.log(count) - 2) / (2 * count), choice.LEAST_COST_OF_A_STATE)
    return np.log(np.sqrt(choice.expected_variances(record, timed)).mean()) + cost * fit.order
