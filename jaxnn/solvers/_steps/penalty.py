"""Penalties that tune themselves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem, scales
from jaxnn.operators import Operator

_FIRST_REVIEW = 5
# Reviews grow sparse, so that the iteration has ever longer to converge between changes.
_REVIEW_SPACING = 3
# The ratio itself grows with the penalty, so following it in full runs away.
_DAMPING = 0.7
_LARGEST_CHANGE = 5.0
_SMALLEST_CHANGE = 1.35
# An entry that f ignores moves by g's slope over the penalty, and may have the data's range to go.
# The penalty may fall until that takes about this many steps.
_CROSSING = 15.0


class Tuner(NamedTuple):
    penalty: Array
    floor: Array
    primal: PyTree
    dual: PyTree
    steps: Array
    review: Array


def curvature_floor(problem: Problem) -> Array:
    """Below this, the x-update of a smooth f ignores the penalty, and only the dual slows."""
    return 2 * scales.curvature(problem.f, problem.start) / scales.norm(problem) ** 2


def lowered_for_gaps(problem: Problem, penalty: Array, secant: Array) -> Array:
    flat = problem.f.flat_part(jax.tree.map(jnp.ones_like, problem.start))
    if flat is None or not problem.f.traits.separable:
        return penalty
    has_gaps = (tree.norm(flat) > 0) & (secant > 0)
    return jnp.where(has_gaps, jnp.minimum(penalty, _CROSSING * secant), penalty)


def first_penalty(problem: Problem, chosen: tree.Scalar | None) -> tuple[Array, Array]:
    """A penalty to start from, and the least that is of use."""
    natural, secant = scales.penalties(problem)
    floor = 1e-6 * natural
    if problem.f.traits.smooth and not problem.g.traits.smooth:
        floor = jnp.fmax(floor, curvature_floor(problem))
        natural = jnp.maximum(natural, floor)
        floor = lowered_for_gaps(problem, floor, secant)
    return natural if chosen is None else tree.scalar_like(chosen, problem.start), floor


def start(problem: Problem, chosen: tree.Scalar | None, primal: PyTree, dual: PyTree) -> Tuner:
    return start_at(*first_penalty(problem, chosen), primal, dual)


def start_at(penalty: Array, floor: Array, primal: PyTree, dual: PyTree) -> Tuner:
    steps, pair = jnp.zeros((), jnp.int32), lax.stop_gradient((primal, dual))
    return Tuner(penalty, floor, *pair, steps, steps + _FIRST_REVIEW)


def hold(tuner: Tuner, chosen: tree.Scalar | None) -> Tuner:
    return (
        tuner if chosen is None else tuner._replace(penalty=tree.scalar_like(chosen, tuner.floor))
    )


def revise(
    rule: bool | str,
    chosen: tree.Scalar | None,
    tuner: Tuner,
    A: Operator,
    x: PyTree,
    v: PyTree,
    dual: PyTree,
) -> Tuner:
    """ADMM's next penalty by the `rule` that its `adapt` names, where v = ρ z + dual."""
    split = lambda v, dual, rho: (tree.scale(1 / rho, tree.sub(v, dual)), dual)
    if rule == "residuals":
        return _balance_residuals(tuner, A, x, split(v, dual, tuner.penalty)[0])
    return tune_lazily(tuner, (v, dual, tuner.penalty), split) if rule else hold(tuner, chosen)


def _balance_residuals(tuner: Tuner, A: Operator, x: PyTree, z: PyTree) -> Tuner:
    """The rule of He, Yang and Wang (2000), with the usual factors of 10 and 2."""
    A, x, z = tree.stop_gradient((A, x, z))
    primal = tree.norm(tree.sub(A(x), z))
    dual = tuner.penalty * tree.norm(A.adjoint(tree.sub(z, tuner.primal)))
    change = jnp.where(primal > 10 * dual, 2.0, jnp.where(dual > 10 * primal, 0.5, 1.0))
    return tuner._replace(penalty=tuner.penalty * change, primal=z)


def tune(tuner: Tuner, primal: PyTree, dual: PyTree) -> Tuner:
    """Count a step; at a review, move the penalty towards ‖Δdual‖ / ‖Δprimal‖."""
    return tune_lazily(tuner, (primal, dual), lambda *pair: pair)


def tune_lazily(tuner: Tuner, given: tuple, as_pair: Callable[..., PyTree]) -> Tuner:
    """As `tune` on `as_pair(*given)`, which only a review computes and stores."""
    given, old = lax.stop_gradient((given, tuner.penalty))
    steps = tuner.steps + 1
    is_due = steps == tuner.review

    def review(last: PyTree) -> PyTree:
        now = as_pair(*given)
        return _wanted_change(old, last[1], now), now

    change, kept = when(is_due, review, (jnp.ones_like(old), (tuner.primal, tuner.dual)))
    is_worth_it = (jnp.maximum(change, 1 / change) > _SMALLEST_CHANGE) & (steps > _FIRST_REVIEW)
    changed = jnp.maximum(tuner.penalty * change, tuner.floor)
    wait = jnp.where(is_due, jnp.maximum(_FIRST_REVIEW, steps // _REVIEW_SPACING), 0)
    penalty = jnp.where(is_worth_it, changed, tuner.penalty)
    return Tuner(penalty, tuner.floor, *kept, steps, tuner.review + wait)


def _wanted_change(penalty: Array, before: PyTree, now: PyTree) -> Array:
    """The factor for the penalty, given (primal, dual) at the last review and at this one."""
    primal_move, dual_move = map(tree.norm, tree.sub(now, before))
    primal_size, dual_size = map(tree.norm, now)
    primal_move, primal_size = penalty * primal_move, penalty * primal_size
    wanted = tree.ratio(dual_move, primal_move, jnp.inf) ** _DAMPING
    # Moves near the rounding level say nothing. There the penalty only backs away from where it
    # would drown the dual in the primal's rounding.
    is_noise = dual_move + primal_move <= tree.eps(now) ** 0.7 * (dual_size + primal_size)
    wanted = jnp.where(is_noise, jnp.minimum(tree.ratio(10 * dual_size, primal_size, 1), 1), wanted)
    return jnp.clip(wanted, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
