"""Validation losses for `jaxnn.tune`.

Each returns a criterion: a function from (hyperparameters, init=None) to (loss, solution), which
also works under `jit`, `vmap` and `grad`. The loss is NaN where a solve fails.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree

from jaxnn._support import arrays, checks
from jaxnn.core import scoring, solve
from jaxnn.core.folds import from_labels
from jaxnn.core.solving import check_call
from jaxnn.core.tuning import Criterion
from jaxnn.formulation import Problem, Solution
from jaxnn.formulation.completion import Completion
from jaxnn.functions import Function, Logistic, Multinomial, Pinball, Poisson, SquaredError

__all__ = ["held_out", "k_fold", "sure", "validation"]

MakeProblem = Callable[[PyTree, Array], Problem]
Predict = Callable[[Problem, PyTree], Array]

_QUIET: dict[str, Any] = {"throw": False}


def _scored(loss: Array, solution: Solution) -> tuple[Array, Solution]:
    return loss * jnp.where(jnp.all(solution.converged), 1, jnp.nan), solution


def _predict(problem: Problem, x: PyTree) -> Array:
    """Whatever the problem compares with its data."""
    is_loss = problem.g.traits.smooth or isinstance(scoring.loss_of(problem), Pinball)
    return problem.A(x) if is_loss else x


def _through(whole: Problem) -> Predict:
    """The default, where a fold's own operator may zero what it holds out."""
    return (lambda _, x: whole.A(x)) if scoring.hides_in_the_operator(whole) else _predict


def _as_data(y: ArrayLike) -> Array:
    if arrays.is_sparse(y):
        warnings.warn(
            "`y` is sparse, and the entries that it does not store count as observed zeros. If "
            "they were not observed, pass it in full, with NaN for them.",
            stacklevel=3,
        )
    return checks.with_gaps(y, "y")


def _fit_each(
    make_problem: Callable[[Array], Problem],
    versions: Array,
    init: PyTree,
    shape: tuple[int, ...],
    predict: Predict | None,
    options: dict[str, Any],
) -> tuple[Array, Solution]:
    """Predictions of this shape from each version of the data, in one `vmap`."""

    def fit(data: Array, init: PyTree) -> tuple[Array, Solution]:
        check_call(problem := make_problem(data), None)
        solution = solve(problem, init=init, **_QUIET | options)
        prediction = (predict or _predict)(problem, solution.x)
        scoring.require_prediction(prediction, shape)
        return prediction, solution

    if len(versions) > 1:
        return jax.vmap(fit)(versions, init)
    prediction, solution = fit(versions[0], init)
    return prediction[None], solution


def validation(
    make_problem: Callable[[PyTree], Problem | Completion],
    loss: Callable[[PyTree], Array],
    **options: Any,
) -> Criterion:
    """Your own loss at the solution: `loss(solve(make_problem(hyperparameters)).x)`.

    Args:
        make_problem: Maps the hyperparameters, any pytree, to a problem.
        loss: Maps x to a scalar, and can be differentiated.
        **options: Passed to `solve`.

    Returns:
        The criterion.
    """

    def criterion(hyperparameters: PyTree, init: PyTree = None) -> tuple[Array, Solution]:
        solution = solve(make_problem(hyperparameters), init=init, **_QUIET | options)
        return _scored(loss(solution.x), solution)

    return criterion


def _yardstick(problem: Problem, y: Array) -> Function:
    """Without the problem's sample weights, which may be what is tuned."""
    check_call(problem, None)
    loss = scoring.loss_of(problem) if scoring.fits_g(problem) else None
    if not isinstance(loss, Multinomial | Pinball | Poisson):
        return Logistic(y) if isinstance(problem.g, Logistic) else SquaredError(y)
    seen = scoring.by_sample(~jnp.isnan(y), loss)
    return eqx.tree_at(scoring.weights_of, loss, seen.astype(loss.weights.dtype))


