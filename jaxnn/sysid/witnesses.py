"""The models that the record cannot rule out, each with the covariance of its entries."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.descent import MIN_DAMPING, Estimate, refine, solve_definite
from jaxnn.sysid.refinement.timing import Timed, moved, objective, refined
from jaxnn.sysid.search.found import Model
from jaxnn.sysid.search.orders import noises
from jaxnn.sysid.shared.plant import Plant, radius

# A model with less than this share of the likeliest one's weight is left out.
_LEAST_WEIGHT = 0.02
# A delay is followed until the log-likelihood has fallen by this much: beyond a level of 0.999.
_UNLIKELY = 5.5
# A plant that seemed at rest may have been settling by too little to show. So it is allowed a small
# initial state, which scales with this share of its slowest time constant.
_UNREST = 0.04


class Witness(NamedTuple):
    weight: float
    model: Model
    axes: np.ndarray  # a row for each direction, one standard deviation long


class Study(NamedTuple):
    witnesses: list[Witness]
    # Structures, each with how much less likely it is than the best, in logarithms.
    structures: list[tuple[float, Structure]]


def study(record: Record, candidates: Sequence[tuple[Model, float]], free_delays: bool) -> Study:
    """`candidates` are models with their evidence."""
    likeliest, least = min(candidates, key=lambda candidate: candidate[1])
    slowest = 1 / max(1 - radius(likeliest.plant.A), 1 / len(record.y))
    record = record._replace(unrest=_UNREST * slowest)
    excesses = [0.0 if evidence == least else evidence - least for _, evidence in candidates]
    witnesses, structures = [], []
    for (model, _), excess in zip(candidates, excesses, strict=True):
        # BIC drops a weak state that is real, so the next order counts for more than it says.
        power = 0.5 if model.plant.order == likeliest.plant.order + 1 else 2
        if (weight := (1 + excess) ** -power) < _LEAST_WEIGHT:
            continue
        timed = predicting(record, model, converge=not model.criterion.coloured)
        witnesses.append(witness(timed, weight))
        structures.append((2 * np.log1p(excess), model.structure))
        if not excess and free_delays:
            for loss, other in _other_delays(record, timed):
                structures.append((loss, other.structure))
                if np.exp(-loss) > _LEAST_WEIGHT:
                    witnesses.append(witness(other, min(np.exp(-loss), 1)))
    return Study(witnesses, structures)


def predicting(record: Record, model: Model, converge: bool) -> Timed:
    """A model with its noise. With `converge`, it moves to the least prediction error."""
    criterion = model.criterion._replace(coloured=True, max_steps=0)
    goal = objective(record, model.structure, criterion)
    timed = Timed(model.structure, refine(goal, model.plant, model.noise))
    if model.criterion.coloured and not converge:
        return timed
    return refined(record, timed, criterion._replace(max_steps=20 * converge), noises(timed))


def witness(timed: Timed, weight: float) -> Witness:
    plant = timed.estimate.plant
    # A change of basis changes nothing, so the data say nothing of it.
    moves = scipy.linalg.null_space(_changes_of_basis(plant).T)
    variances, directions = np.linalg.eigh(moves.T @ _covariance(timed.estimate) @ moves)
    axes = (moves @ directions * np.sqrt(np.maximum(variances, 0))).T
    return Witness(weight, Model.of(timed), axes[variances > 0])


def _other_delays(record: Record, best: Timed) -> Iterator[tuple[float, Timed]]:
    """In each direction from each delay, by steps that grow, while the fit is nearly as good."""
    for channel in np.flatnonzero(np.ptp(record.u, axis=0)).tolist():
        delay = best.structure.delays[channel]
        for sign in (-1, 1):
            last, distance = best, 1
            while 0 <= delay + sign * distance <= max(record.lengths) // 2:
                direct = best.structure.direct[channel]
                structure = best.structure.changed(channel, delay + sign * distance, direct)
                last = moved(record, last, structure, best.cost + 2 * _UNLIKELY, reach=0.3)
                if (loss := last.estimate.cost - best.estimate.cost) > _UNLIKELY:
                    break
                yield loss, last
                distance += max(distance // 2, 1)


def _covariance(estimate: Estimate) -> np.ndarray:
    """Of the plant's entries: a sandwich, as the fit ignores how the outputs' noises correlate."""
    goal, point = estimate
    _, prior = goal.prior(point)
    information = prior + MIN_DAMPING * np.eye(len(prior))
    scatter = information.copy()
    for block in goal.sensitivities(point, goal.counts):
        whites = np.array([rows[-1] for _, rows in block])
        products = whites @ whites.T
        sizes = np.sqrt(np.diag(products)) + 1e-300
        for i, (left, rows) in enumerate(block):
            for j, (right, columns) in enumerate(block[: i + 1]):
                product, places = rows[:-1] @ columns[:-1].T, np.ix_(left[:-1], right[:-1])
                if i == j:
                    information[places] += product
                    scatter[places] += product
                    continue
                product *= products[i, j] / sizes[i] / sizes[j]
                scatter[places] += product
                scatter.T[places] += product
    plant, count = estimate.plant, goal.counts.sum()
    entries = sum(M.size for M in plant)
    inverse = solve_definite(information, np.eye(len(information))[:, :entries])
    spare = max(count - (len(information) - plant.order**2), 1)
    covariance = inverse.T @ scatter @ inverse * count / spare
    # The entries of D that the structure leaves out are zero for certain.
    used = np.tile(goal.drive.direct.any(axis=0), len(plant.C))
    used = np.r_[np.ones(entries - used.size), used]
    return covariance * np.outer(used, used)


def _changes_of_basis(plant: Plant) -> np.ndarray:
    """How the entries move with each entry of a small change of basis."""
    (A, B, C, D), identity = plant, np.eye(plant.order)
    return np.vstack(
        [
            np.kron(identity, A.T) - np.kron(A, identity),
            np.kron(identity, B.T),
            -np.kron(C, identity),
            np.zeros((D.size, A.size)),
        ]
    )
