"""weight ‖X Π‖_*."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn import checks
from jaxnn.functions.base import Function, Traits
from jaxnn.linalg import spectral, tree
from jaxnn.linalg.rowspace import project_on, row_basis


class NuclearNorm(Function):
    """weight × the sum of the singular values of a matrix X.

    With `ignore`, a matrix with as many columns as X, the norm is that of X Π, where Π projects
    off the row space of `ignore`. Π is never formed.
    """

    weight: Array
    basis: Array | None

    def __init__(self, weight: ArrayLike = 1.0, *, ignore: ArrayLike | None = None):
        self.weight = checks.scalar(checks.non_negative(weight, "weight"), "weight")
        self.basis = None if ignore is None else row_basis(checks.finite(ignore, "ignore"))

    @property
    def traits(self) -> Traits:
        return Traits(closed_conjugate=True)

    def bind(self, x: Array) -> Self:
        if len(getattr(x, "shape", ())) != 2:
            raise ValueError(f"NuclearNorm takes one matrix, not {x}.")
        return self

    def _counted(self, x: Array) -> Array:
        return x if self.basis is None else x - project_on(x, self.basis)

    def value(self, x: Array) -> Array:
        return self.weight * spectral.nuclear_norm(self._counted(x))

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        if self.basis is None:
            return spectral.soft_threshold(x, step * self.weight)
        return x - spectral.clip(self._counted(x), step * self.weight)

    def conjugate_value(self, y: Array) -> Array:
        return tree.scalar_like(0, y)

    def conjugate_prox(self, y: Array, step: tree.Scalar) -> Array:
        return self.conjugate_project(y)

    def conjugate_project(self, y: Array) -> Array:
        return spectral.clip(self._counted(y), self.weight)

    def flat_part(self, y: Array) -> Array:
        return jnp.where(self.weight == 0, y, y - self._counted(y))

    def conjugate_shrink(self, y: Array) -> Array:
        excess = tree.ratio(spectral.spectral_norm(self._counted(y)), self.weight)
        return 1 / jnp.maximum(excess, 1)
