"""A function that behaves as another, for the rules of calculus to override."""

from typing import Self

import equinox as eqx
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.functions.base import Function, Traits


class Wrapper(Function):
    function: Function

    def __check_init__(self) -> None:
        require_function(self.function, "function")

    @property
    def traits(self) -> Traits:
        return self.function.traits

    def bind(self, x: PyTree) -> Self:
        self._check(x)
        return eqx.tree_at(lambda own: own.function, self, self.function.bind(x))

    def value(self, x: PyTree) -> Array:
        return self.function.value(x)

    def grad(self, x: PyTree) -> PyTree:
        return self.function.grad(x)

    def project(self, x: PyTree) -> PyTree:
        return self.function.project(x)

    def lipschitz(self) -> tree.Scalar | None:
        return self.function.lipschitz()

    def convexity(self) -> tree.Scalar:
        return self.function.convexity()

    def anchor(self) -> PyTree | None:
        return self.function.anchor()

    def centre(self, zeros: PyTree) -> PyTree:
        return self.function.centre(zeros)

    def conjugate_project(self, y: PyTree) -> PyTree:
        return self.function.conjugate_project(y)

    def flat_part(self, y: PyTree) -> PyTree | None:
        return self.function.flat_part(y)

    def untilted(self, y: PyTree) -> PyTree:
        return self.function.untilted(y)

    def conjugate_shrink(self, y: PyTree) -> tree.Scalar:
        return self.function.conjugate_shrink(y)


def require_function(function: object, name: str) -> None:
    if not isinstance(function, Function):
        raise TypeError(
            f"`{name}` must be a function from `jaxnn.functions`, not a {type(function).__name__}. "
            "Wrap a callable in `functions.Smooth` or `functions.Proximable`."
        )
