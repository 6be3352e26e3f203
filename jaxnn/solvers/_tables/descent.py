"""Minimise f(z) + ⟨s, z − x⟩ + ½⟨z − x, H (z − x)⟩ over the entries of a working set.

Two kinds of step take turns, as in Moré and Toraldo (1991). Accelerated proximal steps find which
entries are not zero. Newton steps then solve on those, and drop any that would change sign.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import over_the_batch, repeat_while
from jaxnn.functions import Function
from jaxnn.functions.restricted import restricted
from jaxnn.solvers._tables.models import Model, placed, taken

_FIRST_RUN = 4
_LONGEST_RUN = 256
_MAX_TURNS = 30
_MAX_NEWTON_STEPS = 8
_MAX_TRIALS = 30
# Just below the length from which a CPU shares a sum among its threads, at a loss.
_PACKED = 4000


class _Point(NamedTuple):
    z: Array
    slope: Array
    """Of the quadratic."""


def residual(f: Function, x: Array, slope: Array) -> Array:
    """How far a proximal step of unit length moves x: zero exactly where x is stationary."""
    return tree.norm(f._majorant(x).prox(x - slope, 1.0) - x)


def _accelerate(
    f: Function, model: Model, start: _Point, step: Array, count: Array
) -> tuple[_Point, Array]:
    """FISTA with restarts. A trial that is too long counts as a step."""

    def advance(_: Array, carry: tuple) -> tuple:
        point, last, run, step = carry
        ahead = tree.extrapolate(point, last, run / (run + 3))
        z = jnp.where(model.members, f.prox(ahead.z - step * ahead.slope, step), 0)
        move = z - ahead.z
        bend = model.times(move)
        # One product gives all three sums.
        sums = tree.matmul(jnp.stack([bend, move, z - point.z]).reshape(3, -1), move.ravel())
        is_short = step * sums[0] <= sums[1]
        new = tree.where(is_short, _Point(z, ahead.slope + bend), point)
        run = jnp.where(is_short & (sums[2] >= 0), run + 1, 0)
        return new, point, run, jnp.where(is_short, 1.1, 0.4) * step

    point, _, _, step = lax.fori_loop(0, count, advance, (start, start, 0 * step, step))
    return point, jnp.minimum(step, 1 / tree.eps(step))


def _newton(f: Function, model: Model, point: _Point, target: Array) -> tuple[_Point, Array, Array]:
    """A step on the entries that are free to move, its work, and whether it dropped any."""
    z, eps = point.z, tree.eps(point.z)
    own, bend = jax.linearize(f.grad, z)
    pull, ones = point.slope + own, jnp.ones_like(z)
    has_kink: Array | bool = False
    if f.traits.separable:
        has_kink = f._majorant(z).prox(jnp.where(z < 0, -ones, ones) * eps**3, 1.0) == 0
    is_blocked = (f.project(z - pull) == z) & (z - pull != z)
    is_free = model.members & (z != 0) & ~is_blocked
    diagonal = bend(ones) if f.traits.separable else None
    move, work = model.solve(is_free, bend, diagonal, jnp.where(is_free, -pull, 0), target)
    # The share of the move at which each entry reaches zero.
    reach = jnp.where(has_kink & (z * move < 0), -z / move, jnp.inf)
    first, before = jnp.min(reach), f.value(z)
    allowed = 8 * eps * (jnp.abs(before) + jnp.sum(jnp.abs(point.slope * z)))

    def attempt(carry: tuple) -> tuple:
        _, length, _, trials = carry
        shorter = jnp.where(length > first, jnp.maximum(0.25 * length, first), 0.25 * length)
        length = jnp.where(trials > 0, shorter, length)
        new = f.project(jnp.where(reach <= length, 0, z + length * move))
        bent = model.times(new - z)
        rise = tree.dot(new - z, point.slope + 0.5 * bent) + f.value(new) - before
        return _Point(new, point.slope + bent), length, rise <= allowed, trials + 1

    def is_rejected(carry: tuple) -> Array:
        return ~carry[2] & (carry[3] < _MAX_TRIALS) & (carry[1] > 1e-2 * jnp.minimum(first, 1))

    start = (point, tree.scalar_like(1, z), jnp.asarray(False), jnp.zeros((), jnp.int32))
    new, length, is_lower, trials = lax.while_loop(is_rejected, attempt, start)
    return tree.where(is_lower, new, point), work + trials, is_lower & (length >= first)


class _Turn(NamedTuple):
    point: _Point
    step: Array
    residual: Array
    turns: Array
    work: Array


def minimise(
    f: Function, model: Model, x: Array, slope: Array, reduction: Array, step: Array, budget: Array
) -> tuple[Array, Array, Array]:
    """z with its residual cut by `reduction`, the step length to go on with, and the work."""

    def residual_at(point: _Point) -> Array:
        moved = f._majorant(point.z).prox(point.z - point.slope, 1.0) - point.z
        return tree.norm(jnp.where(model.members, moved, 0))

    first = residual_at(_Point(x, slope))
    target = jnp.maximum(reduction * first, 2 * tree.eps(x) * tree.norm(x))

    def settle(carry: tuple) -> tuple:
        point, work, has_dropped = _newton(f, model, carry[0], 0.5 * target)
        return point, carry[1] + work, has_dropped, carry[3] + 1

    def take_turn(state: _Turn) -> _Turn:
        run = jnp.minimum(_FIRST_RUN << jnp.minimum(state.turns, 8), _LONGEST_RUN)
        run = jnp.minimum(run, budget - state.work)
        point, step = _accelerate(f._majorant(state.point.z), model, state.point, state.step, run)
        goes_on = lambda carry: carry[2] & (carry[3] < _MAX_NEWTON_STEPS) & (carry[1] < budget)
        start = (point, state.work + run, jnp.asarray(True), 0)
        point, work, _, _ = lax.while_loop(goes_on, settle, start)
        return _Turn(point, step, residual_at(point), state.turns + 1, work)

    def unfinished(state: _Turn) -> Array:
        floor = 2 * tree.eps(x) * tree.norm(state.point.z)
        is_far = state.residual > jnp.maximum(target, floor)
        return is_far & (state.turns < _MAX_TURNS) & (state.work < budget)

    zero = jnp.zeros((), jnp.int32)
    start = _Turn(_Point(x, slope), step, first + jnp.inf, zero, zero)
    end = repeat_while(unfinished, take_turn, start)
    return end.point.z, end.step, end.work


def minimise_packed(
    f: Function, model: Model, x: Array, slope: Array, *settings: Array
) -> tuple[Array, Array, Array]:
    """The same for a separable f, on shorter vectors where the set is a small part of a long x."""
    size, whole = max(_PACKED, len(x) // 8), lambda: minimise(f, model, x, slope, *settings)
    if len(x) < 2 * size:
        return whole()
    ranks = jnp.cumsum(model.members, dtype=jnp.int32)

    def packed() -> tuple[Array, Array, Array]:
        places = jnp.where(model.members, ranks - 1, size)
        entries = placed(jnp.arange(len(x), dtype=jnp.int32), places, jnp.zeros(size, jnp.int32))
        members = jnp.arange(size, dtype=jnp.int32) < ranks[-1]
        outer = jnp.where(members, entries, len(x))
        product = lambda move: taken(model.product(placed(move, outer, x)), outer)
        own = restricted(f, entries, x), Model(members, product, model.damping)
        z, step, work = minimise(*own, taken(x, outer), taken(slope, outer), *settings)
        return placed(z, outer, x), step, work

    return lax.cond(over_the_batch(jnp.all, ranks[-1] <= size), packed, whole)
