"""What every linear map provides."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import tree
from jaxnn.linalg.downdated import Way
from jaxnn.linalg.krylov import largest_eigenvalue
from jaxnn.operators.arguments import as_argument, convert_arguments, in_precision_of
from jaxnn.operators.spectrum import Spectrum


def _prepare(operator: "Operator", x: PyTree, *rest: Any) -> tuple:
    x = as_argument(x)
    return in_precision_of(x, operator), x, *rest


class Operator(eqx.Module):
    """A linear map A between pytrees of arrays. Its parameters are array leaves.

    A subclass needs `__call__`, `adjoint`, and one of `input_like` and `norm_bound`. Its adjoint is
    not checked. Operators combine as `A + B`, `A - B`, `-A`, `A @ B`, and `c * A` for one real c.

    Callers may pass NumPy arrays, lists and numbers. `__call__` and `adjoint`, a subclass's too,
    receive JAX arrays, with the parameters in the precision of their argument.
    """

    # Equinox hashes the fields, and arrays have no hash, so `jax.jit` would refuse the methods.
    __hash__ = object.__hash__
    # NumPy then leaves `array * operator` to `__rmul__`. `algebra` defines the arithmetic.
    __array_ufunc__ = None
    __add__: ClassVar[Callable[["Operator", Any], "Operator"]]
    __neg__: ClassVar[Callable[["Operator"], "Operator"]]
    __mul__: ClassVar[Callable[["Operator", ArrayLike], "Operator"]]
    __matmul__: ClassVar[Callable[["Operator", Any], "Operator"]]

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        convert_arguments(cls, ("__call__", "adjoint"), _prepare)

    @abc.abstractmethod
    def __call__(self, x: PyTree) -> PyTree:
        """A x, in the precision of `x`."""

    @abc.abstractmethod
    def adjoint(self, y: PyTree) -> PyTree:
        """`A* y`, shaped like x, for a `y` shaped like A x: `Re⟨A x, y⟩ = Re⟨x, A* y⟩`."""

    def norm_bound(self) -> tree.Scalar:
        """An upper bound on ‖A‖₂, the largest ‖A x‖ / ‖x‖.

        By default it is an estimate, which needs `input_like`: the root of 1.05 times the largest
        eigenvalue of `A*A` that 50 Lanczos steps find.
        """
        if (like := self.input_like()) is None:
            raise ValueError(f"{type(self).__name__} needs `input_like` to estimate its norm.")
        gram = lambda x: self.adjoint(self(x))
        return tree.safe_sqrt(largest_eigenvalue(gram, eqx.filter_eval_shape(gram, like)))

    def input_like(self) -> PyTree | None:
        """Arrays or `jax.ShapeDtypeStruct`s shaped like x, or None if the map implies no shape."""
        return None

    def bind(self, x: PyTree) -> Self:
        """The operator for arguments shaped like `x`, with closed-over values as leaves."""
        return self

    def gram_diagonal(self) -> tree.Scalar | None:
        """The diagonal of `A*A`, as a number or an array that broadcasts to x.

        None if `A*A` is not known to be diagonal. It spares splitting solvers a linear system.
        """
        return None

    def cogram_diagonal(self) -> tree.Scalar | None:
        """The diagonal of `A A*`, as a number or an array that broadcasts to A x.

        None if `A A*` is not known to be diagonal.
        """
        return None

    def shifted_gram_solve(self, shift: tree.Scalar, x: PyTree) -> PyTree | None:
        """`(shift I + A*A)⁺ x` by a fast transform, or None if the operator has none.

        Args:
            shift: One number, 0 or more.
            x: The right-hand side, shaped like the operator's argument, as the result is.
        """
        return None

    def _gram_spectrum(self) -> Spectrum | None:
        """A*A by frequency, if that is all or most of it."""
        return None

    def _columns_at(self, indices: Array) -> Array | None:
        """Those columns as a matrix, if they are held in full."""
        return None

    def _gram(self, weights: Array) -> Array | None:
        """A* diag(weights) A as a matrix, if the columns are held in full."""
        return None

    def _in_pieces(self, count: int) -> "Operator | None":
        """x ↦ the matrix A x as a tuple of so many blocks of columns, if each is as cheap alone."""
        return None

    def _overlaps(self, basis: Array) -> list[Way]:
        """The ways to find E with ⟨x, E x⟩ close below ‖(A x) basisᵀ‖²."""
        return []

    def _sandwich(self) -> Callable[[Array, Array], Array] | None:
        """From real, symmetric L and R to the matrix of x ↦ A*(L (A x) R), if that is quick."""
        return None


class Unitary(Operator):
    """A*A = A A* = I."""

    def norm_bound(self) -> float:
        return 1.0

    def gram_diagonal(self) -> float:
        return 1.0

    def cogram_diagonal(self) -> float:
        return 1.0


class Identity(Unitary):
    """x ↦ x, for any pytree."""

    def __call__(self, x: PyTree) -> PyTree:
        return x

    def adjoint(self, y: PyTree) -> PyTree:
        return y


class NegatedAdjoint(Operator):
    """−A*, the operator of the dual problem."""

    operator: Operator

    def __call__(self, x: PyTree) -> PyTree:
        return tree.neg(self.operator.adjoint(x))

    def adjoint(self, y: PyTree) -> PyTree:
        return tree.neg(self.operator(y))

    def norm_bound(self) -> tree.Scalar:
        return self.operator.norm_bound()

    def gram_diagonal(self) -> tree.Scalar | None:
        return self.operator.cogram_diagonal()

    def cogram_diagonal(self) -> tree.Scalar | None:
        return self.operator.gram_diagonal()
