"""Σ weight |x|."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn import checks
from jaxnn.functions.base import Traits
from jaxnn.functions.norm import Norm
from jaxnn.linalg import tree


def clip_magnitude(x: Array, level: tree.Scalar) -> Array:
    """Lower every |entry| above `level` to it. An entry exactly at the level counts as inside."""
    outside = (jnp.abs(x) > level) | (level == 0)
    direction = tree.ratio(x, jnp.abs(x)) if jnp.iscomplexobj(x) else jnp.sign(x)
    return jnp.where(outside, level * direction, x)


class L1(Norm):
    """Σ weight |x|, over every entry of a pytree. `weight` broadcasts against each leaf."""

    def __init__(self, weight: ArrayLike = 1.0):
        self.weight = checks.non_negative(weight, "weight")

    @property
    def traits(self) -> Traits:
        return Traits(separable=True, closed_conjugate=True)

    def bind(self, x: PyTree) -> Self:
        checks.fits_leaves(x, weight=self.weight)
        return self

    def value(self, x: PyTree) -> Array:
        return tree.total(jax.tree.map(lambda leaf: self.weight * jnp.abs(leaf), x))

    def clip(self, y: PyTree, scale: tree.Scalar) -> PyTree:
        return jax.tree.map(lambda leaf: clip_magnitude(leaf, scale * self.weight), y)

    def dual_norm(self, y: PyTree) -> Array:
        return tree.largest(jax.tree.map(lambda leaf: tree.ratio(jnp.abs(leaf), self.weight), y))
