"""The duality gap of a sparse regression, from the products that a round has made already."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.formulation import Problem
from jaxnn.formulation.rescaling import Rescaling
from jaxnn.functions import Function
from jaxnn.solvers._tables.descent import residual

# The least curvature along a free column, where it is one at the start.
_FLATTEST = 1e-4


class Fit(NamedTuple):
    """The loss at x, with y = ∇g(A x)."""

    loss: Array
    slope: Array
    """A* y."""
    conjugate: Callable[[Array], Array]
    """t ↦ g*(t y)."""
    rounding: Array


def fit_by_products(problem: Problem, x: Array, image: Array) -> Fit:
    g, dual = problem.g, problem.g.grad(image)
    # The entries of A x are rounded independently, and y weighs them.
    counted = jnp.where(dual == 0, 0, image)
    rounding = tree.eps(x) * tree.norm(counted) * tree.norm(dual) * dual.size**-0.5
    conjugate = lambda share: g.conjugate_value(share * dual)
    return Fit(g.value(image), problem.A.adjoint(dual), conjugate, rounding)


class Gram(NamedTuple):
    """A quadratic loss of A x, as ½⟨x, matrix x⟩ + ⟨slope, x⟩ + loss. Its least value is zero."""

    matrix: Array
    slope: Array
    loss: Array

    def fit(self, x: Array) -> Fit:
        slope = tree.matmul(self.matrix, x) + self.slope
        loss = self.loss + 0.5 * tree.dot(x, slope + self.slope)
        conjugate = lambda share: share * (tree.dot(x, slope) - (2 - share) * loss)
        # Squaring the table squares its rounding, for columns of unit length.
        rounding = 8 * tree.eps(x) * (jnp.sum(jnp.abs(x)) ** 2 + self.loss)
        return Fit(loss, slope, conjugate, rounding)


def judge(f: Function, x: Array, fit: Fit, change: Rescaling) -> tuple[Array, Array]:
    """The objective, and the relative gap. If f is not convex, the scaled residual instead."""
    objective, eps = f.value(x) + fit.loss, tree.eps(x)
    # The length that the residual would have if the loss were a sum of squares.
    length = jnp.sqrt(2 * jnp.abs(fit.loss + fit.conjugate(tree.scalar_like(0, x))))
    if not f.traits.convex:
        error = jnp.maximum(residual(f, x, fit.slope) - 16 * eps * tree.norm(x), 0)
        return objective, jnp.where(error == 0, 0, error / length)
    wanted = -fit.slope
    share = tree.scalar_like(f.conjugate_shrink(wanted), x)
    slope = f.conjugate_project(share * wanted)
    excess = share * wanted - slope
    # The free columns are orthogonal to the rest, so moving y off them costs only a square.
    free = jnp.zeros_like(x) if change.shear is None else change.shear.only_pivots(excess)
    moved = change.as_returned(x) - x
    conjugates = jnp.stack([f.conjugate_value(slope), fit.conjugate(share)])
    bound = -jnp.sum(conjugates) - tree.dot(x, excess)
    error = jnp.abs(objective - bound) + fit.rounding + eps * jnp.sum(jnp.abs(conjugates))
    error += jnp.sum(jnp.abs(x * excess) + free**2 / _FLATTEST + moved**2)
    gap = error / jnp.minimum(jnp.abs(objective), jnp.abs(bound))
    # Nearly parallel columns can hide a large error behind any other excess, however small.
    is_feasible = jnp.max(jnp.abs(excess - free)) <= 8 * eps * length
    return objective, jnp.where(is_feasible, gap, jnp.inf)
