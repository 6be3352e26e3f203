"""A small table with targets for every loss, and each regression on it written in CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.special

ROWS, FEATURES, CLASSES = 60, 6, 3
GROUPS = np.array([2, 0, 0, 1, 2, 1])
DELTA, L1_RATIO = 0.7, 0.3

_rng = np.random.default_rng(0)
PLAIN = _rng.normal(size=(ROWS, FEATURES)) + 0.5 * _rng.normal(size=(ROWS, 1))
PLAIN *= _rng.random(PLAIN.shape) < 0.7
# Columns in their own units, two of them far from zero, as years and prices are.
RAW = PLAIN * [1e3, 1, 1e-2, 30, 1, 1e4] + [0, 2000, 0, 0, 0, 1e5]
WEIGHTS = _rng.uniform(0.2, 2, ROWS) * (np.arange(ROWS) % 11 != 3)
_scores = PLAIN @ (np.array([[1, -0.8, 0.5, 0, 0, 0.4]]).T * _rng.uniform(-1, 1.5, (6, CLASSES)))
_noisy = _scores + _rng.standard_t(3, _scores.shape)
TARGETS = {
    "squared": _noisy - 5,
    "huber": _noisy + 50,
    "logistic": (_noisy > 0.5).astype(float),
    "poisson": _rng.poisson(np.exp(0.7 * _scores + 0.5)).astype(float),
    "multinomial": np.eye(CLASSES)[np.argmax(_noisy, axis=1)],
}


def targets(loss, penalty):
    is_wide = loss == "multinomial" or penalty == "multi_task"
    return TARGETS[loss] if is_wide else TARGETS[loss][:, 0]


def options(loss, penalty):
    chosen = {"loss": loss, "penalty": penalty}
    chosen |= {"delta": DELTA} if loss == "huber" else {}
    chosen |= {"l1_ratio": L1_RATIO} if penalty in ("elastic_net", "sparse_group") else {}
    return chosen | ({"groups": GROUPS} if "group" in penalty else {})


def _losses(loss, y, fit, delta, quantile):
    match loss:
        case "squared":
            return cp.square(fit - y) / 2
        case "huber":
            return cp.huber(fit - y, delta) / 2
        case "logistic":
            return cp.logistic(fit) - cp.multiply(y, fit)
        case "poisson":
            return cp.exp(fit) - cp.multiply(y, fit) + scipy.special.xlogy(y, y) - y
        case "multinomial":
            return cp.log_sum_exp(fit, axis=1, keepdims=True) / y.shape[1] - cp.multiply(y, fit)
    return cp.maximum(quantile * (y - fit), (quantile - 1) * (y - fit))


def _penalty(penalty, x, l1_ratio):
    l1, l2 = cp.sum(cp.abs(x)), cp.norm(cp.vec(x, "C"))
    other = cp.sum_squares(x) / 2 if penalty == "elastic_net" else l2
    return {"l1": l1, "group": l2, "multi_task": l2}.get(
        penalty, l1_ratio * l1 + (1 - l1_ratio) * other
    )


def oracle(
    A, y, mu, *, loss, penalty="l1", intercept=True, weights=1.0, positive=False, groups=None,
    l1_ratio=0.5, delta=1.0, quantile=0.5,
):  # fmt: skip
    """The optimum and the fitted values. The solver is given standardised columns."""
    y = y.reshape(len(y), -1)
    weights = np.reshape(weights, (-1, 1)) * ~np.isnan(y)
    z, level = cp.Variable((A.shape[1], y.shape[1])), cp.Variable((1, y.shape[1]))
    centred = A - intercept * A.mean(axis=0)
    spread = np.sqrt(np.mean(centred**2, axis=0))
    x = cp.multiply(z, 1 / spread[:, None])
    fit = centred / spread @ z + intercept * np.ones((len(A), 1)) @ level
    objective = cp.sum(cp.multiply(weights, _losses(loss, np.nan_to_num(y), fit, delta, quantile)))
    constraints = [z >= 0] if positive else []
    labels = np.arange(A.shape[1]) if groups is None else groups
    for label, weight in enumerate(np.broadcast_to(mu, labels.max() + 1)):
        rows = np.flatnonzero(labels == label)
        if weight == np.inf:
            constraints.append(z[rows] == 0)
        elif weight > 0:
            objective += weight * _penalty(penalty, x[rows], l1_ratio)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        problem.solve(cp.CLARABEL, canon_backend="SCIPY")
    if problem.status != cp.OPTIMAL:
        problem.solve(cp.SCS, eps=1e-9, canon_backend="SCIPY")
    return problem.value, fit.value
