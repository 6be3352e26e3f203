"""Weights on both sides of a matrix."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn import checks
from jaxnn.linalg import tree
from jaxnn.linalg.gram import hermitian
from jaxnn.linalg.spectral import spectral_norm
from jaxnn.linalg.tree import matmul
from jaxnn.operators.base import Operator


class Weights(Operator):
    """X ↦ left @ X @ right; None is the identity. L H(x) R is `Weights(L, R) @ Hankel(...)`."""

    left: Array | None
    right: Array | None

    def __init__(self, left: ArrayLike | None = None, right: ArrayLike | None = None):
        self.left = None if left is None else checks.matrix(left, "left")
        self.right = None if right is None else checks.matrix(right, "right")

    def __call__(self, x: Array) -> Array:
        x = jnp.asarray(x) if self.left is None else matmul(self.left, x)
        return x if self.right is None else matmul(x, self.right)

    def adjoint(self, y: Array) -> Array:
        y = y if self.right is None else matmul(y, hermitian(self.right))
        return y if self.left is None else matmul(hermitian(self.left), y)

    def norm_bound(self) -> tree.Scalar:
        left, right = (1.0 if M is None else spectral_norm(M) for M in (self.left, self.right))
        return left * right
