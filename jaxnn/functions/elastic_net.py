"""Σ l1 |x| + ½ l2 |x|²."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn import checks
from jaxnn.functions.base import Function, Traits
from jaxnn.functions.l1 import L1
from jaxnn.linalg import tree


class ElasticNet(Function):
    """Σ l1 |x| + ½ l2 |x|², over every entry of a pytree. `l2` is positive; for zero use `L1`."""

    sparse: L1
    l2: Array

    def __init__(self, l1: ArrayLike = 1.0, l2: ArrayLike = 1.0):
        self.sparse, self.l2 = L1(checks.non_negative(l1, "l1")), checks.positive(l2, "l2")

    @property
    def traits(self) -> Traits:
        return Traits(
            strongly_convex=True, separable=True, conjugate_finite=True, closed_conjugate=True
        )

    def _check(self, x: PyTree) -> None:
        checks.fits_leaves(x, l1=self.sparse.weight, l2=self.l2)

    def value(self, x: PyTree) -> Array:
        return self.sparse.value(x) + 0.5 * tree.dot(x, tree.scale(self.l2, x))

    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        return jax.tree.map(lambda leaf: leaf / (1 + step * self.l2), self.sparse.prox(x, step))

    def convexity(self) -> Array:
        return jnp.min(self.l2)

    def conjugate_value(self, y: PyTree) -> Array:
        return 0.5 * tree.dot(self.sparse.prox(y, 1.0), self.conjugate_grad(y))

    def conjugate_grad(self, y: PyTree) -> PyTree:
        return tree.scale(1 / self.l2, self.sparse.prox(y, 1.0))
