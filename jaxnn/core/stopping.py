"""When the loop ends: at `tol`, past it where x needs more, or short of it with a reason."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.core.progress import Reporter
from jaxnn.formulation import Problem, Status, feasibility, scales
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.gap import Measure
from jaxnn.solvers._steps import polishing

FIRST_STRIDE = 4
# Steps in which the gap has not halved, before the cause is looked for.
_PATIENCE = 100
# The same, before a cause that is only likely is blamed.
_LONG_PATIENCE = 1000
# Steps to spend past `tol`, if that is more than it took to get there.
_OVERTIME = 40
_OVERTIME_FOR_KINKS = 100
_OVERTIME_FOR_OUTLIERS = 1000
# If each term is this share of the objective, a derivative needs no closer aim.
_LEAST_SHARE = 0.1


class Stopping(eqx.Module):
    """When the loop ends, and what it tells on the way."""

    tol: Array
    """Negative for the default."""
    max_steps: int = eqx.field(static=True)
    history: bool = eqx.field(static=True, default=False)
    report: Reporter | None = None
    first_stride: Array | int = FIRST_STRIDE
    """Steps before the gap is first measured."""
    aim: Array | None = None
    """A gap to go on to if that is cheap. `tol` alone decides the status."""
    watches_fit: Array | None = None
    """Whether `aim` falls where f, a fit to data, or else g is a small part of the objective."""
    is_for_a_derivative: bool = eqx.field(static=True, default=False)
    """Whether one will be attached after the call."""

    def in_precision_of(self, x: PyTree) -> "Stopping":
        """With the default tol settled."""
        dtype = tree.real_dtype(x)
        tol = jnp.where(self.tol < 0, 1e-6 if dtype == jnp.float64 else 1e-4, self.tol)
        return dataclasses.replace(self, tol=tol.astype(dtype))


class Goal(NamedTuple):
    tol: Array
    aim: Array
    overtime: Array
    level: Array
    """Larger entries of x count as only this large."""
    is_in_range: Array
    """Whether the squares of the data stay clear of underflow."""
    is_free: bool
    watches_fit: Array | None


def goal(problem: Problem, stop: Stopping, is_free: bool) -> Goal:
    """Where a few wild entries make up the objective, the gap must be small beside the rest."""
    image = tree.shape_of(problem.A, problem.start)
    data = scales.data(problem.f, problem.start), scales.data(problem.g, image)
    sizes = jax.tree.map(jnp.abs, data)
    level, largest = scales.tame_level(data), tree.largest(sizes)
    rest = tree.total(jax.tree.map(lambda size: jnp.minimum(size, level), sizes))
    share = tree.ratio(rest, tree.total(sizes), 1.0)
    is_wild = share < 0.1
    asked = stop.tol if stop.aim is None else stop.aim
    aim = jnp.where(is_wild, share, 1) * jnp.minimum(stop.tol, asked)
    overtime = jnp.where(is_wild, _OVERTIME_FOR_OUTLIERS, _OVERTIME).astype(jnp.int32)
    least = (float(jnp.finfo(largest.dtype).tiny) / tree.eps(largest)) ** 0.5
    is_in_range = ~((largest > 0) & (largest < least))
    level = jnp.where(is_wild, level, jnp.inf)
    return Goal(stop.tol, aim, overtime, level, is_in_range, is_free, stop.watches_fit)


def goal_at(problem: Problem, goal: Goal, x: PyTree, objective: Array) -> Goal:
    """An offset, a trend or a spike adds to one term and moves no kink. The other shows them."""
    if goal.watches_fit is None:
        return goal
    least = jnp.abs(fit := problem.f.value(x))
    if not problem.f.traits.quadratic:  # A bound or a robust loss leaves a spike in the fit.
        least = jnp.minimum(least, jnp.abs(objective - fit))
    share = tree.ratio(least, _LEAST_SHARE * jnp.abs(objective), 1)
    share = jnp.where(goal.watches_fit, jnp.minimum(share, 1), 1)
    overtime = jnp.where(share < 0.3, 2 * _OVERTIME_FOR_KINKS, _OVERTIME_FOR_KINKS)
    overtime = jnp.maximum(goal.overtime, jnp.where(goal.watches_fit, overtime, 0))
    return goal._replace(aim=share * goal.aim, overtime=overtime.astype(jnp.int32))


class Watch(NamedTuple):
    """What the loop remembers of its progress."""

    status: Array
    """MAX_STEPS until there is a reason to stop."""
    best: Array
    halved_at: Array
    """The step at which the gap last fell to half of `best`."""
    examined_at: Array
    within_at: Array
    """The step at which the gap first met `tol`, or zero."""
    first_objective: Array
    examined_objective: Array


def start_watch(like: PyTree) -> Watch:
    zero, far = jnp.zeros((), jnp.int32), tree.scalar_like(jnp.inf, like)
    return Watch(zero + Status.MAX_STEPS.value, far, zero, zero, zero, far, far)


class Observation(NamedTuple):
    before: Pair
    now: Pair
    measure: Measure
    steps: Array
    may_settle: Array
    """Whether the last steps were the best on offer, so that standing still means something."""


def review(problem: Problem, goal: Goal, watch: Watch, seen: Observation, pace: int) -> Watch:
    """The watch after one more measurement. `pace` is the worth of a step, in plain ones."""
    objective, gap, steps = seen.measure.objective, seen.measure.gap, seen.steps
    has_halved = gap < 0.5 * watch.best
    is_within = gap <= goal.tol
    was_within = watch.within_at > 0
    watch = watch._replace(
        best=jnp.where(has_halved, gap, watch.best),
        halved_at=jnp.where(has_halved, steps, watch.halved_at),
        within_at=jnp.where(is_within & ~was_within, steps, watch.within_at),
    )
    idle = steps - jnp.maximum(watch.halved_at, watch.examined_at)
    # A tol of zero asks for every step.
    is_stuck = (idle >= jnp.maximum(_PATIENCE // pace, steps // 3)) & (goal.tol > 0)
    is_stuck &= (watch.within_at == 0) & seen.may_settle

    def examine(status: Array) -> Array:
        move = _relative_move(seen, goal.level, watches_dual=not problem.g.traits.smooth)
        is_still = move <= tree.eps(move) ** 0.7
        is_limited = is_still | ((gap <= 8 * seen.measure.rounding) & (gap < 0.1))
        if polishing.applies(problem):
            # Newton steps have been tried, and they always lower the objective if they can.
            is_limited |= objective >= watch.examined_objective - 4 * tree.eps(gap) * abs(objective)
        if (threshold := problem.g._spectral_threshold()) and threshold.ignored is not None:
            # Rounding lifts every singular value that should be zero, so its errors do not cancel.
            floor = 8 * tree.size(seen.now[1]) ** 0.5 * seen.measure.rounding
            is_limited |= (steps - watch.halved_at >= _LONG_PATIENCE) & (gap <= floor) & (gap < 0.1)
        if problem.g.traits.smooth and not goal.is_free:
            # A named method may rest far from the optimum, as the best of the subgradients does.
            is_limited &= gap <= 1000 * seen.measure.rounding
        budget = jnp.where(is_stuck, jnp.maximum(steps, 500), 0)
        return _first(
            (was_within & (is_still | (move <= 0.1 * goal.tol)), Status.CONVERGED),
            (~is_stuck, Status.MAX_STEPS),
            (feasibility.is_infeasible(problem, seen.now[0], budget), Status.INFEASIBLE),
            (feasibility.is_unbounded(problem, seen.now[1], budget), Status.UNBOUNDED),
            (is_limited, Status.PRECISION_LIMIT),
        )

    overtime = steps - watch.within_at
    is_late = was_within & (overtime >= jnp.maximum(watch.within_at, goal.overtime // pace))
    first = jnp.where(watch.first_objective == jnp.inf, objective, watch.first_objective)
    # Without conjugates, a fall that leaves the first value in its rounding is the only sign.
    is_far_below = (first < 0) & (objective < first / tree.eps(gap))
    is_feasible = seen.measure.primal_residual <= goal.tol
    has_fallen = feasibility.may_be_unbounded(problem) and is_far_below & is_feasible
    first = jnp.where(first < 0, first, jnp.inf)
    status = _first(((gap <= goal.aim) | is_late, Status.CONVERGED), (has_fallen, Status.UNBOUNDED))
    is_due = (status == Status.MAX_STEPS.value) & (is_stuck | (was_within & seen.may_settle))
    return watch._replace(
        status=when(is_due, examine, status),
        first_objective=first,
        examined_objective=jnp.where(is_stuck, objective, watch.examined_objective),
        examined_at=jnp.where(is_stuck, steps, watch.examined_at),
    )


def _first(*rules: tuple[Array | bool, Status]) -> Array:
    status = jnp.asarray(Status.MAX_STEPS.value, jnp.int32)
    for holds, verdict in reversed(rules):
        status = status if holds is False else jnp.where(holds, verdict.value, status)
    return status


def _relative_move(seen: Observation, level: Array, watches_dual: bool) -> Array:
    def relative(new: PyTree, old: PyTree, level: tree.Scalar) -> Array:
        beyond = lambda p, q: jnp.maximum(jnp.abs(p - q) - 4 * tree.eps(p) * jnp.abs(p), 0)
        size = tree.norm(jax.tree.map(lambda leaf: jnp.minimum(jnp.abs(leaf), level), new))
        move = tree.norm(jax.tree.map(beyond, new, old))
        return jnp.where(move == 0, 0, move / size)

    move = relative(seen.now[0], seen.before[0], level)
    if not watches_dual:
        return move
    # x can rest on a kink while the dual climbs. The dual is the noisier of the two.
    return jnp.maximum(move, 0.1 * relative(seen.now[1], seen.before[1], jnp.inf))


def next_stride(before: Array, gap: Array, tol: Array, stride: Array, steps: Array) -> Array:
    """Steps until the next measurement, which costs about two: aim at where the gap meets tol."""
    rate = jnp.log(before / gap) / stride.astype(gap.dtype)
    # Near the end an oscillating gap dips below tol only briefly.
    longest = jnp.where(gap < 5 * tol, 6 + steps // 40, 6 + steps // 3)
    wanted = jnp.where(rate > 0, jnp.minimum(jnp.ceil(jnp.log(gap / tol) / rate), 1e6), 0)
    blind = jnp.minimum(steps, FIRST_STRIDE) + steps // 10
    wanted = jnp.where(rate > 0, wanted.astype(jnp.int32), blind)
    return jnp.clip(wanted, 2 + steps // 40, longest)


def next_long_stride(before: Array, gap: Array, tol: Array, stride: Array, steps: Array) -> Array:
    """As `next_stride`, for a gap that is costly to measure and falls as a power of the steps."""
    now = steps.astype(gap.dtype)
    power = jnp.fmax(jnp.log(before / gap) / -jnp.log1p(-stride / now), 1.5)
    wanted = jnp.fmin(now * ((1.1 * gap / tol) ** (1 / power) - 1), 1e6)
    longest = jnp.minimum(12 + steps // 2, 40 + steps // 16)
    return jnp.clip(jnp.ceil(wanted).astype(jnp.int32), 4, longest)
