"""How well a solution predicts held-out data, by the problem's own loss."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn import functions as fn
from jaxnn._support import tree
from jaxnn.formulation import units
from jaxnn.functions import Function


def as_loss(term: Function) -> Function | None:
    """The term as a weighted sum over samples, if it is one of ours."""
    term = units.folded(term)
    term = term.function if type(term) is fn.Bounded else term
    return term if tree.is_ours(term) and hasattr(term, "weights") else None


def weights_of(loss: Function) -> Array:
    """One for each sample, and zero where it is missing."""
    return loss.weights  # type: ignore[attr-defined]


def weighed(loss: Function, factors: Array) -> Function:
    return eqx.tree_at(weights_of, loss, weights_of(loss) * factors.astype(weights_of(loss).dtype))


def by_sample(mask: Array, loss: Function) -> Array:
    """A mask on y, or on its rows, as one on the weights."""
    shape = weights_of(loss).shape
    if mask.size == weights_of(loss).size:
        return mask.reshape(shape)
    if mask.shape[:1] != shape[:1]:
        raise ValueError(
            f"The problem fits data of shape {shape}, which are not laid out like `y`. "
            "Pass `predict`, a function of (problem, x)."
        )
    rows = mask.reshape(len(mask), -1).any(axis=1)
    return jnp.broadcast_to(rows.reshape(-1, *[1] * (len(shape) - 1)), shape)


def against(loss: Function | None, y: Array) -> Function:
    """The loss for estimates of y itself, whatever the problem made of it."""
    if loss is None:
        return fn.SquaredError(y)
    if not isinstance(loss, fn.SquaredError):
        return loss
    if loss.target.shape != y.shape:
        return fn.SquaredError(y)
    return eqx.tree_at(lambda own: own.target, loss, jnp.where(jnp.isnan(y), 0, y))


def total_and_weight(loss: Function, prediction: PyTree, mask: Array) -> tuple[Array, Array]:
    """The loss summed over the samples of `mask`, and their weight."""
    own = weighed(loss, by_sample(mask, loss))
    total = own.value(prediction)
    if type(loss) is fn.SquaredError:
        total = 2 * total
    return total, jnp.sum(weights_of(own))


def classes_of(loss: Function) -> Array | None:
    """A number for the class of each sample, if the loss is one of classes."""
    return loss.signs if isinstance(loss, fn.Logistic) else None
