"""Moving each input's delay and direct term, and the drift's degree, while the fit gains."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.descent import Criterion, Estimate, Objective, refine
from jaxnn.sysid.refinement.noise import Arma, of_each
from jaxnn.sysid.shared.plant import Plant

_TRIAL_STEPS = 4
_MAX_ROUNDS = 6
# Any further step gains a little, whatever the structure.
_LEAST_GAIN = 0.2
_EXACT = 1e-3
_TRENDS = (0, 1, 3, 5)
_SAMPLES_TO_AN_ENTRY = 20
_SETTLING = Criterion(0.3, max_steps=1)


class Freedom(NamedTuple):
    """What a search may change."""

    delays: bool
    feedback: tuple[bool, ...]  # whether each input answers the outputs


class Timed(NamedTuple):
    structure: Structure
    estimate: Estimate

    @property
    def cost(self) -> float:
        return self.estimate.cost + charge(self.structure, self.estimate.objective)


def objective(record: Record, structure: Structure, criterion: Criterion) -> Objective:
    seen = structure.applied(record)
    return Objective(seen.drive(), seen.y, seen.experiment, criterion)


def refined(
    record: Record, start: Timed, criterion: Criterion, noise: Sequence[Arma] | None = None
) -> Timed:
    """With the noise of `start`, unless another is given."""
    goal = objective(record, start.structure, criterion)
    noise = start.estimate.point.noise if noise is None else noise
    return start._replace(estimate=refine(goal, start.estimate.plant, noise))


def charge(structure: Structure, goal: Objective) -> float:
    """As in BIC for each parameter, but as in AIC for a direct term's further outputs."""
    each, outputs = np.log(goal.counts.sum()) / 2, len(goal.counts)
    driving = len(structure.delays) + outputs * structure.predictor
    constants = outputs * (goal.drive.direct.shape[1] - driving) + structure.push
    # A trend can cancel a slow mode on the record and not after it, so it costs half as much again.
    constants += outputs * structure.trend / 2
    counted = np.count_nonzero(structure.delays) + sum(structure.direct) + constants
    return each * counted + (outputs - 1) * sum(structure.direct)


def climbed(record: Record, start: Timed, freedom: Freedom, unexplained: np.ndarray) -> Timed:
    """The likeliest structure near that of `start`.

    `unexplained` is the variance of each output that a simulation of this order cannot follow.
    """
    for channel in np.flatnonzero(freedom.feedback).tolist():
        # A direct term under feedback has to earn its place anew at each order.
        if start.structure.direct[channel] and not start.structure.delays[channel]:
            without = moved(record, start, start.structure.changed(channel, 0, False), np.inf)
            start = refined(record, without, start.estimate.criterion)
    best, tried = start, {start.structure}
    for _ in range(_MAX_ROUNDS):
        before = best
        for channel in np.flatnonzero(np.ptp(record.u, axis=0)).tolist():
            origin = best
            for structure in _neighbours(origin.structure, channel, freedom):
                # A move that gains is made again, twice as far.
                while structure not in tried and _possible(record, structure):
                    tried.add(structure)
                    structure = structure._replace(barred=best.structure.barred)
                    trial = moved(record, best, structure, best.cost)
                    if trial.cost > best.cost - _LEAST_GAIN:
                        break
                    if freedom.feedback[channel] and _is_controller(trial, origin, channel):
                        barred = best.structure.barred | {channel}
                        best = best._replace(structure=best.structure._replace(barred=barred))
                        break
                    best, delay = trial, structure.delays[channel]
                    further = 2 * delay - origin.structure.delays[channel]
                    structure = structure.changed(channel, further, structure.direct[channel])
        for structure in _other_trends(record, best):
            if structure not in tried:
                tried.add(structure)
                trial = moved(record, best, structure, best.cost)
                best = trial if trial.cost < best.cost and _drifts(trial, unexplained) else best
        if best is before:
            break
        best = refined(record, best, start.estimate.criterion)
    return best


def moved(
    record: Record, start: Timed, structure: Structure, to_beat: float, reach: float = np.inf
) -> Timed:
    """A short refit with another structure, which stops once it cannot beat `to_beat`.

    There is none if it starts further from that than `reach` for each sample.
    """
    criterion = start.estimate.criterion._replace(max_steps=_TRIAL_STEPS)
    goal, noise = objective(record, structure, criterion), start.estimate.point.noise
    width = goal.drive.direct.shape[1]
    points = [goal.at(plant, noise) for plant in _retimed(start, structure, width)]
    first = min((Estimate(goal, point) for point in points), key=lambda each: each.cost)
    if first.cost - to_beat > reach * goal.counts.sum():
        return Timed(structure, first)
    plant = first.plant
    if structure.trend > start.structure.trend:
        # The noise that stood in for the drift would hide what the trend gains.
        point = refine(
            Objective(goal.drive, goal.y, goal.experiment, _SETTLING), plant, noise
        ).point
        noises = of_each(point.error, goal.experiment, [Arma(1, np.zeros(2))] * len(noise))
        rival = goal.at(point.plant, [each.noise for each in noises])
        if goal.cost(rival, goal.counts) < goal.cost(goal.at(plant, noise), goal.counts):
            plant, noise = rival.plant, rival.noise
    return Timed(structure, refine(goal, plant, noise, to_beat - charge(structure, goal)))


