"""weight ‖X Π‖_*."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, tree
from jaxnn.functions.base import Function, SpectralThreshold
from jaxnn.functions.norm import Norm
from jaxnn.linalg import lanczos, leading, spectral
from jaxnn.linalg.rowspace import project_on, row_basis


class NuclearNorm(Norm):
    """`weight ‖X Π‖_*`, the sum of the singular values of X Π, for X of shape (m, n).

    Its prox lowers each of them by step × weight, down to zero.

    Args:
        weight: One number, 0 or more.
        ignore: Shape (k, n), of any rank. Π projects off its row space, and is never formed. None
            makes Π the identity.
    """

    basis: Array | None
    """Orthonormal rows that span those of `ignore`, padded with rows of zeros; or None."""

    def __init__(self, weight: ArrayLike = 1.0, *, ignore: ArrayLike | None = None):
        self.weight = checks.weight(weight, "weight")
        self.basis = None if ignore is None else row_basis(checks.matrix(ignore, "ignore"))

    def _check(self, x: Array) -> None:
        checks.one_array(x, self, ndim=2)
        if self.basis is not None and self.basis.shape[1] != x.shape[1]:
            raise ValueError(f"`ignore` has {self.basis.shape[1]} columns and X has {x.shape[1]}.")

    def _counted(self, x: Array) -> Array:
        return x if self.basis is None else x - project_on(x, self.basis)

    def value(self, x: Array) -> Array:
        counted = self._counted(x)
        if tree.real_dtype(x) != jnp.float64:
            # Long sums of like terms leave a hundred roundings of the ignored part behind.
            counted = self._counted(counted)
        return self.weight * spectral.nuclear_norm(counted)

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        if self.basis is None:
            return spectral.soft_threshold(x, step * self.weight)
        return super().prox(x, step)

    def clip(self, y: Array, scale: tree.Scalar) -> Array:
        return spectral.clip(self._counted(y), scale * self.weight)

    def dual_norm(self, y: Array) -> Array:
        return tree.ratio(spectral.spectral_norm(self._counted(y)), self.weight)

    def flat_part(self, y: Array) -> Array:
        return jnp.where(self.weight == 0, y, y - self._counted(y))

    def _spectral_threshold(self) -> SpectralThreshold:
        return SpectralThreshold(self.weight, self.basis)

    def _rough(self, x: Array) -> Function:
        is_costly = self.basis is None and leading.is_worth_trying(x)
        return _RoughNuclearNorm(self.weight) if is_costly else self


class _RoughNuclearNorm(NuclearNorm):
    def __init__(self, weight: Array):
        self.weight, self.basis = weight, None

    def value(self, x: Array) -> Array:
        return self.weight * lanczos.nuclear_norm(x)

    def conjugate_project(self, y: Array) -> Array:
        return y * jnp.minimum(tree.ratio(self.weight, lanczos.spectral_norm(y), 1), 1)
