"""The least μ at which the penalised part of a solution is zero.

That part is zero when the penalty's subgradients at zero include the slope that the rest of the
problem puts on it: −A* y for a penalty in f, and the dual y itself for one in g. That is when the
penalty's prox takes the slope to zero. The slope comes from a solve at any μ that is large enough.
"""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.core.least_dual import least_dual
from jaxnn.core.solving import solve
from jaxnn.formulation import Problem, Solution, Status, scales, units
from jaxnn.functions import Function, SeparableSum
from jaxnn.functions.norm import Norm
from jaxnn.linalg.krylov import conjugate_gradients

_GROWTH = 8.0
_MOST_SOLVES = 64
_MOST_KRYLOV_STEPS = 20
# At its very threshold, a piecewise linear loss has a whole segment of solutions.
_CLEARANCE = 1e-3


class Outcome(enum.IntEnum):
    FOUND = 0
    OPEN = 1
    NOT_AFFINE = 2
    NO_THRESHOLD = 3
    UNSOLVED = 4


class Finding(NamedTuple):
    mu: Array
    """The answer, or while the outcome is open, a guess at its size."""
    outcome: Array


class Family(eqx.Module):
    """The problem at any μ: the leaves that depend on it are base + μ growth."""

    base: Problem
    growth: Problem
    shared: Problem

    @property
    def weighs_f(self) -> bool:
        return bool(jax.tree.leaves(self.growth.f))

    @property
    def has_kinked_loss(self) -> bool:
        return self.weighs_f and self.shared.g.traits.finite and not self.shared.g.traits.smooth

    @property
    def one(self) -> Array:
        return tree.scalar_like(1, self.shared.start)

    def at(self, mu: Array) -> Problem:
        problem = eqx.combine(tree.axpy(mu, self.growth, self.base), self.shared)
        f = problem.f
        if not f.traits.convex:
            # It has the same slopes at zero, and so the same threshold.
            f = f._majorant(tree.zeros_like(problem.start))
        return Problem(f, problem.g, problem.A, start=problem.start)

    def penalty(self, mu: Array) -> Function:
        problem = self.at(mu)
        return units.folded(problem.f if self.weighs_f else problem.g)

    def slope(self, dual: PyTree) -> PyTree:
        return tree.neg(self.shared.A.adjoint(dual)) if self.weighs_f else dual

    def survivor(self, slope: PyTree) -> PyTree:
        """What no μ takes to zero."""
        return self.penalty(_bracket(slope)[1]).prox(slope, 1.0)

    def threshold(self, slope: PyTree) -> Array:
        """The least μ whose prox is zero wherever that of any μ is; zero if that is every μ."""
        one = self.one
        if isinstance(norm := self.penalty(one), Norm) and norm._spectral_threshold():
            # Each step of a search would cost a decomposition.
            fixed = self.penalty(0 * one)._spectral_threshold().level  # type: ignore[union-attr]
            excess = jnp.maximum(norm.dual_norm(slope) * norm.weight - fixed, 0)
            return tree.ratio(excess, norm.weight - fixed)
        survivor = self.survivor(slope)

        def suffices(mu: Array) -> Array:
            left = self.penalty(mu).prox(slope, 1.0)
            return ~_anywhere(
                jax.tree.map(lambda own, last: (own != 0) & (last == 0), left, survivor)
            )

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = jnp.sqrt(low) * jnp.sqrt(high)
            return tree.where(suffices(middle), (low, middle), (middle, high))

        bracket = _bracket(slope)
        high = lax.fori_loop(0, jnp.finfo(one.dtype).nmant + 9, halve, bracket)[1]
        return jnp.where(high < 2 * bracket[0], 0, high)


def _bracket(slope: PyTree) -> tuple[Array, Array]:
    """Two μ beyond any that matters for this slope, whose products do not overflow."""
    size = tree.largest(jax.tree.map(jnp.abs, slope))
    limits = jnp.finfo(size.dtype)
    reach, most = 2.0 ** (2 * limits.nmant), 2.0 ** (limits.maxexp - 24)
    size = jnp.where(size > 0, size, 1)
    return jnp.maximum(size / reach, 1 / most), jnp.minimum(size * reach, most)


def _anywhere(flags: PyTree) -> Array:
    return jnp.stack([leaf.any() for leaf in jax.tree.leaves(flags)]).any()


def _outcome(mu: Array) -> Array:
    return jnp.where(mu > 0, Outcome.FOUND.value, Outcome.NO_THRESHOLD.value)


def at_zero(family: Family) -> Finding:
    """The answer if x = 0 is the solution for large μ, and otherwise a guess."""
    with tree.full_precision():
        problem = family.at(family.one)
        f, g, A, zero = problem.f, problem.g, problem.A, tree.zeros_like(problem.start)
        if family.weighs_f:
            slope = family.slope(g.grad(A(zero)))
            is_final = g.traits.smooth & (tree.squared_norm(family.survivor(slope)) == 0)
        else:
            pull = A(tree.neg(f.grad(zero)))
            slope = tree.scale(tree.ratio(1.0, scales.gain(A, problem.start) ** 2), pull)
            is_final = jnp.asarray(False)
        mu = family.threshold(slope)
        is_final &= ~_anywhere(jax.tree.map(lambda leaf: ~jnp.isfinite(leaf), slope))
        return Finding(mu, jnp.where(is_final, _outcome(mu), Outcome.OPEN.value))


