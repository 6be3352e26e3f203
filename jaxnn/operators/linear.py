"""A linear map given as a callable."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxnn import checks
from jaxnn.linalg import tree
from jaxnn.linalg.closures import hoist
from jaxnn.operators.base import Operator

_NOT_LINEAR = "The callable `A` is not linear. Move offsets into `functions.Shifted`."


class Linear(Operator):
    """Any linear JAX function or lineax operator. The adjoint comes from transposing it.

    Args:
        function: The map. Values that it closes over can be differentiated.
        like: An array or pytree shaped like x. Inside a `Problem` it can be left out.
    """

    function: Callable[[PyTree], PyTree]
    like: PyTree

    def __init__(self, function: Any, like: PyTree = None):
        if hasattr(function, "in_structure"):
            like = function.in_structure() if like is None else like
            function = function.mv
        self.function = checks.function(function, "function")
        self.like = None if like is None else tree.zeros_like(like)

    def __call__(self, x: PyTree) -> PyTree:
        return tree.with_precision(self.function(x), tree.real_dtype(x))

    def adjoint(self, y: PyTree) -> PyTree:
        if self.like is None:
            raise ValueError(
                "The adjoint needs the shape of x. Pass `like`, or the problem's `start`."
            )
        like = tree.with_precision(self.like, tree.real_dtype(y))
        image, transpose = jax.vjp(self.__call__, like)
        fitted = lambda leaf, model: leaf if jnp.iscomplexobj(model) else jnp.real(leaf)
        return tree.conj(
            transpose(tree.cast_like(jax.tree.map(fitted, tree.conj(y), image), image))[0]
        )

    def input_like(self) -> PyTree | None:
        return self.like

    def bind(self, x: PyTree) -> "Linear":
        bound = Linear(hoist(self.function, x), x)
        # NaN in `like` makes the solve report invalid input.
        fixed, probe = tree.stop_gradient(bound), tree.probe(bound.like)
        image, slope = fixed(probe), jax.jvp(fixed, (tree.scale(-2.0, probe),), (probe,))[1]
        error = tree.norm(tree.sub(image, slope)) - tree.eps(probe) ** 0.4 * tree.norm(image)
        verdict = checks.require(error, lambda error: error <= 0, _NOT_LINEAR)
        return eqx.tree_at(lambda own: own.like, bound, tree.scale(0 * verdict, bound.like))
