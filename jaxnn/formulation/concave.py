"""A penalty that is not convex, as its ℓ1 part plus a smooth rest that joins the loss."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Posed
from jaxnn.functions import Function, SeparableSum, Traits
from jaxnn.operators import Identity, Stack


class _Rest(Function):
    whole: Function

    traits = Traits(smooth=True, convex=False)

    def value(self, x: Array) -> Array:
        return self.whole.value(x) - self.whole._majorant(jnp.zeros_like(x)).value(x)

    def grad(self, x: Array) -> Array:
        # The kink holds a zero in place, so its curvature must not count.
        return jnp.where(x == 0, 0, jax.grad(self.value)(x))

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        raise TypeError("The concave part of a penalty has only a gradient.")


def split(problem: Problem) -> Posed:
    """It has the same stationary points, with conditions that can be differentiated as usual."""
    f, rest = problem.f._majorant(jnp.zeros_like(problem.start)), _Rest(problem.f)
    g, A = SeparableSum((problem.g, rest)), Stack(problem.A, Identity())
    posed = Problem(f, g, A, start=problem.start)
    return Posed(posed, lambda x, y: (x, (y, rest.grad(x))), lambda x, y: (x, y[0]))