class _Search(NamedTuple):
    found: Finding
    """Its μ is the next to try, until the outcome is settled."""
    low: Array
    """A μ that is too small, or zero."""
    high: Array
    """One that is large enough, or infinity."""
    pair: tuple[PyTree, PyTree]
    solves: Array


def search(family: Family, first: Finding) -> Finding:
    """Raise μ until the solution is the null model, and read the threshold from its dual."""
    with tree.full_precision():
        start = family.shared.start
        pair = start, tree.zeros_like(tree.shape_of(family.shared.A, start))
        guess = jnp.where(first.mu > 0, _GROWTH * first.mu, 1)
        is_open = lambda found: found.outcome == Outcome.OPEN.value
        first = first._replace(mu=jnp.where(is_open(first), guess, first.mu))
        state = _Search(first, 0 * guess, guess + jnp.inf, pair, jnp.zeros((), jnp.int32))
        advance = lambda state: _advance(family, state)
        found, _, _, (_, dual), _ = lax.while_loop(lambda own: is_open(own.found), advance, state)
        if not family.weighs_f:
            return found._replace(mu=jnp.fmin(found.mu, _lowered(family, dual)))
        return found._replace(mu=found.mu * (1 + _CLEARANCE)) if family.has_kinked_loss else found


def _lowered(family: Family, dual: PyTree) -> Array:
    """The threshold of a better dual for a penalty in g, or NaN."""
    unit = family.penalty(family.one)
    if isinstance(unit, SeparableSum):
        return family.one * jnp.nan
    measure = unit.dual_norm if isinstance(unit, Norm) else family.threshold
    better = least_dual(family.penalty, measure, family.shared.A, dual)
    # The dual of a part that is not held at zero is not free to move.
    loose = tree.norm((family.survivor(dual), family.survivor(better)))
    is_free = loose <= tree.eps(dual) ** 0.5 * tree.norm(dual)
    return jnp.where(is_free, family.threshold(better), jnp.nan)


def _advance(family: Family, state: _Search) -> _Search:
    mu, eps = state.found.mu, tree.eps(state.low)
    # The error of a slope can be the root of the gap, but not on a kink, where steps are slow.
    tol = eps ** (0.55 if family.has_kinked_loss else 0.75)
    problem = family.at(mu)
    solution = solve(problem, init=Solution.guess(*state.pair), tol=tol, throw=False)
    is_solved = (solution.gap <= eps**0.4) | (solution.status == Status.PRECISION_LIMIT.value)
    is_smooth = family.weighs_f and problem.g.traits.smooth
    slope = family.slope(_refined(problem, solution) if is_smooth else solution.dual)
    threshold = family.threshold(slope)
    # A ridge that grows on entries that nothing holds at zero moves the null model with μ.
    drift = tree.sub(family.penalty(_GROWTH * threshold).prox(slope, 1.0), family.survivor(slope))
    moves = family.weighs_f & (tree.norm(drift) > 64 * eps * tree.norm(family.survivor(slope)))
    # Below μ_max the slope lies on the edge of the subgradients, and the threshold is μ itself.
    is_null = threshold < mu * (1 - jnp.where(moves, tol**0.5, 0.25))
    low, high = jnp.where(is_null, state.low, mu), jnp.where(is_null, mu, state.high)
    is_tight = high - low <= tol**0.5 * low
    is_done = (is_null & ~moves) | is_tight | (threshold == 0)
    between = jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), threshold / 2)
    following = jnp.where(high < jnp.inf, between, _GROWTH * mu)
    answer = jnp.where(is_tight, high, threshold)
    has_failed = jnp.where(is_done, ~is_solved, state.solves >= _MOST_SOLVES)
    has_failed |= ~jnp.isfinite(solution.objective)
    outcome = jnp.where(is_done, _outcome(answer), Outcome.OPEN.value)
    outcome = jnp.where(has_failed, Outcome.UNSOLVED.value, outcome)
    found = Finding(jnp.where(is_done, answer, following), outcome)
    return _Search(found, low, high, (solution.x, solution.dual), state.solves + 1)


def _refined(problem: Problem, solution: Solution) -> PyTree:
    """The dual after a Newton step on the free entries.

    Every column with a large mean would otherwise magnify the error of an intercept.
    """
    f, A = problem.f, problem.A
    dual, bend = jax.linearize(problem.g.grad, A(solution.x))
    if (excess := f.flat_part(tree.neg(f.untilted(tree.neg(A.adjoint(dual)))))) is None:
        return dual
    change = lambda x: bend(A(f.flat_part(x)))
    hessian = lambda x: f.flat_part(A.adjoint(change(x)))
    size = tree.norm(excess)
    step = conjugate_gradients(hessian, excess, 1e-4 * size, _MOST_KRYLOV_STEPS)
    # Rounding can leave the system without a solution.
    is_sound = tree.norm(step.residual) < size
    dual = tree.where(is_sound, tree.sub(dual, change(step.x)), dual)
    # Where the free entries fit the data exactly, what is left is rounding.
    noise = 8 * tree.eps(dual) * tree.norm(problem.g.grad(tree.zeros_like(dual)))
    return tree.where(tree.norm(dual) <= noise, tree.zeros_like(dual), dual)
