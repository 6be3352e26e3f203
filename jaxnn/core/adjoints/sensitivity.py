"""The linear system behind an implicit derivative.

Near the solution, f and g act as quadratics whose curvature is infinite across a kink. The change
(ξ, m) in a point and its subgradient then solves a quadratic programme:

    m_f + A* m_g = −p,    ξ_g = A ξ_f + q,    each (ξ, m) on the graph of its curvature.

Its multipliers need not be unique, so a Krylov method on the whole system stalls. The method of
multipliers does not mind: each round is a positive semidefinite system in ξ_f with the curvature
capped, and updating m between rounds removes the bias of the cap. Conjugate gradients slow with the
root of the cap, so for a spectral g it starts low, and rises only while the rounds gain little.
A Hankel problem has a preconditioner that suits the highest cap. It is used at once where it is
cheap, and otherwise when the rounds have spent half of what it would cost.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import sharing, tree
from jaxnn._support.control import when
from jaxnn.core import batching
from jaxnn.core.adjoints import preconditioners
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.scales import Weights
from jaxnn.functions import Function
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients

_MAX_ROUNDS = 100
_FIRST_CAP, _CAP_GROWTH = 100.0, 10.0
# A round that leaves more than this share of the violation calls for a higher cap.
_SLOW = 0.3
# Steps that the rounds take at the least, where only an even preconditioner helps them.
_FEWEST_STEPS = 80

STALLED = (
    "The linear solve for the derivative stalled. The solution may not be unique, or may not be "
    "differentiable here. Tighten `tol`, use float64, or raise `Implicit(max_steps=...)`."
)


class Settings(eqx.Module):
    tol: Array
    converged: Array
    max_steps: int = eqx.field(static=True)
    throw: bool = eqx.field(static=True)
    slack: float = eqx.field(static=True, default=1.0)
    """How many times `tol` will do, as far as that is `acceptable`."""

    @property
    def acceptable(self) -> Array:
        """A gap of tol leaves x uncertain by its root, and the system inconsistent by as much."""
        return jnp.minimum(jnp.sqrt(self.tol), 0.03)


def forward(problem: Problem, pair: Pair, scale: Weights, settings: Settings, rhs: Pair) -> Pair:
    """The (dx, dy) that change the optimality conditions by `rhs`."""
    A, (r_f, r_g) = problem.A, rhs
    c_f, c_g = _compliances(problem, scale)
    p = tree.add(r_f, A.adjoint(r_g))
    q = tree.axpy(-c_f, A(r_f), tree.scale(c_g, r_g))
    (xi_f, _), (_, m_g) = _solve(problem, pair, scale, settings, p, q)
    return tree.axpy(-c_f, r_f, xi_f), tree.add(m_g, r_g)


def backward(problem: Problem, pair: Pair, scale: Weights, settings: Settings, rhs: Pair) -> Pair:
    """The adjoint of `forward`."""
    c_f, c_g = _compliances(problem, scale)
    (xi_f, m_f), (xi_g, m_g) = _solve(problem, pair, scale, settings, *rhs)
    return tree.axpy(c_f, m_f, xi_f), tree.axpy(c_g, m_g, xi_g)


def _compliances(problem: Problem, scale: Weights) -> tuple[tree.Scalar, tree.Scalar]:
    f, g = problem.f.traits, problem.g.traits
    return 0.0 if f.smooth else 1 / scale.f, 0.0 if g.smooth else 1 / scale.g


class _Side(NamedTuple):
    """The update m ← stiffness(ξ + compliance m), whose fixed points are the graph."""

    stiffness: LinearMap
    compliance: tree.Scalar
    precondition: LinearMap
    point: PyTree = None
    """Where the stiffness is the derivative of the conjugate's prox."""

    def multiplier(self, xi: PyTree, m: PyTree) -> PyTree:
        return self.stiffness(tree.axpy(self.compliance, m, xi))


