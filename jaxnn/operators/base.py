"""What every linear map provides."""

import abc

import equinox as eqx
from jaxtyping import PyTree

from jaxnn.linalg import tree


class Operator(eqx.Module):
    """A linear map between pytrees of arrays. Its parameters are array leaves."""

    @abc.abstractmethod
    def __call__(self, x: PyTree) -> PyTree:
        """A x."""

    @abc.abstractmethod
    def adjoint(self, y: PyTree) -> PyTree:
        """A* y, for the real inner product Re⟨·, ·⟩."""

    @abc.abstractmethod
    def norm_bound(self) -> tree.Scalar:
        """An upper bound on ‖A‖₂."""

    def input_like(self) -> PyTree | None:
        """Arrays or `jax.ShapeDtypeStruct`s shaped like x, if the map fixes that shape."""
        return None

    def gram_diagonal(self) -> PyTree | None:
        """The diagonal of A*A if it has no other entries: one scalar, or a tree shaped like x."""
        return None

    def cogram_diagonal(self) -> PyTree | None:
        """The same for A A*."""
        return None


class Identity(Operator):
    """x ↦ x."""

    def __call__(self, x: PyTree) -> PyTree:
        return x

    def adjoint(self, y: PyTree) -> PyTree:
        return y

    def norm_bound(self) -> float:
        return 1.0

    def gram_diagonal(self) -> float:
        return 1.0

    def cogram_diagonal(self) -> float:
        return 1.0


class NegatedAdjoint(Operator):
    """−A*, the operator of the dual problem."""

    operator: Operator

    def __call__(self, x: PyTree) -> PyTree:
        return tree.neg(self.operator.adjoint(x))

    def adjoint(self, y: PyTree) -> PyTree:
        return tree.neg(self.operator(y))

    def norm_bound(self) -> tree.Scalar:
        return self.operator.norm_bound()

    def gram_diagonal(self) -> PyTree | None:
        return self.operator.cogram_diagonal()

    def cogram_diagonal(self) -> PyTree | None:
        return self.operator.gram_diagonal()
