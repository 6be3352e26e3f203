"""Indicators of sets that linear equations or one inequality define."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, tree
from jaxnn._support.tree import matmul
from jaxnn.functions.base import Traits
from jaxnn.functions.indicator import Indicator
from jaxnn.linalg.gram import gram, hermitian
from jaxnn.linalg.rowspace import row_basis
from jaxnn.operators.arguments import require_shape


@jax.jit
def _with_mask(target: Array) -> tuple[Array, Array]:
    known = ~jnp.isnan(target)
    return jnp.where(known, target, 0), known


class Equal(Indicator):
    """The constraint x = target, on one array.

    Args:
        target: Broadcasts to x.
        missing: Leave x free where `target` is NaN. Otherwise NaN is an error.
    """

    target: Array
    known: Array
    """True where x is held. Elsewhere `target` is stored as zero."""
    missing: bool = eqx.field(static=True)

    def __init__(self, target: ArrayLike = 0.0, *, missing: bool = False):
        target = (checks.with_gaps if missing else checks.finite)(target, "target")
        self.target, self.known = _with_mask(target) if missing else (target, jnp.asarray(True))
        self.missing = missing

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        whole = not self.missing
        separable = Indicator.traits.replace(separable=True)
        return separable.replace(conjugate_finite=whole, conjugate_quadratic=whole)

    def anchor(self) -> Array | None:
        return self.target if self.target.ndim else None

    def _check(self, x: Array) -> None:
        checks.one_array(x, self)
        checks.fits_leaves(x, target=self.target)

    def project(self, x: Array) -> Array:
        return jnp.where(self.known, self.target, x)

    def conjugate_value(self, y: Array) -> Array:
        return tree.dot(self.target, y)

    def conjugate_project(self, y: Array) -> Array:
        return jnp.where(self.known, y, 0)

    def flat_part(self, y: Array) -> Array:
        return jnp.where(self.known, 0, y)


@jax.jit
def _least_norm_solution(A: Array, b: Array) -> tuple[Array, Array, Array]:
    """A basis of the rows, the least-norm solution, and its relative residual."""
    basis = row_basis(A)
    balance = tree.ratio(1.0, jnp.linalg.norm(jax.lax.stop_gradient(A), axis=1), 1.0)
    A, b = (balance * A.T).T, (balance * b.T).T
    # In this basis the columns are orthogonal, so the normal equations are nearly diagonal.
    reduced = matmul(basis, hermitian(A))
    normal = gram(reduced)
    normal = normal + jnp.diag(jnp.diagonal(normal) == 0)
    x = jnp.zeros((A.shape[1], *b.shape[1:]), jnp.result_type(A, b))
    for _ in range(2):
        step = jnp.linalg.solve(normal, matmul(reduced, b - matmul(A, x)))
        x = x + matmul(hermitian(basis), step)
    return basis, x, tree.ratio(tree.norm(matmul(A, x) - b), tree.norm(b))


class AffineSet(Indicator):
    """The constraint A x = b, for x of shape (n,) or (n, k). A is factorised once.

    Args:
        A: Shape (m, n), of any rank.
        b: Shape (m,) or (m, k). It is an error if no x gives it.
    """

    basis: Array
    """Orthonormal rows that span those of A, padded with rows of zeros."""
    point: Array
    """The solution of least norm."""

    def __init__(self, A: ArrayLike, b: ArrayLike):
        A, b = checks.matrix(A, "A"), checks.finite(b, "b")
        if b.ndim not in (1, 2) or len(b) != len(A):
            raise ValueError(f"`b` has shape {b.shape}, but `A` has {len(A)} rows.")
        self.basis, point, residual = _least_norm_solution(A, b)
        message = "`A` x = `b` has no solution, so the set is empty. Drop the rows that conflict."
        residual = checks.require(
            jax.lax.stop_gradient(residual), lambda size: size <= tree.eps((A, b)) ** 0.5, message
        )
        self.point = point + 0 * residual

    def anchor(self) -> Array:
        return self.point

    def _check(self, x: Array) -> None:
        require_shape(x, self.point.shape, "This AffineSet")

    def flat_part(self, y: Array) -> Array:
        return y - self.conjugate_project(y)

    def project(self, x: Array) -> Array:
        return self.point + self.flat_part(x)

    def conjugate_value(self, y: Array) -> Array:
        return tree.dot(self.point, y)

    def conjugate_project(self, y: Array) -> Array:
        return matmul(hermitian(self.basis), matmul(self.basis, y))


class HalfSpace(Indicator):
    """The constraint ⟨normal, x⟩ ≤ offset, on one array. Both are stored divided by ‖normal‖.

    Args:
        normal: Of the shape of x, and not all zero.
        offset: One real number.
    """

    normal: Array
    offset: Array

    def __init__(self, normal: ArrayLike, offset: ArrayLike = 0.0):
        message = "`normal` must not be zero."
        normal = checks.require(checks.finite(normal, "normal"), lambda a: (a != 0).any(), message)
        offset = checks.scalar(checks.finite(checks.real(offset, "offset"), "offset"), "offset")
        self.normal, self.offset = normal / tree.norm(normal), offset / tree.norm(normal)

    def anchor(self) -> Array:
        return self.offset * self.normal

    def _check(self, x: Array) -> None:
        if getattr(x, "shape", None) != self.normal.shape:
            raise ValueError(f"`normal` has shape {self.normal.shape}, which x must share.")

    def project(self, x: Array) -> Array:
        return x - jax.nn.relu(tree.dot(self.normal, x) - self.offset) * self.normal

    def conjugate_value(self, y: Array) -> Array:
        return self.offset * tree.dot(self.normal, y)

    def conjugate_project(self, y: Array) -> Array:
        return jax.nn.relu(tree.dot(self.normal, y)) * self.normal

    def flat_part(self, y: Array) -> Array:
        return y - tree.dot(self.normal, y) * self.normal