def _sides(
    function: Function, point: PyTree, slope: PyTree, weight: Array
) -> Callable[[tree.Scalar], _Side]:
    """The side for each cap on the curvature, in units of `weight`."""
    if function.traits.smooth:
        side = _Side(jax.linearize(function.grad, point)[1], 0.0, lambda residual: residual)
        return lambda _: side
    # One prox puts the pair exactly on the graph, so the cap cannot magnify the solve's error.
    shifted = tree.axpy(1 / weight, slope, point)
    point, along = jax.linearize(lambda v: function.prox(v, 1 / weight), shifted)
    slope = tree.scale(weight, tree.sub(shifted, point))

    def capped_at(height: tree.Scalar) -> _Side:
        cap = weight * height
        capped = tree.axpy(cap, point, slope)
        _, across = jax.linearize(lambda v: function.conjugate_prox(v, cap), capped)
        precondition = lambda residual: tree.axpy(1 / height, residual, along(residual))
        return _Side(lambda xi: tree.scale(cap, across(xi)), 1 / cap, precondition, capped)

    return capped_at


def _highest_cap(function: Function, eps: float) -> float:
    # A spectral map is differentiated through a Gram matrix, whose rounding grows as eps · cap³.
    return min(eps**-0.25, (3e-4 / eps) ** (1 / 3) if batching.is_spectral(function) else math.inf)


class _Plan(NamedTuple):
    steady: _Side | None
    """The side of g, if the cap cannot rise."""
    precondition: LinearMap
    first_target: float
    max_steps: int


class _Round(NamedTuple):
    xi: PyTree
    m_f: PyTree
    m_g: PyTree
    error: Array
    last_error: Array
    rounds: Array
    steps: Array
    cap: Array
    violation: Array


def _solve(
    problem: Problem, pair: Pair, scale: Weights, settings: Settings, p: PyTree, q: PyTree
) -> tuple[Pair, Pair]:
    def suits_a_batch(is_batched: tuple, size: int) -> bool:
        is_one_system = not any(jax.tree.leaves(is_batched[:2]))
        return is_one_system or batching.is_better_at_once(problem, is_batched[0].A)

    given = (problem, pair, scale, settings, p, q)
    found = sharing.in_turn_under_vmap(lambda given: _iterate(*given), given, suits_a_batch)
    return checked(found[0], found[1], found[2], settings)


