"""Functions made from a user's own callables."""

from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import checks, tree
from jaxnn._support.closures import as_pytree, hoist
from jaxnn._support.entrywise import is_entrywise
from jaxnn.functions.base import Function, Traits
from jaxnn.linalg import newton
from jaxnn.operators import Linear


def _callable(function: Callable, name: str) -> Callable:
    return as_pytree(checks.function(function, name))


def _as_point(point: PyTree, x: PyTree, name: str) -> PyTree:
    if tree.shapes(point) != tree.shapes(x):
        raise ValueError(f"`{name}` returned shape {tree.shapes(point)} for {tree.shapes(x)}.")
    return tree.cast_like(point, x)


def _as_value(value: ArrayLike, x: PyTree) -> Array:
    if jnp.shape(value) or jnp.iscomplexobj(value):
        raise ValueError(f"The function must return one real number, not {jax.typeof(value)}.")
    return tree.scalar_like(jnp.asarray(value), x)


class Smooth(Function):
    """Any smooth convex JAX function of a pytree. Convexity is not checked.

    Its prox comes from Newton's method, and is NaN if that fails. It has no cheap conjugate, so a
    solve stops on residuals and not on a certified gap.

    Args:
        function: Maps x to one real number. It may be NaN or infinite outside an open convex set.
            Values that it closes over can be differentiated.
        lipschitz: One number that bounds its gradient's Lipschitz constant. With None, a solver
            with a fixed step needs a `step_size`.
        inside: A point shaped like x where the function is finite, from which the prox of a point
            outside starts. None serves for x > 0, x < 0, 0 < x < 1 and a ball about zero.
    """

    function: Callable[[PyTree], ArrayLike]
    bound: Array | None
    """The argument `lipschitz`."""
    inside: PyTree = None

    def __init__(
        self,
        function: Callable[[PyTree], ArrayLike],
        lipschitz: ArrayLike | None = None,
        *,
        inside: PyTree = None,
    ):
        self.function = _callable(function, "function")
        self.bound = None if lipschitz is None else checks.weight(lipschitz, "lipschitz")
        self.inside = jax.tree.map(
            lambda leaf: checks.finite(leaf, "inside"), checks.as_arrays(inside, "inside")
        )

    def _check(self, x: PyTree) -> None:
        if self.inside is not None and tree.shapes(self.inside) != tree.shapes(x):
            raise ValueError(
                f"`inside` has shape {tree.shapes(self.inside)}, but x has {tree.shapes(x)}."
            )

    traits = Traits(smooth=True)

    def bind(self, x: PyTree) -> Self:
        self._check(x)
        return eqx.tree_at(lambda own: own.function, self, hoist(self.function, x))

    def value(self, x: PyTree) -> Array:
        return _as_value(self.function(x), x)

    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        near = lambda z: step * self.value(z) + 0.5 * tree.squared_norm(tree.sub(z, x))
        inside = None if self.inside is None else tree.cast_like(self.inside, x)
        return newton.minimise(near, x, inside)

    def lipschitz(self) -> Array | None:
        return self.bound


class Proximable(Function):
    """A convex function of a pytree, given by its prox. Convexity is not checked.

    Values that the callables close over can be differentiated. It has no cheap conjugate, so a
    solve stops on residuals and not on a certified gap.

    Args:
        prox: Maps x and one number, the step, to argmin_z f(z) + ‖z − x‖² / (2 step).
        value: Maps x to f(x), one real number. None makes f the indicator of the set that `prox`
            projects on.
        project: Maps x to the nearest point of the domain of f. None means that `value`, if it is
            given, is finite everywhere.
    """

    proximal: Callable[[PyTree, Array], PyTree]
    evaluate: Callable[[PyTree], ArrayLike] | None
    projection: Callable[[PyTree], PyTree] | None

    def __init__(
        self,
        prox: Callable[[PyTree, Array], PyTree],
        value: Callable[[PyTree], ArrayLike] | None = None,
        project: Callable[[PyTree], PyTree] | None = None,
    ):
        self.proximal = _callable(prox, "prox")
        self.evaluate = None if value is None else _callable(value, "value")
        self.projection = None if project is None else _callable(project, "project")

    @property
    def traits(self) -> Traits:
        return Traits(finite=self.evaluate is not None and self.projection is None)

    def bind(self, x: PyTree) -> "Proximable":
        is_array = jax.tree_util.all_leaves([x])
        steps = jax.ShapeDtypeStruct(x.shape if is_array else (), tree.real_dtype(x))
        is_separable = is_array and is_entrywise(self.proximal, x, steps)
        step = steps if is_separable else steps.update(shape=())
        value, project = (part and hoist(part, x) for part in (self.evaluate, self.projection))
        kind = _EntrywiseProximable if is_separable else Proximable
        return kind(hoist(self.proximal, x, step), value, project)

    def value(self, x: PyTree) -> Array:
        return _as_value(0.0 if self.evaluate is None else self.evaluate(x), x)

    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        return _as_point(self.proximal(x, tree.scalar_like(step, x)), x, "prox")

    def project(self, x: PyTree) -> PyTree:
        if self.projection is not None:
            return _as_point(self.projection(x), x, "project")
        return self.prox(x, 1.0) if self.evaluate is None else x


class _EntrywiseProximable(Proximable):
    """One whose prox has been found to treat each entry by itself, and so takes a step for each."""

    @property
    def traits(self) -> Traits:
        return super().traits.replace(separable=True)

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        steps = jnp.broadcast_to(tree.scalar_like(step, x), x.shape)
        return _as_point(self.proximal(x, steps), x, "prox")


def may_hide_values(node: PyTree) -> bool:
    """Whether a part may be a callable that closes over values, traced or not."""
    calls_out = any(isinstance(part, Linear | Proximable | Smooth) for part in tree.parts(node))
    return calls_out or not tree.is_ours(node)
