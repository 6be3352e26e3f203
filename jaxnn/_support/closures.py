"""Make the values that a callable closes over visible to JAX's transformations."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxnn._support.checks import is_traced


class _Hoisted(eqx.Module):
    constants: list
    jaxpr: Any = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    def __call__(self, *arguments: PyTree) -> PyTree:
        # The problem may since have been cast to another precision.
        given = (self.constants, jax.tree.leaves(arguments))
        constants, leaves = (
            [jax.numpy.asarray(value, var.aval.dtype) for value, var in zip(*pair, strict=True)]
            for pair in zip(given, (self.jaxpr.constvars, self.jaxpr.invars), strict=True)
        )
        results = jax.core.eval_jaxpr(self.jaxpr, constants, *leaves)
        return jax.tree.unflatten(self.structure, results)


def as_pytree(function: Callable) -> Callable:
    """A callable that `jax.jit` accepts as an argument: a plain one becomes a leafless pytree."""
    is_plain = jax.tree_util.all_leaves([function])
    return jax.tree_util.Partial(function) if is_plain else function


def hoist(function: Callable, *arguments: PyTree, always: bool = False) -> Callable:
    """The function, with any traced values that it closes over turned into its leaves.

    With `always`, the result has only arrays for leaves, and takes any precision.
    """
    traced, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    own = {id(leaf) for leaf in jax.tree.leaves(function)}
    if not always and not is_traced([value for value in traced.consts if id(value) not in own]):
        return function
    return _Hoisted(list(traced.consts), traced.jaxpr, jax.tree.structure(shapes))
