"""Σ weight |x|."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn import checks
from jaxnn.functions.base import Function, Traits
from jaxnn.linalg import tree


def clip_magnitude(x: Array, level: tree.Scalar) -> Array:
    """Lower every |entry| above `level` to it. An entry exactly at the level counts as inside."""
    outside = (jnp.abs(x) > level) | (level == 0)
    direction = tree.ratio(x, jnp.abs(x)) if jnp.iscomplexobj(x) else jnp.sign(x)
    return jnp.where(outside, level * direction, x)


class L1(Function):
    """Σ weight |x|, over every entry of a pytree. `weight` broadcasts against each leaf."""

    weight: Array

    def __init__(self, weight: ArrayLike = 1.0):
        self.weight = checks.non_negative(weight, "weight")

    @property
    def traits(self) -> Traits:
        return Traits(separable=True, closed_conjugate=True)

    def bind(self, x: PyTree) -> Self:
        for leaf in jax.tree.leaves(x):
            checks.broadcasts_to(self.weight, leaf.shape, "weight")
        return self

    def value(self, x: PyTree) -> Array:
        return tree.total(jax.tree.map(lambda leaf: self.weight * jnp.abs(leaf), x))

    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        return jax.tree.map(lambda leaf: leaf - clip_magnitude(leaf, step * self.weight), x)

    def conjugate_value(self, y: PyTree) -> Array:
        return tree.scalar_like(0, y)

    def conjugate_prox(self, y: PyTree, step: tree.Scalar) -> PyTree:
        return self.conjugate_project(y)

    def conjugate_project(self, y: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: clip_magnitude(leaf, self.weight), y)

    def flat_part(self, y: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.where(self.weight == 0, leaf, 0), y)

    def conjugate_shrink(self, y: PyTree) -> Array:
        excess = [jnp.max(tree.ratio(jnp.abs(leaf), self.weight)) for leaf in jax.tree.leaves(y)]
        return 1 / jnp.maximum(jnp.max(jnp.stack(excess)), 1)
