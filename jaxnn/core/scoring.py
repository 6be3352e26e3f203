"""How well a solution predicts held-out data, by the problem's own loss."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn import functions as fn
from jaxnn._support import tree
from jaxnn.formulation import Problem, units
from jaxnn.functions import Function

_LOSSES = (fn.SquaredError, fn.Huber, fn.Logistic, fn.Multinomial, fn.Poisson, fn.Pinball)
# These are half of what is reported: the squared error, and the deviance.
_HALVED = (fn.SquaredError, fn.Poisson)


def fits_g(problem: Problem) -> bool:
    """Whether g holds the data, and not f."""
    return problem.g.anchor() is not None or problem.f.anchor() is None


def loss_of(problem: Problem) -> Function | None:
    """The term that holds the data, if it is one of our weighted sums over samples."""
    term = units.folded(problem.g if fits_g(problem) else problem.f)
    term = term.function if type(term) is fn.Bounded else term
    return term if type(term) in _LOSSES and term.anchor() is not None else None


def fitted(problem: Problem, x: PyTree) -> PyTree:
    """What that term compares with the data."""
    return problem.A(x) if fits_g(problem) else x


def hides_in_the_operator(problem: Problem) -> bool:
    """Whether g is a constraint on the data. It has no weights, so A masks what is missing."""
    return (
        problem.g.anchor() is not None and not problem.g.traits.finite and loss_of(problem) is None
    )


def against(loss: Function | None, y: Array) -> Function:
    """The loss for estimates of y itself, whatever the problem made of it."""
    if not isinstance(loss, fn.SquaredError | fn.Pinball):
        return fn.SquaredError(y) if loss is None else loss
    if loss.target.shape != y.shape:
        return fn.SquaredError(y)
    loss = eqx.tree_at(lambda own: own.target, loss, jnp.where(jnp.isnan(y), 0, y))
    return weighed(loss, ~jnp.isnan(y))


def weights_of(loss: Any) -> Array:
    """One for each sample, and zero where it is missing."""
    return loss.weights


def weighed(loss: Function, factors: Array) -> Function:
    weights = weights_of(loss)
    return eqx.tree_at(weights_of, loss, weights * factors.astype(weights.dtype))


def by_sample(mask: Array, loss: Function) -> Array:
    """A mask on y, or on its rows, as one on the weights."""
    shape = weights_of(loss).shape
    if mask.size == weights_of(loss).size:
        return mask.reshape(shape)
    if mask.shape[:1] != shape[:1]:
        raise ValueError(
            f"The problem fits data of shape {shape}, which are not laid out like `y`. "
            "Pass `predict`, a function of (problem, x) that estimates `y`."
        )
    rows = mask.reshape(len(mask), -1).any(axis=1)
    return jnp.broadcast_to(rows.reshape(-1, *[1] * (len(shape) - 1)), shape)


def total_and_weight(loss: Function, prediction: PyTree, mask: Array) -> tuple[Array, Array]:
    """The loss summed over the samples of `mask`, and their weight."""
    own = weighed(loss, by_sample(mask, loss))
    return (2 if type(loss) in _HALVED else 1) * own.value(prediction), jnp.sum(weights_of(own))


def require_prediction(prediction: PyTree, shape: tuple[int, ...]) -> None:
    if tree.shapes(prediction) != shape:
        raise ValueError(
            f"The solution predicts shape {tree.shapes(prediction)}, but `y` has {shape}. "
            "Pass `predict`, a function of (problem, x)."
        )


def memberships(loss: Function) -> Array | None:
    """For a loss on classes, each row's share in each class."""
    if isinstance(loss, fn.Multinomial):
        return loss.targets
    if isinstance(loss, fn.Logistic) and loss.signs.size == len(loss.signs):
        return (loss.signs.reshape(-1, 1) == jnp.array([-1, 1], loss.signs.dtype)).astype(float)
    return None


def traceable(build: Callable[[Array], Problem], y: Array, loss: Function | None) -> Array:
    """y, or a column for each class if `build` cannot count the classes of traced labels."""
    if not isinstance(loss, fn.Multinomial) or y.ndim != 1:
        return y
    try:
        eqx.filter_eval_shape(lambda: jax.vmap(lambda y: build(y).g)(y[None]))
    except ValueError:
        return jnp.where(jnp.isnan(y)[:, None], jnp.nan, loss.targets)
    return y
