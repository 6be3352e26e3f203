"""A function that behaves as another, for the rules of calculus to override."""

from typing import Self

import equinox as eqx
from jaxtyping import PyTree

from jaxnn.functions.base import Function, Traits, passed_on


class Wrapper(Function):
    function: Function

    def __check_init__(self) -> None:
        require_function(self.function, "function")

    value = passed_on("value")
    grad = passed_on("grad")
    project = passed_on("project")
    lipschitz = passed_on("lipschitz")
    convexity = passed_on("convexity")
    anchor = passed_on("anchor")
    centre = passed_on("centre")
    conjugate_project = passed_on("conjugate_project")
    flat_part = passed_on("flat_part")
    untilted = passed_on("untilted")
    conjugate_shrink = passed_on("conjugate_shrink")

    @property
    def traits(self) -> Traits:
        return self.function.traits

    def _majorant(self, x: PyTree) -> Function:
        if self.traits.convex:
            return self
        inner = self.function._majorant(self._argument(x))
        return eqx.tree_at(lambda own: own.function, self, inner)

    def _argument(self, x: PyTree) -> PyTree:
        """Where `function` is taken, for the value at x."""
        return x

    def bind(self, x: PyTree) -> Self:
        self._check(x)
        return eqx.tree_at(lambda own: own.function, self, self.function.bind(x))


def require_function(function: object, name: str) -> None:
    if not isinstance(function, Function):
        raise TypeError(
            f"`{name}` must be a function from `jaxnn.functions`, not a {type(function).__name__}. "
            "Wrap a callable in `functions.Smooth` or `functions.Proximable`."
        )