def _hiding(
    make_problem: MakeProblem,
    y: Array,
    masks: np.ndarray,
    predict: Predict | None,
    options: dict,
    of_rows: np.ndarray | None = None,
) -> Criterion:
    """`of_rows` stands in for `masks` where a row of y is one sample."""
    along = lambda masks, y: masks.reshape(*masks.shape, *[1] * (y.ndim + 1 - masks.ndim))
    hidden = (along(masks, y) & ~np.isnan(y)).reshape(len(masks), -1).sum(axis=1)
    if hidden.min() == 0 or hidden.max() == np.sum(~np.isnan(y)):
        raise ValueError("Each split must hold out some of the samples of `y`, and keep some.")

    def criterion(hyperparameters: PyTree, init: PyTree = None) -> tuple[Array, Solution]:
        build = lambda y: make_problem(hyperparameters, y)
        loss = _yardstick(whole := build(y), y)
        by_rows = isinstance(loss, Multinomial) and of_rows is not None
        own = jnp.asarray(of_rows if by_rows else masks)
        data = scoring.traceable(build, y, loss)
        versions = jnp.where(along(own, data), jnp.nan, data)
        shape = jnp.shape(loss.anchor())  # type: ignore[arg-type]
        estimate = predict or _through(whole)
        predictions, solution = _fit_each(build, versions, init, shape, estimate, options)
        totals, weights = jax.vmap(scoring.total_and_weight, (None, 0, 0))(loss, predictions, own)
        return _scored(jnp.sum(totals) / jnp.sum(weights), solution)

    return criterion


def held_out(
    make_problem: MakeProblem,
    y: ArrayLike,
    mask: ArrayLike,
    *,
    predict: Predict | None = None,
    **options: Any,
) -> Criterion:
    """The mean loss on the samples of `y` where `mask` is true.

    The logistic, multinomial, Poisson and pinball losses score themselves, and any other problem is
    scored by the squared error. Every sample counts alike.

    Args:
        make_problem: Maps (hyperparameters, y) to a problem. It gets y with those samples NaN.
        y: The data, (samples, ...). NaN marks a missing entry.
        mask: Booleans shaped like `y`, or (samples,).
        predict: Maps (problem, x) to an estimate of y. None is A x if g holds y, and else x.
        **options: Passed to `solve`.

    Returns:
        The criterion.
    """
    y, mask = _as_data(y), np.asarray(mask)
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
    """The loss of `held_out`, with every sample held out once. The folds are solved in one `vmap`.

    Unlike in `cross_validate`, a fold's weights are not scaled up to those of all the data.

    Args:
        make_problem: Maps (hyperparameters, y) to a problem. It gets y with one fold NaN.
        y: The data, (samples, ...). NaN marks a missing entry.
        folds: Their number, for a seeded random split of the entries of `y`, or of its rows for the
            multinomial loss. Or fold labels, shaped like `y` or (samples,).
        predict: Maps (problem, x) to an estimate of y. None is A x if g holds y, and else x.
        **options: Passed to `solve`.

    Returns:
        The criterion. Its solution has a leading axis of folds.
    """
    y = _as_data(y)
    if np.ndim(folds):
        return _hiding(make_problem, y, from_labels(folds, y.shape), predict, options)
    count = checks.integer(folds, "folds", least=2)

    def dealt(shape: tuple[int, ...]) -> np.ndarray:
        labels = np.random.default_rng(0).permutation(math.prod(shape)).reshape(shape) % count
        return from_labels(labels, shape)

    return _hiding(make_problem, y, dealt(y.shape), predict, options, dealt(y.shape[:1]))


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
    """Stein's unbiased estimate of the mean squared error of an estimate ŷ from n noisy entries.

        ‖ŷ − y‖² / n + sigma² (2 df / n − 1),    df = trace(∂ŷ / ∂y)

    The degrees of freedom come from finite differences along random directions (Deledalle et al.,
    2014): their exact count is piecewise constant, and would add nothing to the gradient.

    Args:
        make_problem: Maps (hyperparameters, y) to a problem. It also gets y moved along each probe.
        y: Real data of any shape, with no entry missing.
        sigma: The standard deviation of their white noise, one number.
        probes: How many directions. Each costs one more solve.
        key: Draws the directions. None is `jax.random.key(0)`.
        predict: Maps (problem, x) to ŷ. None is A x if g is a loss, and else x.
        **options: Passed to `solve`.

    Returns:
        The criterion. Its solution has a leading axis of 1 + `probes`, with that for `y` first.
    """
    y = checks.finite(checks.real(y, "y"), "y")
    sigma = checks.scalar(checks.positive(sigma, "sigma"), "sigma").astype(y.dtype)
    key = jax.random.key(0) if key is None else key
    directions = jax.random.normal(key, (checks.integer(probes, "probes"), *y.shape), y.dtype)
    length = 2 * sigma / y.size**0.3
    versions = jnp.concatenate([y[None], y + length * directions])

    def criterion(hyperparameters: PyTree, init: PyTree = None) -> tuple[Array, Solution]:
        build = lambda y: make_problem(hyperparameters, y)
        estimates, solution = _fit_each(build, versions, init, y.shape, predict, options)
        freedom = jnp.mean(directions * (estimates[1:] - estimates[0])) / length
        return _scored(jnp.mean((estimates[0] - y) ** 2) + sigma**2 * (2 * freedom - 1), solution)

    return criterion
