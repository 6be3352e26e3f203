"""Make the values that a callable closes over visible to JAX's transformations."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import Jaxpr
from jaxtyping import PyTree

from jaxnn.checks import is_traced


class _Hoisted(eqx.Module):
    constants: list
    jaxpr: Jaxpr = eqx.field(static=True)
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


def hoist(function: Callable, *arguments: PyTree) -> Callable:
    """The function, with any traced values that it closes over turned into its leaves."""
    traced, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    own = {id(leaf) for leaf in jax.tree.leaves(function)}
    if not is_traced([value for value in traced.consts if id(value) not in own]):
        return function
    return _Hoisted(list(traced.consts), traced.jaxpr, jax.tree.structure(shapes))
