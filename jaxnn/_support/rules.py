"""Rules for derivatives that last through any nesting of transformations.

Reverse mode inlines each `jax.custom_jvp` in the body of a `scan`, and so drops its rule. Another
derivative would then be that of the body, which mostly holds the result constant. So each body here
ends in a marker that costs nothing, and that is differentiated as the whole call.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxnn._support import tree

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Formula:
    """A function of a pytree, as one of its arrays. Equal ones share their compiled programs."""

    function: Callable[[Any], PyTree]
    structure: Any
    others: tuple

    @classmethod
    def of(cls, function: Callable[[Any], PyTree], argument: PyTree) -> tuple[Self, list[Array]]:
        leaves, structure = jax.tree.flatten(argument)
        others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        return cls(function, structure, others), list(filter(eqx.is_array, leaves))

    def __call__(self, arrays: Sequence[Array]) -> list[Array]:
        given = iter(arrays)
        leaves = [next(given) if leaf is None else leaf for leaf in self.others]
        return jax.tree.leaves(self.function(self.structure.unflatten(leaves)))


def _lasting(decorate: Callable, function: Callable) -> Any:
    @functools.wraps(function)
    def body(*given: PyTree) -> PyTree:
        results, layout = jax.tree.flatten(function(*tree.stop_gradient(given)))
        formula, arrays = Formula.of(lambda given: ruled(*given), given)
        marked = _marker.bind(*results, *arrays, count=len(results), call=lambda *own: formula(own))
        return jax.tree.unflatten(layout, marked)

    ruled = decorate(body)
    return ruled


def custom_jvp(function: Callable[..., T]) -> jax.custom_jvp[T]:
    """As `jax.custom_jvp`, for positional arguments."""
    return _lasting(jax.custom_jvp, function)


def filter_custom_jvp(function: Callable) -> eqx.filter_custom_jvp:
    """As `equinox.filter_custom_jvp`, for positional arguments."""
    return _lasting(eqx.filter_custom_jvp, function)


def jvp_of_moving(function: Callable, values: Sequence[Array], tangents: Sequence[Any]) -> tuple:
    """`jax.jvp` for a primitive's rule, whose tangents may be symbolic zeros."""
    moving = [type(own) is not ad.Zero for own in tangents]
    at, fixed = eqx.partition(list(values), moving)
    vector = [own if moves else None for own, moves in zip(tangents, moving, strict=True)]
    return jax.jvp(lambda at: function(*eqx.combine(at, fixed)), (at,), (vector,))


def _jvp(values: tuple, tangents: tuple, *, count: int, call: Callable) -> tuple:
    return jvp_of_moving(call, values[count:], tangents[count:])


def _batch(values: tuple, axes: tuple, *, count: int, call: Callable) -> tuple:
    size = next(own.shape[axis] for own, axis in zip(values, axes, strict=True) if axis is not None)
    results = map(batching.bdim_at_front, values[:count], axes[:count], [size] * count)
    call = jax.vmap(call, tuple(axes[count:]), axis_size=size)
    return _marker.bind(*results, *values[count:], count=count, call=call), [0] * count


# Its operands are the results of `call`, and then the arguments.
_marker = Primitive("jaxnn_result_of")
_marker.multiple_results = True
_marker.def_impl(lambda *values, count, call: values[:count])
_marker.def_abstract_eval(lambda *values, count, call: values[:count])
mlir.register_lowering(_marker, lambda _, *values, count, call: values[:count])
ad.primitive_jvps[_marker] = _jvp
batching.primitive_batchers[_marker] = _batch


def with_derivative_of(value: T, formula: T) -> T:
    """`value`, differentiated as `formula`, which is equal to it.

    It lets a search loop keep its result: the formula is compiled away unless it is differentiated.
    """
    return jax.tree.map(_first, value, formula)


@custom_jvp
def _first(value: Array, formula: Array) -> Array:
    return value


_first.defjvp(lambda primals, tangents: (primals[1], tangents[1]))


@filter_custom_jvp
def root(equation: Callable[[Array], Array], x: Array, tangent_solve: Callable) -> Array:
    """x, differentiated as by `lax.custom_root`. Both callables are pytrees that hide no array."""
    return x


@root.def_jvp
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Calling itself is what lets this rule be differentiated again.
    (equation, _, tangent_solve), x = primals, root(*primals)
    push = None
    if jax.tree.leaves(tangents[0]):
        _, push = eqx.filter_jvp(lambda equation: equation(x), (equation,), tangents[:1])
    if push is None:
        return x, tree.zeros_like(x)
    return x, tangent_solve(jax.linearize(equation, x)[1], -push)