def _neighbours(structure: Structure, channel: int, freedom: Freedom) -> Iterator[Structure]:
    delay, direct = structure.delays[channel], structure.direct[channel]
    yield structure.changed(channel, delay, not direct)
    if freedom.delays:
        yield structure.changed(channel, delay - 1, False)
        yield structure.changed(channel, delay + 1, True)
        yield structure.changed(channel, delay + (-1 if direct else 1), direct)


def _other_trends(record: Record, timed: Timed) -> list[Structure]:
    structure, (_, B, C, _) = timed.structure, timed.estimate.plant
    if not record.offset or structure.push or structure.predictor:
        return []
    # With few samples to each parameter, a trend only helps the plant to fit the noise.
    entries = B.size + C.size + len(C) * sum(structure.direct)
    ample = timed.estimate.objective.counts.sum() >= _SAMPLES_TO_AN_ENTRY * entries
    most = min(record.lengths) // 30 if ample else 0
    return [structure._replace(trend=degree) for degree in _TRENDS if degree <= most]


def drift(timed: Timed) -> np.ndarray:
    """The variance of each output's trend."""
    goal, point = timed.estimate
    first = point.plant.D.shape[1] - timed.structure.trend * len(np.unique(goal.experiment))
    return np.var(goal.drive.direct[:, first:] @ point.plant.D[:, first:].T, axis=0)


def _drifts(timed: Timed, unexplained: np.ndarray) -> bool:
    """A faint trend is left to the noise, and one that the plant could explain to the plant.

    That is, unless the trend leaves nothing slow behind.
    """
    size, left = drift(timed), timed.estimate.mean_square
    complete = left < 4 * timed.estimate.objective.variances(timed.estimate.point)
    plain = np.any(size > 2 * left) and np.all((size < 4 * unexplained) | complete)
    return bool(plain or not timed.structure.trend)


def _possible(record: Record, structure: Structure) -> bool:
    return all(0 <= delay <= max(record.lengths) // 2 for delay in structure.delays)


def _is_controller(trial: Timed, origin: Timed, channel: int) -> bool:
    """Negative feedback within a sample passes for a direct term against the plant's own gain."""
    if trial.structure.delays[channel] or not trial.structure.direct[channel]:
        return False
    if trial.structure.predictor or channel in origin.structure.barred:
        return True
    (A, B, C, D), direct = origin.estimate.plant, trial.estimate.plant.D[:, channel]
    settled = np.linalg.pinv(np.eye(len(A)) - A)
    left, right, own = direct @ C @ settled, settled @ B[:, channel], np.eye(B.shape[1])[channel]
    agreement = left @ B[:, channel] + direct @ D[:, channel]
    if agreement >= 0:
        return False
    pairs = (left, right), (left, own), (direct, right)
    slope = np.concatenate([*(np.outer(*pair).ravel() for pair in pairs), 0 * D.ravel()])
    before, after = (
        each.estimate.objective.variances(each.estimate.point) for each in (origin, trial)
    )
    # A controller without a moving set point is an exact law, which no plant can rival.
    exact = (after < _EXACT * before).any()
    return bool(exact or agreement**2 > 4 * slope @ origin.estimate.covariance() @ slope)


def _retimed(start: Timed, structure: Structure, width: int) -> Iterator[Plant]:
    """The plant with its response moved in time, and with the same response cut or extended."""
    A, B, C, D = start.estimate.plant
    inputs, D = len(structure.delays), np.pad(D, ((0, 0), (0, width)))[:, :width]
    D[:, :inputs] *= structure.direct
    yield Plant(A, B, C, D)
    shifts = np.subtract(structure.delays, start.structure.delays)
    if shifts.any() and (
        shifts.min() >= 0 or np.abs(np.linalg.eigvals(A)).min() ** -shifts.min() > 1e-2
    ):
        B, D = B.copy(), D.copy()
        for j in np.flatnonzero(shifts):
            if structure.direct[j]:
                D[:, j] = C @ np.linalg.matrix_power(A, shifts[j] - 1) @ B[:, j]
            B[:, j] = np.linalg.matrix_power(A, shifts[j]) @ B[:, j]
        yield Plant(A, B, C, D)
