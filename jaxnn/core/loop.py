"""The one loop: step, measure the gap, stop."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn.core.progress import Reporter
from jaxnn.linalg import tree
from jaxnn.problem import History, Problem, Solution, Status
from jaxnn.problem.gap import Measure, measure, units
from jaxnn.solvers import Solver
from jaxnn.solvers.choice import naming_an_alternative

_FIRST_STRIDE = 4


class Stopping(eqx.Module):
    """When the loop ends, and what it tells on the way."""

    tol: Array
    max_steps: int = eqx.field(static=True)
    history: bool = eqx.field(static=True, default=False)
    report: Reporter | None = None
    first_stride: Array | int = _FIRST_STRIDE
    """Steps before the gap is first measured."""

    def in_precision_of(self, x: PyTree) -> "Stopping":
        """With a negative tol, which stands for the default, settled."""
        dtype = tree.real_dtype(x)
        tol = jnp.where(self.tol < 0, 1e-6 if dtype == jnp.float64 else 1e-4, self.tol)
        return dataclasses.replace(self, tol=tol.astype(dtype))


class _Carry(NamedTuple):
    state: Any
    x: PyTree
    dual: PyTree
    measure: Measure
    steps: Array
    stride: Array
    history: History | None


def run(problem: Problem, solver: Solver, x: PyTree, dual: PyTree, stop: Stopping) -> Solution:
    """Iterate from (x, dual) until the gap is within `tol`. Not differentiable."""
    problem, solver, x, dual, stop = tree.stop_gradient((problem, solver, x, dual, stop))
    with naming_an_alternative(solver, problem):
        posed, encode, decode = solver.pose(problem)
    reference = units(problem)
    is_valid = ~jnp.any(
        jnp.stack([jnp.isnan(a).any() for a in jax.tree.leaves(problem) if eqx.is_inexact_array(a)])
    )

    def is_finite(carry: _Carry) -> Array:
        size = tree.squared_norm((carry.x, carry.dual))
        return jnp.isfinite(carry.measure.objective) & jnp.isfinite(size)

    def unfinished(carry: _Carry) -> Array:
        is_short = ~(carry.measure.gap <= stop.tol) & (carry.steps < stop.max_steps)
        return is_valid & ((carry.steps == 0) | (is_short & is_finite(carry)))

    def advance(carry: _Carry) -> _Carry:
        stride = jnp.minimum(
            1 if stop.history or solver.has_long_steps else carry.stride,
            stop.max_steps - carry.steps,
        )
        # Under vmap, a member that has finished must not keep the others stepping.
        stride = jnp.where(unfinished(carry), stride, 0)
        state = lax.fori_loop(0, stride, lambda _, state: solver.step(posed, state), carry.state)
        steps = carry.steps + stride
        x, dual = decode(*solver.result(posed, state))
        now = measure(
            problem, reference, x, dual, stop.tol, (steps >= stop.max_steps) | stop.history
        )
        if stop.report is not None:
            stop.report(steps, now.gap)
        history = carry.history and jax.tree.map(
            lambda column, entry: column.at[steps - 1].set(entry), carry.history, History(*now)
        )
        stride = _next_stride(carry.measure.gap, now.gap, stop.tol, stride, steps)
        return _Carry(state, x, dual, now, steps, stride, history)

    unknown, zero = tree.scalar_like(jnp.nan, x), jnp.zeros((), jnp.int32)
    history = History(*[jnp.full(stop.max_steps, unknown)] * 4) if stop.history else None
    state = solver.init(posed, *encode(x, dual))
    start = _Carry(state, x, dual, Measure(*[unknown] * 4), zero, zero + stop.first_stride, history)
    end = lax.while_loop(unfinished, advance, start)
    if stop.report is not None:
        stop.report.finish(end.steps)
    status = Status.of(is_valid, is_finite(end), end.measure.gap <= stop.tol)
    x, dual = jax.tree.map(lambda leaf: jnp.where(is_valid, leaf, jnp.nan), (end.x, end.dual))
    return Solution(x, dual, *end.measure[:2], end.steps, status, end.history)


def _next_stride(before: Array, gap: Array, tol: Array, stride: Array, steps: Array) -> Array:
    """Steps until the next measurement, which costs about two: aim at where the gap meets tol."""
    rate = jnp.log(before / gap) / stride.astype(gap.dtype)
    # Near the end an oscillating gap dips below tol only briefly.
    longest = jnp.where(gap < 5 * tol, 6 + steps // 40, 6 + steps // 3)
    wanted = jnp.where(rate > 0, jnp.minimum(jnp.ceil(jnp.log(gap / tol) / rate), 1e6), 0)
    blind = jnp.minimum(steps, _FIRST_STRIDE) + steps // 10
    wanted = jnp.where(rate > 0, wanted.astype(jnp.int32), blind)
    return jnp.clip(wanted, 2 + steps // 40, longest)
