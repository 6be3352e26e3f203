"""The one loop: step, measure the gap, stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import sharing, tree
from jaxnn._support.control import over_the_batch, when
from jaxnn.core import batching, stopping
from jaxnn.core.stopping import Observation, Watch
from jaxnn.core.task import Task
from jaxnn.formulation import History, Solution, Status
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.gap import Measure, Stage, measure, units
from jaxnn.solvers._steps import polishing

# Steps in which the gap has not halved, before a Newton step is tried.
_SLOW = 40
_EARLY = 20
_OVERDUE = 100
_LONG_STEP = 20


class _Newton(NamedTuple):
    reach: Array
    rests_until: Array


class _Carry(NamedTuple):
    state: Any
    pair: Pair
    measure: Measure
    steps: Array
    stride: Array
    watch: Watch
    newton: _Newton
    history: History | None


def run(task: Task) -> Solution:
    """Iterate until the gap is within `tol`, or cannot be. Not differentiable."""
    is_cheap = lambda is_batched: batching.is_better_at_once(task.problem, is_batched.problem.A)
    suits_a_batch = lambda is_batched, _: not task.solver.has_long_steps and is_cheap(is_batched)
    return sharing.in_turn_under_vmap(iterate, task, suits_a_batch)


def has_valid_data(task: Task) -> Array:
    leaves = filter(eqx.is_inexact_array, jax.tree.leaves(task.original))
    return ~jnp.any(jnp.stack([jnp.isnan(leaf).any() for leaf in leaves]))


def iterate(task: Task, spent: Array | int = 0) -> Solution:
    """`spent` of the steps have been taken elsewhere."""
    problem, solver, stop = task.problem, task.solver, task.stop
    max_steps = stop.max_steps - spent
    posed, encode, decode = task.pose()
    reference, goal = units(problem), stopping.goal(problem, stop, task.is_free)
    pace = _LONG_STEP if solver.has_long_steps else 1
    can_polish = polishing.applies(problem)
    is_valid = has_valid_data(task)

    def is_finite(carry: _Carry) -> Array:
        return jnp.isfinite(carry.measure.objective) & jnp.isfinite(tree.squared_norm(carry.pair))

    def unfinished(carry: _Carry) -> Array:
        is_open = (carry.watch.status == Status.MAX_STEPS.value) & (carry.steps < max_steps)
        return is_valid & ((carry.steps == 0) | (is_open & is_finite(carry)))

    def polish(steps: Array) -> Callable[[tuple], tuple]:
        def update(given: tuple) -> tuple:
            state, (x, dual), newton = given
            found = polishing.polish(problem, x, dual, newton.reach, reference.gain)
            if task.is_free:
                x, state = found.x, solver.init(posed, *encode(found.x, found.dual))
            # Plain steps in between keep the work within a multiple of `max_steps`.
            rests_until = steps + 1 + found.work // (8 * pace)
            return state, (x, found.dual), _Newton(found.reach, rests_until)

        return update

    def advance(carry: _Carry) -> _Carry:
        watch, newton = carry.watch, carry.newton
        even = jnp.minimum(stopping.FIRST_STRIDE + carry.steps, 8 + carry.steps // 8)
        stride = even if solver._has_even_strides else carry.stride
        stride = jnp.ones_like(stride) if stop.history or solver.has_long_steps else stride
        # Under vmap, a member that has finished must not keep the others stepping.
        is_running = unfinished(carry)
        stride = jnp.where(is_running, jnp.minimum(stride, max_steps - carry.steps), 0)
        stride = over_the_batch(jnp.max, stride) if solver._has_even_strides else stride
        state = lax.fori_loop(0, stride, lambda _, state: solver.step(posed, state), carry.state)
        steps = carry.steps + stride
        pair, may_settle = decode(*solver.result(posed, state)), is_running
        if can_polish:
            is_blind = (watch.within_at > 0) & (goal.aim < 8 * carry.measure.rounding)
            is_slow = (carry.steps - watch.halved_at >= _SLOW // pace) | is_blind
            may_settle &= is_slow & (steps >= newton.rests_until) & (stop.tol > 0)
            state, pair, newton = when(may_settle, polish(steps), (state, pair, newton))
        certify = (steps >= max_steps) | stop.history
        returned = task.rescaling.as_returned(pair[0])
        is_late = is_running & (steps >= _EARLY // pace)
        stage = Stage(certify, is_late, carry.measure.caution, steps >= _OVERDUE // pace)
        now = measure(problem, reference, (returned, pair[1]), stop.tol, stage, pair[0])
        if stop.report is not None:
            stop.report(spent + steps, now.gap)
        note = lambda column, entry: column.at[steps - 1].set(entry)
        history = carry.history and jax.tree.map(note, carry.history, History(*now[:4]))
        seen = Observation(carry.pair, pair, now, steps, may_settle)
        plan = stopping.next_long_stride if solver._has_costly_gap else stopping.next_stride
        wanted = stopping.goal_at(problem, goal, pair[0], now.objective)
        stride = plan(carry.measure.gap, now.gap, wanted.aim, stride, steps)
        if can_polish:
            stride = jnp.minimum(stride, jnp.maximum(newton.rests_until - steps, _SLOW))
        # Going on past `tol` must not lose a certified point.
        is_lost = (watch.within_at > 0) & ~(now.gap <= stop.tol)
        pair, now = tree.where(is_lost, (carry.pair, carry.measure), (pair, now))
        watch = stopping.review(problem, wanted, watch, seen, pace)
        return _Carry(state, pair, now, steps, stride, watch, newton, history)

    unknown, zero = tree.scalar_like(jnp.nan, task.x), jnp.zeros((), jnp.int32)
    start = _Carry(
        solver.init(posed, *encode(task.x, task.dual)),
        (task.x, task.dual),
        Measure(unknown, unknown, unknown, unknown, unknown, caution=tree.scalar_like(1, task.x)),
        zero,
        zero + stop.first_stride,
        stopping.start_watch(task.x),
        _Newton(tree.scalar_like(polishing.FIRST_REACH, task.x), zero),
        History(*[jnp.full(stop.max_steps, unknown)] * 4) if stop.history else None,
    )
    end = lax.while_loop(unfinished, advance, start)
    if stop.report is not None:
        stop.report.finish(end.steps)
    objective, gap = end.measure[:2]
    status = Status.of(is_valid, is_finite(end), gap <= stop.tol)
    status = jnp.where(end.watch.status > Status.INVALID_INPUT.value, end.watch.status, status)
    status = jnp.where(is_valid & ~goal.is_in_range, Status.PRECISION_LIMIT.value, status)
    gap = jnp.where(goal.is_in_range, gap, jnp.inf)
    x, dual = jax.tree.map(lambda leaf: jnp.where(is_valid, leaf, jnp.nan), end.pair)
    return Solution(x, dual, objective, gap, spent + end.steps, status, end.history)