def _iterate(
    problem: Problem, pair: Pair, scale: Weights, settings: Settings, p: PyTree, q: PyTree
) -> tuple[PyTree, Array, Array]:
    """The result, its error, and the length of the right-hand side."""
    A, (x, y) = problem.A, pair
    tol = jnp.minimum(settings.slack * settings.tol, jnp.maximum(settings.acceptable, settings.tol))
    f = _sides(problem.f, x, tree.neg(A.adjoint(y)), scale.f)(_highest_cap(problem.f, tree.eps(x)))
    g_at, highest = _sides(problem.g, A(x), y, scale.g), _highest_cap(problem.g, tree.eps(x))
    is_smooth = problem.g.traits.smooth

    # In units where the right-hand side has length one, so that nothing under- or overflows.
    gain = jnp.sqrt(scale.f / scale.g)
    length = tree.norm(p) / scale.f + tree.norm(q) / gain
    p, q = tree.scale(tree.ratio(1.0, length), (p, q))

    def improve(state: _Round, plan: _Plan) -> _Round:
        g = plan.steady or g_at(state.cap)
        force = lambda xi: tree.add(f.stiffness(xi), A.adjoint(g.stiffness(A(xi))))
        matvec = lambda xi: tree.scale(1 / scale.f, force(xi))

        def multipliers(xi: PyTree) -> tuple[PyTree, PyTree, PyTree]:
            m_f, m_g = f.multiplier(xi, state.m_f), g.multiplier(tree.add(A(xi), q), state.m_g)
            return m_f, m_g, tree.add(tree.add(m_f, A.adjoint(m_g)), p)

        rhs = tree.scale(-1 / scale.f, multipliers(state.xi)[2])
        target = jnp.maximum(0.3 * tol, plan.first_target * jnp.minimum(state.error, 1) ** 2)
        budget = plan.max_steps - state.steps
        found = conjugate_gradients(matvec, rhs, target, budget, plan.precondition)
        xi = tree.add(state.xi, found.x)
        m_f, m_g, imbalance = multipliers(xi)
        violation = f.compliance * tree.norm(tree.sub(m_f, state.m_f))
        violation += g.compliance * tree.norm(tree.sub(m_g, state.m_g)) / gain
        # Under a low cap, slow rounds could pass for settled ones unless ξ is its own yardstick.
        is_low, size = state.cap < highest, tree.norm(xi)
        size += jnp.where(is_low, jnp.minimum(size, 1), 1)
        unsettled = tree.ratio(violation + tree.norm(found.x), size, jnp.inf)
        error = tree.norm(imbalance) / scale.f + unsettled
        rises = (violation >= _SLOW * state.violation) & is_low
        cap = jnp.where(rises, jnp.minimum(_CAP_GROWTH * state.cap, highest), state.cap)
        last_error = jnp.where(is_low, jnp.inf, state.error)
        counts = state.rounds + 1, state.steps + found.steps
        return _Round(xi, m_f, m_g, error, last_error, *counts, cap, violation)

    def unfinished(state: _Round, max_steps: int) -> Array:
        drifts = (state.error <= settings.acceptable) & (state.error > 0.7 * state.last_error)
        can_go_on = (state.rounds < _MAX_ROUNDS) & (state.steps < max_steps)
        return settings.converged & (length > 0) & (state.error > tol) & ~drifts & can_go_on

    def rounds(state: _Round, cap: float, plan: _Plan) -> _Round:
        state = state._replace(error=far, last_error=far, cap=tree.scalar_like(cap, x))
        is_open = partial(unfinished, max_steps=plan.max_steps)
        return lax.while_loop(is_open, partial(improve, plan=plan), state)

    def cheaply(state: _Round, max_steps: int) -> _Round:
        cap = min(_FIRST_CAP, highest) if batching.is_spectral(problem.g) else highest
        precondition = f.precondition if is_smooth else preconditioners.even(problem, scale.g)
        steady, first_target = g_at(cap) if cap == highest else None, 1e-3 if is_smooth else 3e-2
        return rounds(state, cap, _Plan(steady, precondition, first_target, max_steps))

    def by_a_factor(state: _Round) -> _Round:
        g, diagonal = g_at(highest), f.stiffness(jnp.ones_like(x))
        precondition = preconditioners.spectral(problem, diagonal, g.point, highest * scale.g)
        return rounds(state, highest, _Plan(g, precondition, 1e-3, settings.max_steps))

    far, zero = tree.scalar_like(jnp.inf, x), jnp.zeros((), jnp.int32)
    still = tree.zeros_like(x)
    start = _Round(still, still, tree.zeros_like(y), far, far, zero, zero, far, far)
    if (cost := preconditioners.spectral_cost(problem)) is None:
        end = cheaply(start, settings.max_steps)
    elif cost <= _FEWEST_STEPS:
        end = by_a_factor(start)
    else:
        end = cheaply(start, min(cost // 2, settings.max_steps))
        end = when(unfinished(end, settings.max_steps), by_a_factor, end)
    result = tree.scale(length, ((end.xi, end.m_f), (tree.add(A(end.xi), q), end.m_g)))
    return result, end.error, length


def checked(result: PyTree, error: Array, length: Array, settings: Settings) -> PyTree:
    """The result of a linear solve with a right-hand side of this length; NaN if unsound."""
    # A zero right-hand side has a zero answer, so an unused, failed batch member does no harm.
    is_zero = length == 0
    is_sound = is_zero | ((error <= settings.acceptable) & settings.converged)
    if settings.throw:
        stalled = ~is_sound & settings.converged & jnp.isfinite(length)
        # Where Equinox is told not to raise, it spoils the value, and a boolean would stay true.
        is_sound &= eqx.error_if(jnp.zeros_like(error), stalled, STALLED) == 0
    return jax.tree.map(
        lambda leaf: jnp.where(is_zero, 0, jnp.where(is_sound, leaf, jnp.nan)), result
    )
