"""weight max |x|."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn import checks
from jaxnn.functions.l1 import clip_magnitude
from jaxnn.functions.norm import Norm
from jaxnn.linalg import tree
from jaxnn.linalg.sorting import water_level


class LInf(Norm):
    """weight max |x|, over every entry of a pytree."""

    def __init__(self, weight: ArrayLike = 1.0):
        self.weight = checks.weight(weight, "weight")

    def value(self, x: PyTree) -> Array:
        return self.weight * tree.largest(jax.tree.map(jnp.abs, x))

    def clip(self, y: PyTree, scale: tree.Scalar) -> PyTree:
        sizes = jnp.concatenate([jnp.abs(leaf).ravel() for leaf in jax.tree.leaves(y)])
        level = jnp.maximum(water_level(sizes, scale * self.weight), 0)
        return jax.tree.map(
            lambda leaf: jnp.where(level > 0, leaf - clip_magnitude(leaf, level), leaf), y
        )

    def dual_norm(self, y: PyTree) -> Array:
        return tree.ratio(tree.total(jax.tree.map(jnp.abs, y)), self.weight)
