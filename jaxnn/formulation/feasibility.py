"""Proofs that a problem has no solution: the domains on the two sides of A do not meet.

The distance between them is minimised on its own, so the proof is the same for every solver. On
the dual, the same test shows that the objective has no lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import scales
from jaxnn.formulation.definition import Problem
from jaxnn.functions import Function, Quadratic, Tilted
from jaxnn.functions.base import Conjugate
from jaxnn.operators import Operator
from jaxnn.operators.base import NegatedAdjoint

Projection = Callable[[PyTree], PyTree]


def is_infeasible(problem: Problem, x: PyTree, max_steps: Array) -> Array | bool:
    f, g, A = problem.f, problem.g, problem.A
    # A A* is then a multiple of the identity, so A x can be anything.
    is_onto = isinstance(A.cogram_diagonal(), float | int)
    if g.traits.finite or (f.traits.finite and is_onto):
        return False
    return _are_apart(f.project, g.project, A, x, max_steps)


def is_unbounded(problem: Problem, dual: PyTree, max_steps: Array) -> Array | bool:
    f, g = problem.f, problem.g
    if not (f.traits.closed_conjugate and g.traits.closed_conjugate and may_be_unbounded(problem)):
        return False
    dual_operator = NegatedAdjoint(problem.A)
    return _are_apart(g.conjugate_project, f.conjugate_project, dual_operator, dual, max_steps)


def may_be_unbounded(problem: Problem) -> bool:
    """False if every term is known to have a lower bound, which saves compiling the test."""
    return _may_fall(problem.f) or _may_fall(problem.g)


def _may_fall(function: Function) -> bool:
    if isinstance(function, Conjugate):
        return not function.function.traits.finite
    is_known = function.traits.closed_conjugate and tree.is_ours(function)
    is_part = lambda node: isinstance(node, Function) and node is not function
    parts = filter(is_part, jax.tree.leaves(function, is_leaf=is_part))
    return isinstance(function, Tilted | Quadratic) or not is_known or any(map(_may_fall, parts))


class _Search(NamedTuple):
    x: PyTree
    ahead: PyTree
    run: Array
    """Steps since the momentum was last dropped."""
    stretch: Array
    """A running bound on ‖A‖."""
    steps: Array
    is_met: Array
    is_apart: Array


def _are_apart(
    project: Projection, project_image: Projection, A: Operator, x: PyTree, max_steps: Array
) -> Array:
    """Accelerated projected gradient on ½ dist(A x, the second set)², over the first set.

    The sets are apart if the distance is far above rounding where its slope is next to nothing:
    any point of both would then be out of this precision's reach.
    """
    flatness = tree.eps(x) ** 0.5

    def advance(state: _Search) -> _Search:
        x, ahead, run, stretch, steps = state[:5]
        image = A(ahead)
        miss = tree.sub(image, project_image(image))
        new = project(tree.axpy(-1 / stretch**2, A.adjoint(miss), ahead))
        move = tree.sub(new, ahead)
        reach = tree.norm(miss) / stretch
        is_met = ~(reach > 4 * flatness * tree.norm(ahead))
        is_apart = ~is_met & (tree.norm(move) <= flatness * reach)
        is_long = tree.norm(A(move)) > stretch * tree.norm(move)
        run = jnp.where(is_long | (tree.dot(move, tree.sub(new, x)) < 0), 0, run + 1)
        new = tree.where(is_long, x, new)
        ahead = tree.extrapolate(new, x, run / (run + 3))
        stretch = jnp.where(is_long, 1.5 * stretch, stretch)
        return _Search(new, ahead, run, stretch, steps + 1, is_met, is_apart)

    x = project(tree.where(jnp.isfinite(tree.norm(x)), x, tree.zeros_like(x)))
    no, zero = jnp.asarray(False), jnp.zeros((), jnp.int32)
    start = _Search(x, x, tree.scalar_like(0, x), scales.gain(A, x), zero, no, no)
    unfinished = lambda state: ~state.is_met & ~state.is_apart & (state.steps < max_steps)
    return lax.while_loop(unfinished, advance, start).is_apart
