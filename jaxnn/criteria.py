"""Validation losses for `jaxnn.tune`.

Each returns a function from (hyperparameters, init=None) to (loss, solution), which also works
under `jit`, `vmap` and `grad`. The loss is NaN where a solve fails. Other keyword arguments go to
`solve`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree

from jaxnn._support import checks, tree
from jaxnn.core import solve
from jaxnn.core.tuning import Criterion
from jaxnn.formulation import Problem, Solution
from jaxnn.functions import Logistic, SquaredError

__all__ = ["held_out", "k_fold", "sure", "validation"]

MakeProblem = Callable[[PyTree, Array], Problem]
Predict = Callable[[Problem, PyTree], Array]

_QUIET: dict[str, Any] = {"throw": False}


def _scored(loss: Array, solution: Solution) -> tuple[Array, Solution]:
    return loss * jnp.where(jnp.all(solution.converged), 1, jnp.nan), solution


def _predict(problem: Problem, x: PyTree) -> Array:
    """Whatever the problem compares with its data."""
    return problem.A(x) if problem.g.traits.smooth else x


def _fit_each(
    make_problem: MakeProblem, versions: Array, predict: Predict | None, options: dict[str, Any]
) -> Callable[[PyTree, PyTree], tuple[Array, Solution]]:
    """Predictions from each version of the data, in one `vmap`."""

    def fit(hyperparameters: PyTree, data: Array, init: PyTree) -> tuple[Array, Solution]:
        problem = make_problem(hyperparameters, data)
        solution = solve(problem, init=init, **_QUIET | options)
        prediction = (predict or _predict)(problem, solution.x)
        if tree.shapes(prediction) != data.shape:
            raise ValueError(
                f"The solution predicts shape {tree.shapes(prediction)}, but `y` has {data.shape}. "
                "Pass `predict`, a function of (problem, x)."
            )
        return prediction, solution

    def fit_all(hyperparameters: PyTree, init: PyTree) -> tuple[Array, Solution]:
        if len(versions) > 1:
            return jax.vmap(fit, (None, 0, 0))(hyperparameters, versions, init)
        prediction, solution = fit(hyperparameters, versions[0], init)
        return prediction[None], solution

    return fit_all


def validation(
    make_problem: Callable[[PyTree], Problem], loss: Callable[[PyTree], Array], **options: Any
) -> Criterion:
    """`loss(x)` at the solution of `make_problem(hyperparameters)`."""

    def criterion(hyperparameters: PyTree, init: PyTree = None) -> tuple[Array, Solution]:
        solution = solve(make_problem(hyperparameters), init=init, **_QUIET | options)
        return _scored(loss(solution.x), solution)

    return criterion


def _hiding(
    make_problem: MakeProblem, y: Array, masks: np.ndarray, predict: Predict | None, options: dict
) -> Criterion:
    masks = masks.reshape(*masks.shape, *[1] * (y.ndim + 1 - masks.ndim)) & ~np.isnan(y)
    hidden = masks.reshape(len(masks), -1).sum(axis=1)
    if hidden.min() == 0 or hidden.max() == np.sum(~np.isnan(y)):
        raise ValueError("Each split must hold out some of the samples of `y`, and keep some.")
    fit = _fit_each(make_problem, jnp.where(masks, jnp.nan, y), predict, options)
    answers = jnp.where(masks, y, jnp.nan)

    def criterion(hyperparameters: PyTree, init: PyTree = None) -> tuple[Array, Solution]:
        predictions, solution = fit(hyperparameters, init)
        if isinstance(make_problem(hyperparameters, y).g, Logistic):
            total = Logistic(answers).value(predictions)
        else:
            total = 2 * SquaredError(answers).value(predictions)
        return _scored(total / int(hidden.sum()), solution)

    return criterion


def held_out(
    make_problem: MakeProblem,
    y: ArrayLike,
    mask: ArrayLike,
    *,
    predict: Predict | None = None,
    **options: Any,
) -> Criterion:
    """The mean squared error, or logistic loss, on the samples of `y` where `mask` is true.

    Args:
        make_problem: Maps (hyperparameters, y) to a problem. It gets y with those samples NaN.
        y: The data.
        mask: Booleans shaped like y, or one for each index of its first axis.
        predict: Maps (problem, x) to an estimate of y. By default A x if g is smooth, else x.
    """
    y, mask = checks.with_gaps(y, "y"), np.asarray(mask)
    if mask.dtype != bool or mask.shape not in (y.shape, y.shape[:1]):
        raise ValueError(f"`mask` must be booleans of shape {y.shape} or {y.shape[:1]}.")
    return _hiding(make_problem, y, mask[None], predict, options)


def k_fold(
    make_problem: MakeProblem,
    y: ArrayLike,
    folds: int | ArrayLike = 5,
    *,
    predict: Predict | None = None,
    **options: Any,
) -> Criterion:
    """As `held_out`, with every sample held out once. The folds are solved in one `vmap`.

    `folds` is their number, for a seeded random split of the entries of y, or a fold label for
    each entry or for each index of the first axis.
    """
    y, labels = checks.with_gaps(y, "y"), np.asarray(folds)
    if not labels.ndim:
        count = checks.integer(folds, "folds", least=2)
        labels = np.random.default_rng(0).permutation(y.size).reshape(y.shape) % count
    if labels.shape not in (y.shape, y.shape[:1]):
        raise ValueError(
            f"`folds` must be a number, or labels of shape {y.shape} or {y.shape[:1]}."
        )
    return _hiding(make_problem, y, np.equal.outer(np.unique(labels), labels), predict, options)


def sure(
    make_problem: MakeProblem,
    y: ArrayLike,
    sigma: ArrayLike,
    *,
    probes: int = 1,
    key: PRNGKeyArray | None = None,
    predict: Predict | None = None,
    **options: Any,
) -> Criterion:
    """Stein's unbiased estimate of the mean squared error, for white noise of deviation `sigma`.

    The degrees of freedom come from finite differences along `probes` random directions (Deledalle
    et al., 2014): their exact count is piecewise constant, and would add nothing to the gradient.
    """
    y = checks.finite(checks.real(y, "y"), "y")
    sigma = checks.scalar(checks.positive(sigma, "sigma"), "sigma").astype(y.dtype)
    key = jax.random.key(0) if key is None else key
    directions = jax.random.normal(key, (checks.integer(probes, "probes"), *y.shape), y.dtype)
    length = 2 * sigma / y.size**0.3
    fit = _fit_each(
        make_problem, jnp.concatenate([y[None], y + length * directions]), predict, options
    )

    def criterion(hyperparameters: PyTree, init: PyTree = None) -> tuple[Array, Solution]:
        estimates, solution = fit(hyperparameters, init)
        freedom = jnp.mean(directions * (estimates[1:] - estimates[0])) / length
        return _scored(jnp.mean((estimates[0] - y) ** 2) + sigma**2 * (2 * freedom - 1), solution)

    return criterion
