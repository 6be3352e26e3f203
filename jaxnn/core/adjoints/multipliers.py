"""The method of multipliers, on the quadratic programme that `sensitivity` states.

Its multipliers need not be unique, so a Krylov method on the whole system stalls. This method does
not mind: each round is a positive semidefinite system in ξ_f with the curvature capped, and
updating m between rounds removes the bias of the cap. Conjugate gradients slow with the root of the
cap, so it may start low, and rise only while the rounds gain little. A Hankel problem has a
preconditioner that suits the highest cap. It is used at once where it is cheap for the accuracy
that is wanted, and otherwise when the rounds have spent half of what it would cost.

In float32, and on long plateaus, even the highest cap can leave the rounds crawling. They then
gather Nesterov's momentum, and end by the way that is left, since their steps are small sooner.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.core.adjoints import preconditioners
from jaxnn.core.adjoints.curvature import Caps, Side, caps_for_g, highest_cap, sides
from jaxnn.core.adjoints.settings import Settings
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.scales import Weights
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients

_MAX_ROUNDS = 100
_CAP_GROWTH = 10.0
# A round that leaves more than this share of the violation calls for a higher cap.
_SLOW = 0.3
# At the highest cap, this share calls for momentum. One near 1 may only be a drift of m.
_CRAWLING, _SLOWEST = 0.6, 0.95
# A ξ below this counts as zero, which has no relative error.
_SMALL = 0.03
# Steps that the rounds take at the least, where only an even preconditioner helps them.
_FEWEST_STEPS = 80
# Beyond this accuracy they take about twice as many for each digit.
_ROUGH = 1e-2


class _System(NamedTuple):
    """In units where the right-hand side has length one, so that nothing under- or overflows."""

    problem: Problem
    scale: Weights
    settings: Settings
    f: Side
    g_at: Callable[[tree.Scalar], Side]
    caps: Caps
    p: PyTree
    q: PyTree
    gain: Array
    """The size of A x for an x of size one."""
    length: Array
    """Of the right-hand side, in its own units."""


class _Plan(NamedTuple):
    steady: Side | None
    """The side of g, if the cap cannot rise."""
    precondition: LinearMap
    first_target: float
    max_steps: int | Array


class _Point(NamedTuple):
    xi: PyTree
    m_f: PyTree
    m_g: PyTree


class _Pace(NamedTuple):
    violation: Array
    rate: Array
    """The share of the violation that the round left."""
    crawls: Array
    """Rounds of momentum so far."""
    ahead: Array
    """How far ξ has yet to go at that rate, as a share of its size."""


class _Round(NamedTuple):
    point: _Point
    last_point: _Point
    error: Array
    last_error: Array
    rounds: Array
    steps: Array
    cap: Array
    pace: _Pace


def solve(
    problem: Problem, pair: Pair, scale: Weights, settings: Settings, p: PyTree, q: PyTree
) -> tuple[PyTree, Array, Array]:
    """The result, its error, and the length of the right-hand side."""
    A, (x, y) = problem.A, pair
    f = sides(problem.f, x, tree.neg(A.adjoint(y)), scale.f)(highest_cap(tree.eps(x)))
    g_at, caps = sides(problem.g, A(x), y, scale.g), caps_for_g(problem, tree.eps(x))
    gain = jnp.sqrt(scale.f / scale.g)
    length = tree.norm(p) / scale.f + tree.norm(q) / gain
    p, q = tree.scale(tree.ratio(1.0, length), (p, q))
    system = _System(problem, scale, settings, f, g_at, caps, p, q, gain, length)

    far, zero = tree.scalar_like(jnp.inf, x), jnp.zeros((), jnp.int32)
    still, none = tree.zeros_like(_Point(x, x, y)), tree.scalar_like(0, x)
    start = _Round(still, still, far, far, zero, zero, far, _Pace(far, none, none, none))
    if (cost := preconditioners.spectral_cost(problem)) is None:
        end = _cheaply(system, settings.max_steps, start)
    elif cost <= _FEWEST_STEPS:
        end = _by_a_factor(system, start)
    else:
        expected = _FEWEST_STEPS * jnp.cbrt(_ROUGH / settings.enough)
        patience = jnp.where(cost <= expected, 0, min(cost // 2, settings.max_steps))
        end = _cheaply(system, patience, start)
        end = when(_is_open(system, settings.max_steps, end), partial(_by_a_factor, system), end)
    xi, m_f, m_g = end.point
    return tree.scale(length, ((xi, m_f), (tree.add(A(xi), q), m_g))), end.error, length


def _cheaply(system: _System, max_steps: int | Array, state: _Round) -> _Round:
    problem, (cap, highest, _) = system.problem, system.caps
    if problem.g.traits.smooth:
        precondition, first_target = system.f.precondition, 1e-3
    else:
        precondition, first_target = preconditioners.even(problem, system.scale.g), 3e-2
    steady = system.g_at(cap) if cap == highest else None
    return _rounds(system, _Plan(steady, precondition, first_target, max_steps), cap, state)


def _by_a_factor(system: _System, state: _Round) -> _Round:
    cap = system.caps.highest
    g, diagonal = system.g_at(cap), system.f.stiffness(jnp.ones_like(state.point.xi))
    precondition = preconditioners.spectral(system.problem, diagonal, g.point, cap * system.scale.g)
    return _rounds(system, _Plan(g, precondition, 1e-3, system.settings.max_steps), cap, state)


def _rounds(system: _System, plan: _Plan, cap: float, state: _Round) -> _Round:
    far = tree.scalar_like(jnp.inf, state.error)
    state = state._replace(error=far, last_error=far, cap=tree.scalar_like(cap, far))
    is_open = partial(_is_open, system, plan.max_steps)
    return lax.while_loop(is_open, partial(_improve, system, plan), state)


def _is_open(system: _System, max_steps: int | Array, state: _Round) -> Array:
    settings = system.settings
    drifts = (state.error <= settings.acceptable) & (state.error > 0.7 * state.last_error)
    can_go_on = settings.converged & (state.rounds < _MAX_ROUNDS) & (state.steps < max_steps)
    is_short = (state.error > settings.enough) & ~drifts | (state.pace.ahead > settings.acceptable)
    return can_go_on & (system.length > 0) & is_short


def _improve(system: _System, plan: _Plan, state: _Round) -> _Round:
    A, weight, highest = system.problem.A, system.scale.f, system.caps.highest
    f, g = system.f, plan.steady or system.g_at(state.cap)
    force = lambda xi: tree.add(f.stiffness(xi), A.adjoint(g.stiffness(A(xi))))
    matvec = lambda xi: tree.scale(1 / weight, force(xi))
    start = state.point if system.caps.suffices else _carried_on(state)

    def multipliers(xi: PyTree) -> tuple[PyTree, PyTree, PyTree]:
        m_f, m_g = f.multiplier(xi, start.m_f), g.multiplier(tree.add(A(xi), system.q), start.m_g)
        return m_f, m_g, tree.add(tree.add(m_f, A.adjoint(m_g)), system.p)

    rhs = tree.scale(-1 / weight, multipliers(start.xi)[2])
    target, budget = _target(system.settings, plan, state), plan.max_steps - state.steps
    found = conjugate_gradients(matvec, rhs, target, budget, plan.precondition)
    xi = tree.add(start.xi, found.x)
    m_f, m_g, imbalance = multipliers(xi)
    violation = f.compliance * tree.norm(tree.sub(m_f, start.m_f))
    violation += g.compliance * tree.norm(tree.sub(m_g, start.m_g)) / system.gain
    # Under a low cap, slow rounds could pass for settled ones unless ξ is its own yardstick.
    is_low, size = state.cap < highest, tree.norm(xi)
    yardstick = size + jnp.where(is_low, jnp.minimum(size, 1), 1)
    unsettled = tree.ratio(violation + tree.norm(found.x), yardstick, jnp.inf)
    error = tree.norm(imbalance) / weight + unsettled
    pace = state.pace._replace(violation=violation)
    if not system.caps.suffices:
        move = tree.norm(tree.sub(xi, state.point.xi)) / jnp.maximum(size, _SMALL)
        pace = _paced(state.pace, violation, move, is_low)
    rises = (violation >= _SLOW * state.pace.violation) & is_low
    cap = jnp.where(rises, jnp.minimum(_CAP_GROWTH * state.cap, highest), state.cap)
    errors = error, jnp.where(is_low, jnp.inf, state.error)
    counts = state.rounds + 1, state.steps + found.steps
    return _Round(_Point(xi, m_f, m_g), state.point, *errors, *counts, cap, pace)


def _carried_on(state: _Round) -> _Point:
    momentum = jnp.maximum(state.pace.crawls - 1, 0) / (state.pace.crawls + 2)
    return tree.axpy(momentum, tree.sub(state.point, state.last_point), state.point)


def _target(settings: Settings, plan: _Plan, state: _Round) -> Array:
    """For the conjugate gradients of a round. Slow rounds add up their errors."""
    target = plan.first_target * jnp.minimum(state.error, 1) ** 2
    target, rate = jnp.maximum(0.3 * settings.enough, target), state.pace.rate
    tighter = jnp.minimum(target, 0.3 * settings.acceptable * (1 - rate))
    return jnp.where(rate > 0.5, tighter, target)


def _paced(last: _Pace, violation: Array, move: Array, can_rise: Array) -> _Pace:
    rate = jnp.minimum(tree.ratio(violation, last.violation), _SLOWEST)
    # The momentum is dropped when it overshoots.
    crawls = ~can_rise & ((rate > _CRAWLING) | (last.crawls > 0)) & (violation < last.violation)
    return _Pace(violation, rate, jnp.where(crawls, last.crawls + 1, 0), move * rate / (1 - rate))
