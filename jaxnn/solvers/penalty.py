"""A penalty that tunes itself to the ratio in which the dual and the primal move."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn.linalg import tree
from jaxnn.problem import Problem, scales

_FIRST_REVIEW = 5
# Reviews grow sparse, so that the iteration has ever longer to converge between changes.
_REVIEW_SPACING = 3
# The ratio itself grows with the penalty, so following it in full runs away.
_DAMPING = 0.7
_LARGEST_CHANGE = 5.0
_SMALLEST_CHANGE = 1.35


class Tuner(NamedTuple):
    penalty: Array
    floor: Array
    primal: PyTree
    dual: PyTree
    steps: Array
    review: Array


def first_penalty(problem: Problem) -> tuple[Array, Array]:
    """A penalty to start from, and the least that is of use.

    Below the curvature of f over ‖A‖², the x-update ignores the penalty and only the dual slows.
    """
    natural = scales.natural_penalty(problem)
    if not problem.f.traits.smooth or problem.g.traits.smooth:
        return natural, 1e-6 * natural
    curvature = scales.curvature(problem.f, problem.start)
    floor = lax.stop_gradient(tree.ratio(2 * curvature, problem.A.norm_bound() ** 2))
    return jnp.maximum(natural, floor), jnp.maximum(floor, 1e-6 * natural)


def start(penalty: Array, floor: Array, primal: PyTree, dual: PyTree) -> Tuner:
    steps = jnp.zeros((), jnp.int32)
    return Tuner(penalty, floor, *lax.stop_gradient((primal, dual)), steps, steps + _FIRST_REVIEW)


def tune(tuner: Tuner, primal: PyTree, dual: PyTree) -> Tuner:
    """Count a step; at a review, move the penalty towards ‖Δdual‖ / ‖Δprimal‖."""
    primal, dual = lax.stop_gradient((primal, dual))

    def review(tuner: Tuner) -> Tuner:
        old = tuner.penalty
        dual_move = tree.norm(tree.sub(dual, tuner.dual))
        primal_move = old * tree.norm(tree.sub(primal, tuner.primal))
        wanted = tree.ratio(dual_move, primal_move, jnp.inf) ** _DAMPING
        change = jnp.clip(wanted, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        # Moves near the rounding level say nothing, and would make the penalty drift.
        noise = tree.eps(dual) ** 0.7 * (tree.norm(dual) + old * tree.norm(primal))
        is_worth_it = (jnp.maximum(change, 1 / change) > _SMALLEST_CHANGE) & (
            (dual_move + primal_move > noise) & (tuner.steps > _FIRST_REVIEW)
        )
        penalty = jnp.where(is_worth_it, jnp.maximum(old * change, tuner.floor), old)
        wait = jnp.maximum(_FIRST_REVIEW, tuner.steps // _REVIEW_SPACING)
        return Tuner(penalty, tuner.floor, primal, dual, tuner.steps, tuner.steps + wait)

    tuner = tuner._replace(steps=tuner.steps + 1)
    return lax.cond(tuner.steps == tuner.review, review, lambda tuner: tuner, tuner)
