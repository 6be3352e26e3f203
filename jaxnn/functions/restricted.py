"""A sum over the entries of a vector, as a function of a few of them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.functions.base import Function
from jaxnn.functions.custom import may_hide_values


class _Restricted(Function):
    whole: Function
    indices: Array
    zeros: Array

    def value(self, x: Array) -> Array:
        return self.whole.value(self.zeros.at[self.indices].set(x))

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        return self.whole.prox(self.zeros.at[self.indices].set(x), step)[self.indices]


def restricted(function: Function, indices: Array, like: Array) -> Function:
    """The function of the entries at `indices`, up to a constant, with the others at zero."""
    if may_hide_values(function):
        return _Restricted(function, indices, jnp.zeros_like(like))
    # The parameters of our sums all broadcast against x.
    return jax.tree.map(lambda own: own[indices] if own.shape == like.shape else own, function)
