"""A residual that a few stiff entries cannot hide, for problems that have no dual bound."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import stiffness
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.stiffness import projected_objective
from jaxnn.operators import Identity
from jaxnn.operators.rescaled import times


def may_mislead(problem: Problem) -> bool:
    """Whether a residual may look small only because a few stiff entries set its unit."""
    f, g = problem.f.traits, problem.g.traits
    is_bound = f.closed_conjugate and f.strongly_convex
    can_move = g.finite or type(problem.A) is Identity
    return (f.smooth or g.smooth) and can_move and not is_bound


def residual(problem: Problem, x: PyTree, excess: PyTree, tol: Array) -> Array:
    """The unbalanced slope `excess`, relative, with each entry in its own unit; 0 if all share one.

    Its square is about the share of the objective that a step along it would remove.
    """
    bend, size = stiffness.diagonal(problem, x), jnp.abs(projected_objective(problem, x))
    rounding = (16 * tree.eps(x) / tol) ** 2 * tree.dot(x, times(bend, x))
    if stiffness.is_hidden(problem):
        # `excess` may come from a prox with one step, too short to move the soft entries.
        posed, encode, _ = stiffness.in_units(problem, stiffness.lengths(problem, bend))
        z = encode(x, excess)[0]
        stepped = posed.f.prox(tree.sub(z, stiffness.slope_of(posed, z)), 1.0)
        promised = tree.squared_norm(tree.sub(z, stepped))
    else:
        direction = times(jax.tree.map(jnp.reciprocal, bend), excess)
        # A kinked term may hold an entry that is all but flat, so the promise is put to the test.
        promised = jnp.minimum(tree.dot(excess, direction), 2 * _fall(problem, x, direction))
    return jnp.where(
        stiffness.is_even(bend), 0, jnp.sqrt(tree.ratio(promised, jnp.fmax(2 * size, rounding)))
    )


def _fall(problem: Problem, x: PyTree, direction: PyTree) -> Array:
    """The most by which steps of a few lengths lower the objective, beyond its rounding."""
    lengths = jnp.array([0, 1, 1 / 4, 1 / 16, 1 / 64], tree.real_dtype(x))
    values = lax.map(
        lambda length: projected_objective(problem, tree.axpy(length, direction, x)), lengths
    )
    return jnp.maximum(values[0] - jnp.nanmin(values) - 4 * tree.eps(x) * jnp.abs(values[0]), 0)
