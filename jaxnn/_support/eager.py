"""Derivatives taken outside `jit`, as programs of their own.

JAX would split a compiled solve into two programs, with its own options and every branch in them.
But the values are known here, so the solve can run as a direct call does. Only the derivative is
left to JAX, as one linear operation that `quick_jit` compiles when it is applied or transposed.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.checks import is_traced
from jaxnn._support.compiling import is_outside_jit, quick_jit
from jaxnn._support.rules import Formula, jvp_of_moving

T = TypeVar("T")


def values_of(arguments: T) -> T | None:
    """Their values, if at most derivatives are being taken. Closures are not looked into."""
    if not (is_traced(arguments) and is_outside_jit()):
        return None
    values = jax.tree.map(lambda x: tree.stop_gradient(x) if is_traced(x) else x, arguments)
    return None if is_traced(values) else values


@dataclasses.dataclass(frozen=True)
class _Derivative:
    formula: Formula
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    is_transposed: bool

    def __call__(self, *values: Array) -> list[Array]:
        """The formula's arrays come first, and then the vector."""
        count = len(values) - len(self.outputs if self.is_transposed else self.inputs)
        arrays, vector = values[:count], list(values[count:])

        def part(moving: list[Array]) -> list[Array]:
            moved = dict(enumerate(arrays)) | dict(zip(self.inputs, moving, strict=True))
            results = self.formula(list(moved.values()))
            return [results[index] for index in self.outputs]

        at = [arrays[index] for index in self.inputs]
        if self.is_transposed:
            return jax.vjp(part, at)[1](vector)[0]
        return jax.jvp(part, (at,), (vector,))[1]


@quick_jit
def _run(derivative: _Derivative, *values: Array) -> list[Array]:
    return derivative(*values)


def differentiated_as(value: T, function: Callable[[Any], T], argument: PyTree) -> T:
    """`value`, whose inexact arrays equal `function(argument)` and change as it does."""
    (formula, arrays), (results, layout) = Formula.of(function, argument), jax.tree.flatten(value)
    return jax.tree.unflatten(layout, _attached(formula, results, arrays))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attached(formula: Formula, results: list[Array], arrays: list[Array]) -> list[Array]:
    return results


@partial(_attached.defjvp, symbolic_zeros=True)
def _attached_jvp(formula: Formula, primals: tuple, tangents: tuple) -> tuple[list, list]:
    # Calling itself is what lets this rule be differentiated again.
    results, arrays = _attached(formula, *primals), primals[1]
    moving = {i: own for i, own in enumerate(tangents[1]) if not isinstance(own, SymbolicZero)}
    if not moving:
        return results, zero_from_primal(results, symbolic_zeros=True)
    derivative = _Derivative(formula, tuple(moving), tuple(range(len(results))), False)
    types = tuple(map(jax.typeof, results))
    return results, _apply.bind(*arrays, *moving.values(), derivative=derivative, types=types)


def _transpose(cotangents: list, *values: Any, derivative: _Derivative, types: tuple) -> list:
    inputs, outputs, is_transposed = derivative.inputs, derivative.outputs, derivative.is_transposed
    sources, targets = (outputs, inputs) if is_transposed else (inputs, outputs)
    count = len(values) - len(sources)
    # Results that nothing uses are left out, and with them the work that only they need.
    used = {i: own for i, own in zip(targets, cotangents, strict=True) if type(own) is not ad.Zero}
    if not used:
        return [None] * len(values)
    sides = (tuple(used), sources) if is_transposed else (sources, tuple(used))
    vector = values[count:]
    types = tuple(own.aval if ad.is_undefined_primal(own) else jax.typeof(own) for own in vector)
    flipped = _Derivative(derivative.formula, *sides, not is_transposed)
    pulled = _apply.bind(*values[:count], *used.values(), derivative=flipped, types=types)
    wanted = zip(pulled, map(ad.is_undefined_primal, vector), strict=True)
    return [None] * count + [own if is_wanted else None for own, is_wanted in wanted]


def _jvp(values: tuple, tangents: tuple, *, derivative: _Derivative, types: tuple) -> tuple:
    return jvp_of_moving(partial(_run, derivative), values, tangents)


def _batch(values: tuple, axes: tuple, *, derivative: _Derivative, types: tuple) -> tuple:
    return jax.vmap(partial(_run, derivative), tuple(axes))(*values), [0] * len(types)


_apply = Primitive("jaxnn_derivative")
_apply.multiple_results = True
_apply.def_abstract_eval(lambda *_, derivative, types: list(types))
_apply.def_impl(lambda *values, derivative, types: _run(derivative, *values))
mlir.register_lowering(
    _apply, mlir.lower_fun(lambda *values, derivative, types: derivative(*values))
)
ad.primitive_transposes[_apply] = _transpose
ad.primitive_jvps[_apply] = _jvp
batching.primitive_batchers[_apply] = _batch
