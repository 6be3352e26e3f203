"""A matrix held in full."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn import checks
from jaxnn.linalg.spectral import spectral_norm
from jaxnn.linalg.tree import matmul
from jaxnn.operators.base import Operator


class Dense(Operator):
    """x ↦ matrix @ x, for a vector or a matrix x."""

    matrix: Array

    def __init__(self, matrix: ArrayLike):
        self.matrix = checks.matrix(matrix, "A")

    def __call__(self, x: Array) -> Array:
        return matmul(self.matrix, x)

    def adjoint(self, y: Array) -> Array:
        # Multiplying from the left reads the matrix in place, where Aᵀ y would copy it.
        return jnp.conj(matmul(jnp.conj(y).T, self.matrix)).T

    def norm_bound(self) -> Array:
        return spectral_norm(self.matrix)

    def input_like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.matrix.shape[1:], self.matrix.dtype)
