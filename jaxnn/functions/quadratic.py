"""Quadratics with a dense Hessian, factorised once."""

import abc

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, tree
from jaxnn._support.rules import with_derivative_of
from jaxnn._support.tree import matmul
from jaxnn.functions.base import Function, Traits
from jaxnn.functions.squared_error import SquaredError
from jaxnn.linalg import graded
from jaxnn.linalg.eigh import eigh
from jaxnn.linalg.gram import hermitian
from jaxnn.linalg.krylov import symmetric_solve


class _Factorised(Function):
    """A quadratic whose Hessian is vectors diag(values) vectorsᴴ, with negligible values zeroed."""

    vectors: Array
    values: Array

    @property
    def traits(self) -> Traits:
        is_square = self.vectors.shape[0] == self.vectors.shape[1]
        return Traits(smooth=True, strongly_convex=is_square, quadratic=True, closed_conjugate=True)

    @abc.abstractmethod
    def hessian_times(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def tilt(self) -> Array:
        """The gradient at zero."""

    def _filter(self, gains: Array, x: Array) -> Array:
        return matmul(self.vectors, tree.scale(gains, matmul(hermitian(self.vectors), x)))

    def _invert(self, y: Array) -> Array:
        invert = lambda y: self._filter(tree.ratio(1.0, self.values), y)
        return symmetric_solve(self.hessian_times, y, invert)

    def anchor(self) -> Array:
        return -self._invert(self.tilt())

    def _check(self, x: Array) -> None:
        if getattr(x, "shape", None) != self.vectors.shape[:1]:
            raise ValueError(f"This {type(self).__name__} takes a vector of {len(self.vectors)}.")

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        def invert(rhs: Array) -> Array:
            gains = jnp.where(self.values > 0, 1 / (1 + step * self.values), 0)
            return self.flat_part(rhs) + self._filter(gains, rhs)

        matvec = lambda z: z + step * self.hessian_times(z)
        return x - symmetric_solve(matvec, step * self.grad(x), invert)

    def lipschitz(self) -> Array:
        leading = self.vectors[:, jnp.argmax(self.values)]
        along = tree.dot(leading, self.hessian_times(leading))
        return with_derivative_of(jnp.max(self.values), along)

    def convexity(self) -> tree.Scalar:
        return jnp.min(self.values) if self.traits.strongly_convex else 0.0

    def conjugate_grad(self, y: Array) -> Array:
        return self._invert(y - self.tilt())

    def conjugate_value(self, y: Array) -> Array:
        x = self.conjugate_grad(y)
        return tree.dot(x, y) - self.value(x)

    def conjugate_prox(self, y: Array, step: tree.Scalar) -> Array:
        # Moreau's identity leaves rounding error outside the conjugate's domain.
        point = super().conjugate_prox(y, step)
        return point - lax.stop_gradient(self.flat_part(self.untilted(point)))

    def conjugate_project(self, y: Array) -> Array:
        return y - self.flat_part(self.untilted(y))

    def untilted(self, y: Array) -> Array:
        # A slope that is only rounding would put zero outside the conjugate's domain.
        tilt = self.tilt()
        slope = self.flat_part(tilt)
        is_rounding = tree.norm(slope) <= tree.eps(tilt) ** 0.75 * tree.norm(tilt)
        return y - jnp.where(is_rounding, 0, slope)

    def flat_part(self, y: Array) -> Array:
        return jnp.where(self.convexity() > 0, 0, y - self._filter(jnp.sign(self.values), y))


class Quadratic(_Factorised):
    """½ xᴴ P x + ⟨q, x⟩ + constant, for x of shape (n,).

    P is factorised once. To change or differentiate it, build the function inside the transformed
    code.

    Args:
        P: Shape (n, n). Only (P + Pᴴ) / 2 counts, which must be positive semidefinite.
        q: One number, or shape (n,).
        constant: One real number.
    """

    P: Array
    q: Array
    constant: Array

    def __init__(self, P: ArrayLike, q: ArrayLike = 0.0, constant: ArrayLike = 0.0):
        P = checks.matrix(P, "P")
        if P.shape[0] != P.shape[1]:
            raise ValueError(f"`P` must be square, but has shape {P.shape}.")
        self.P = (P + hermitian(P)) / 2
        q = checks.broadcasts_to(checks.finite(q, "q"), P.shape[:1], "q")
        self.q = q + jnp.zeros(len(P), P.dtype)
        self.constant = checks.scalar(
            checks.finite(checks.real(constant, "constant"), "constant"), "constant"
        )
        values, self.vectors = eigh(self.P)
        cause = "`P` has a negative eigenvalue, so the function is not convex."
        values = checks.require(values, lambda v: v[0] >= -(tree.eps(P) ** 0.6) * abs(v[-1]), cause)
        values = jnp.where(values > 4 * len(P) * tree.eps(P) * values[-1], values, 0)
        found = graded.with_small_scales(*lax.stop_gradient((self.P, self.vectors, values)))
        self.vectors, self.values = _resolved(*found)

    def hessian_times(self, x: Array) -> Array:
        """P x, for `x` of shape (n,)."""
        return matmul(self.P, x)

    def tilt(self) -> Array:
        return self.q

    def value(self, x: Array) -> Array:
        return tree.dot(x, 0.5 * self.hessian_times(x) + self.q) + self.constant

    def grad(self, x: Array) -> Array:
        return self.hessian_times(x) + self.q


class LeastSquares(_Factorised):
    """½ Σ weights |A x − b|², for x of shape (n,).

    It takes one SVD of A. To change or differentiate A, build the function inside the transformed
    code. For a large A, use `SquaredError(b)` as g, with A as the problem's operator.

    Args:
        A: Shape (m, n), of any rank.
        b: Shape (m,). NaN leaves that row out.
        weights: 0 or more; one number, or shape (m,).
    """

    A: Array
    misfit: SquaredError
    """The loss on A x, which holds `b` and `weights`."""

    def __init__(self, A: ArrayLike, b: ArrayLike, weights: ArrayLike = 1.0):
        self.A, b = checks.matrix(A, "A"), checks.with_gaps(b, "b")
        if b.shape != self.A.shape[:1]:
            raise ValueError(f"`b` has shape {b.shape}, but `A` has {len(self.A)} rows.")
        weights = checks.broadcasts_to(checks.as_array(weights, "weights"), b.shape, "weights")
        self.misfit = SquaredError(b, weights)
        found = graded.of_table(*lax.stop_gradient((self.A, self.misfit.weights)))
        self.vectors, self.values = _resolved(*found)

    def hessian_times(self, x: Array) -> Array:
        """Aᴴ diag(weights) A x, for `x` of shape (n,)."""
        return matmul(hermitian(self.A), self.misfit.weights * matmul(self.A, x))

    def tilt(self) -> Array:
        return -matmul(hermitian(self.A), self.misfit.weights * self.misfit.target)

    def value(self, x: Array) -> Array:
        return self.misfit.value(matmul(self.A, x))

    def grad(self, x: Array) -> Array:
        return matmul(hermitian(self.A), self.misfit.grad(matmul(self.A, x)))


def _resolved(vectors: Array, values: Array, is_resolved: Array) -> tuple[Array, Array]:
    cause = (
        "The scales of the unknowns span more than this precision resolves. Scale the columns, "
        "use float64, or pass `SquaredError(b)` as g with A as the operator, which scales them."
    )
    return vectors, checks.require(values, lambda _: is_resolved, cause)
