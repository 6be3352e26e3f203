"""Regularised output-error fitting: from an estimate of A and C to a whole model.

The cost is ½ Σ (error / noise level)² over the samples that are present, plus `penalty` times the
sum of the model's Hankel singular values. That sum is the nuclear norm of its Hankel operator. It
does not depend on the state basis, and it grows without bound as a pole nears the unit circle.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxnn.sysid.plant import MAX_RADIUS, Plant, gramian, radius

# Errors below this variance, relative to the output's, all count as an exact fit.
NOISE_FLOOR = 1e-10

_MAX_STEPS = 30
_MIN_DAMPING = 1e-2
_MAX_CORRELATION = 0.97
# The cost is a negative log-posterior, so a gain this small is statistically nothing.
_NEGLIGIBLE_GAIN = 0.05


class Estimate(NamedTuple):
    plant: Plant
    mean_square: np.ndarray  # of each output's simulation error
    information: np.ndarray  # the inverse covariance of the plant's entries


def complete(A: np.ndarray, C: np.ndarray, u: np.ndarray, y: np.ndarray) -> tuple[Plant, float]:
    """Fit B, D, x0 and the offset by least squares. Also returns the mean log error variance."""
    width = u.shape[1] + 1
    plant = Plant(A, np.zeros((len(A), width)), C, np.zeros((len(C), width)))
    present = ~np.isnan(y)
    J = plant.linear_jacobian(u)[present]
    entries = solve_definite(J.T @ J + 1e-3 * np.eye(J.shape[1]), J.T @ y[present])
    B, D = np.split(entries, [plant.B.size])
    plant = plant._replace(B=B.reshape(-1, width), D=D.reshape(-1, width))
    mean_square = np.nanmean((y - plant.simulate(u)) ** 2, axis=0)
    return plant, float(np.log(mean_square + NOISE_FLOOR).mean())


def refine(plant: Plant, u: np.ndarray, y: np.ndarray, penalty: float) -> Estimate:
    """Levenberg-Marquardt on every entry, through stable models only.

    The noise levels are estimated again from the errors before each step.
    """
    present = ~np.isnan(y)
    point = _evaluate(plant, u, y)
    damping, steps_left = 1.0, _MAX_STEPS
    while True:
        weights = np.broadcast_to(_weights(point.error), y.shape)[present]
        J = point.plant.jacobian(u)[present]
        J *= weights[:, None]
        slope, curvature = _penalty_model(point)
        information = J.T @ J + penalty * curvature
        if steps_left == 0:
            break
        descent = J.T @ (weights * point.error[present]) - penalty * slope
        cost = point.cost(present, weights, penalty)
        for attempt in range(16):
            damped = information + damping * 6**attempt * np.eye(len(information))
            moved = point.plant.moved(solve_definite(damped, descent))
            if radius(moved.A) < MAX_RADIUS:
                trial = _evaluate(moved, u, y)
                gain = cost - trial.cost(present, weights, penalty)
                if gain > 0:
                    break
        else:
            break
        point, damping = trial, max(damping * 6.0 ** (attempt - 1), _MIN_DAMPING)
        steps_left = 0 if gain < _NEGLIGIBLE_GAIN and attempt == 0 else steps_left - 1
    information += _MIN_DAMPING * np.eye(len(information))
    return Estimate(point.plant, np.nanmean(point.error**2, axis=0), information)


def solve_definite(matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve with a Gram matrix that rounding may have left slightly indefinite."""
    lifted = matrix + np.diag(1e-11 * np.diag(matrix))
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(lifted), rhs)


class _Point(NamedTuple):
    plant: Plant  # balanced
    hankel_values: np.ndarray
    error: np.ndarray

    def cost(self, present: np.ndarray, weights: np.ndarray, penalty: float) -> float:
        size = self.hankel_values.sum() + 0.5 * np.sum(self.plant.D**2)
        return 0.5 * np.sum((weights * self.error[present]) ** 2) + penalty * size


def _evaluate(plant: Plant, u: np.ndarray, y: np.ndarray) -> _Point:
    plant, values = plant.balanced()
    return _Point(plant, values, y - plant.simulate(u))


def _weights(error: np.ndarray) -> np.ndarray:
    """One over each output's noise level, raised by its correlation time.

    Correlated errors hold fewer independent samples than they seem to.
    """
    levels = []
    for channel in error.T:
        e = channel[~np.isnan(channel)]
        variance = np.mean(e**2) + NOISE_FLOOR
        correlation = np.clip(e[1:] @ e[:-1] / (len(e) * variance), 0, _MAX_CORRELATION)
        levels.append(variance * (1 + correlation) / (1 - correlation))
    return 1 / np.sqrt(levels)


def _penalty_model(point: _Point) -> tuple[np.ndarray, np.ndarray]:
    """The penalty's gradient, and a block-diagonal Gauss-Newton estimate of its Hessian.

    Half the trace of the two Gramians bounds the nuclear norm, and equals it in a balanced basis.
    """
    A, B, C, D = point.plant
    S = np.diag(point.hankel_values)
    W, V = gramian(A.T, np.eye(len(A))), gramian(A, np.eye(len(A)))
    slope = np.concatenate([M.ravel() for M in (W @ A @ S + S @ A @ V, W @ B, C @ V, D)])
    curvature = scipy.linalg.block_diag(
        np.kron(W, S) + np.kron(S, V),
        np.kron(W, np.eye(B.shape[1])),
        np.kron(np.eye(len(C)), V),
        np.eye(D.size),
    )
    return slope, curvature
