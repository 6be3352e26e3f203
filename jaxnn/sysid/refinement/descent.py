"""Regularised fitting to the measured samples: every entry of a model at once.

The cost is half the squared simulation error, whitened by a model of the noise, plus `penalty`
times the sum of the model's Hankel singular values. That sum is the nuclear norm of its Hankel
operator. It does not depend on the state basis, and it grows without bound as a pole nears the
unit circle.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.refinement.noise import Noise
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import MAX_RADIUS, Drive, Plant, blocks, gramian, radius
from jaxnn.sysid.shared.signals import mean_square

_MIN_DAMPING = 1e-2
# The cost is a negative log-posterior, so a gain this small is statistically nothing.
_NEGLIGIBLE_GAIN = 0.05


class Criterion(NamedTuple):
    penalty: float
    # Whether the noise is autoregressive, which makes the cost a one-step prediction error.
    coloured: bool = False
    max_steps: int = 30


# Lightly damped plants need a weak penalty, and short or drifting records a strong one.
_SIMULATION = (Criterion(0.3), Criterion(3.0))
_PREDICTION = (Criterion(0.3, coloured=True),)
CRITERIA = {
    "auto": _SIMULATION + _PREDICTION,
    "simulation": _SIMULATION,
    "prediction": _PREDICTION,
    "none": (Criterion(0.3, max_steps=0),),
}


class Estimate(NamedTuple):
    plant: Plant
    mean_square: np.ndarray  # of each output's simulation error
    information: np.ndarray  # the inverse covariance of the plant's entries
    noise: Noise
    criterion: Criterion


def refine_on(record: Record, start: Plant, criterion: Criterion, options: Options) -> Estimate:
    """`refine` on a record's outputs. Without `stable`, the poles may move a little outwards."""
    limit = 1.0 if options.stable else max(radius(start.A), 1) * 1e3 ** (1 / len(record.y))
    return refine(start, record.drive(), record.y, criterion, limit)


def refine(
    plant: Plant, drive: Drive, y: np.ndarray, criterion: Criterion, limit: float = 1.0
) -> Estimate:
    """Levenberg-Marquardt on every entry, through models whose poles are within `limit`.

    The noise is estimated again from the errors before each step.
    """
    present, parts, penalty = ~np.isnan(y), blocks(*y.shape), criterion.penalty

    def evaluate(plant: Plant) -> _Point:
        plant, values = plant.balanced(limit)
        error = y - plant.simulate(drive)
        return _Point(plant, values, error, [error[part][present[part]] for part in parts])

    point, damping, steps_left = evaluate(plant), 1.0, criterion.max_steps
    while True:
        noise = Noise.of(point.error, criterion.coloured)
        whiteners = [noise.whitener(present[part]) for part in parts]
        slope, curvature = _penalty_model(point, limit)
        information, descent = penalty * curvature, -penalty * slope
        jacobians = point.plant.jacobian(drive)
        for part, W, J, error in zip(parts, whiteners, jacobians, point.packed, strict=True):
            J = W @ J[present[part]]
            information += J.T @ J
            descent += J.T @ (W @ error)
        if steps_left == 0:
            break
        cost = point.cost(whiteners, penalty)
        for attempt in range(16):
            damped = information + damping * 6**attempt * np.eye(len(information))
            moved = point.plant.moved(solve_definite(damped, descent))
            if radius(moved.A) < MAX_RADIUS * limit:
                trial = evaluate(moved)
                gain = cost - trial.cost(whiteners, penalty)
                if gain > 0:
                    break
        else:
            break
        point, damping = trial, max(damping * 6.0 ** (attempt - 1), _MIN_DAMPING)
        steps_left = 0 if gain < _NEGLIGIBLE_GAIN and attempt == 0 else steps_left - 1
    information += _MIN_DAMPING * np.eye(len(information))
    return Estimate(point.plant, mean_square(point.error), information, noise, criterion)


def solve_definite(matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve with a Gram matrix that rounding may have left slightly indefinite."""
    lifted = matrix + np.diag(1e-11 * np.diag(matrix))
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(lifted), rhs)


class _Point(NamedTuple):
    plant: Plant  # balanced
    hankel_values: np.ndarray
    error: np.ndarray
    packed: list[np.ndarray]  # the errors that are present, block by block

    def cost(self, whiteners: list, penalty: float) -> float:
        size = self.hankel_values.sum() + 0.5 * np.sum(self.plant.D**2)
        misfit = sum(np.sum((W @ e) ** 2) for W, e in zip(whiteners, self.packed, strict=True))
        return 0.5 * misfit + penalty * size


def _penalty_model(point: _Point, discount: float) -> tuple[np.ndarray, np.ndarray]:
    """The penalty's gradient, and a block-diagonal Gauss-Newton estimate of its Hessian.

    Half the trace of the two Gramians bounds the nuclear norm, and equals it in a balanced basis.
    """
    A, B, C, D = point.plant
    A, S = A / discount, np.diag(point.hankel_values)
    W, V = gramian(A.T, np.eye(len(A))), gramian(A, np.eye(len(A)))
    slope = np.concatenate(
        [M.ravel() for M in ((W @ A @ S + S @ A @ V) / discount, W @ B, C @ V, D)]
    )
    curvature = scipy.linalg.block_diag(
        np.kron(W, S) + np.kron(S, V),
        np.kron(W, np.eye(B.shape[1])),
        np.kron(np.eye(len(C)), V),
        np.eye(D.size),
    )
    return slope, curvature
