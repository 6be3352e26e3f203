"""The members of a grid, solved in turn from warm starts or all at once."""

import dataclasses
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import sharing, tree
from jaxnn.core import completion
from jaxnn.core.adjoints.methods import Adjoint, Implicit
from jaxnn.core.fulfilment import Outcome, fulfil
from jaxnn.core.progress import Reporter
from jaxnn.core.task import Request, starting_point
from jaxnn.formulation import Problem, Solution, normal_form, rescaling
from jaxnn.formulation.completion import Completion, Factors
from jaxnn.operators.rescaled import has_entries
from jaxnn.solvers._choice import choose
from jaxnn.solvers._tables.solver import TableSolver

# How far past the last two solutions to extrapolate, in units of the distance between them.
_LONGEST_REACH = 2.0
# The most steps to take unmeasured on the word of the last two solves.
_LONGEST_STRIDE = 50


class Grid(NamedTuple):
    varying: Problem
    """The leaves that depend on μ, stacked."""
    mus: Array


class _Point(NamedTuple):
    mu: Array
    pair: tuple[PyTree, PyTree]
    stride: Array
    """How many steps a like solve can take before its gap is worth measuring."""


Trail = tuple[_Point, _Point]
"""The last solution and the one before."""


def pick(members: PyTree, index: ArrayLike | slice) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], members)


class Sweep(eqx.Module):
    """What the members of a grid share."""

    request: Request
    """Its problem lacks the leaves that depend on μ."""
    adjoint: Adjoint
    throw: bool
    report: Reporter | None
    batched: bool

    def __call__(self, grid: Grid) -> Outcome:
        outcomes = (self._at_once if self.batched else self._in_turn)(grid)
        if self.report is not None:
            self.report.finish(outcomes.solution.steps)
        return outcomes

    def _problem(self, own: Problem) -> Problem:
        return eqx.combine(own, self.request.problem)

    def prepared(self, grid: Grid) -> "Sweep":
        """With what the members share, where that does not follow from their arrays alone."""
        varying, count = grid.varying, len(grid.mus)
        first, change = self._problem(pick(varying, 0)), None
        is_only_f = not jax.tree.leaves((varying.A, varying.g, varying.start))
        if is_only_f and has_entries(first.A) and not first.f.traits.smooth:
            # Such an f counts only by the entries that it leaves free, and a batch agrees on those.
            rescale = lambda own: rescaling.choose(normal_form.folded(self._problem(own)))
            with tree.full_precision():
                change = eqx.filter_vmap(rescale, out_axes=None, axis_size=count)(varying)
        shares_matrices = all(own.ndim < 3 for own in jax.tree.leaves((varying.A, varying.g)))
        solves = count * self.request.solves if shares_matrices else 1
        request = dataclasses.replace(self.request, solves=solves, rescaling=change)
        return dataclasses.replace(self, request=request)

    def order(self, grid: Grid) -> Array:
        """From the end whose solution is known: the data where f fits them, and otherwise zero."""
        first = normal_form.normalise(self._problem(pick(grid.varying, 0))).problem
        descending = first.g.traits.smooth or not first.f.traits.strongly_convex
        return jnp.argsort(lax.stop_gradient(grid.mus), descending=descending)

    def _solve(self, own: Problem, **changes: Any) -> Outcome:
        request = dataclasses.replace(self.request, problem=self._problem(own), **changes)
        return fulfil(request, self.adjoint, self.throw)

    def _advance(self, trail: Trail, member: Grid, keeps_dual: bool) -> tuple[Trail, Outcome]:
        (last, before), mu = trail, member.mus
        # The solution is smooth in μ between kinks, so the last two predict the next.
        reach = jnp.minimum(tree.ratio(mu - last.mu, last.mu - before.mu), _LONGEST_REACH)
        guess = tree.extrapolate(last.pair, before.pair, tree.scalar_like(reach, last.pair))
        stride = jnp.minimum(last.stride, before.stride)
        stop = dataclasses.replace(self.request.stop, first_stride=stride)
        outcome = self._solve(member.varying, init=Solution.guess(*guess), stop=stop)
        solution = outcome.solution
        stride = jnp.clip(4 * solution.steps // 5, 2, _LONGEST_STRIDE)
        reached = _Point(mu, (solution.x, solution.dual if keeps_dual else None), stride)
        if isinstance(self.adjoint, Implicit):
            reached = lax.stop_gradient(reached)
        # One failure must not spoil the rest of the grid.
        return tree.where(jnp.isfinite(tree.norm(reached.pair)), (reached, last), trail), outcome

    def _tell(self, done: Array, total: int, gap: Array) -> None:
        if self.report is not None:
            self.report.until(total)(done, lax.stop_gradient(gap))

    def _at_once(self, grid: Grid) -> Outcome:
        count = len(grid.mus)
        outcomes = jax.vmap(lambda own: self._solve(own), axis_size=count)(grid.varying)
        self._tell(jnp.asarray(count), count, jnp.max(outcomes.solution.gap))
        return outcomes

    def _in_turn(self, grid: Grid) -> Outcome:
        count, first = len(grid.mus), pick(grid, 0)
        problem, x, dual = starting_point(self._problem(first.varying), self.request.init)
        route = choose(normal_form.normalise(problem).problem, self.request.solves)
        solver = self.request.solver or route.solver
        is_table = isinstance(solver, TableSolver)
        # A search in the Gram matrix never reads the table, and one product then gives every dual.
        defers_duals = getattr(solver, "keeps_gram", False) and problem.g.traits.smooth
        defers_duals &= self.request.is_lean and isinstance(self.adjoint, Implicit)

        def solve_next(trail: Trail, given: tuple[Grid, Array]) -> tuple[Trail, Outcome]:
            trail, outcome = self._advance(trail, given[0], keeps_dual=not is_table)
            self._tell(given[1] + 1, count, outcome.solution.gap)
            return trail, outcome

        stride = jnp.asarray(self.request.stop.first_stride, jnp.int32)
        start = _Point(first.mus, (x, None if is_table else dual), stride)
        outcomes = sharing.scan(solve_next, (start, start), (grid, jnp.arange(count)), count)[1]
        return _with_dual(outcomes, None) if defers_duals else outcomes

    def with_duals(self, grid: Grid, outcomes: Outcome) -> Outcome:
        """Those that were deferred. They come last, so that so large an array is not reordered."""
        if outcomes.solution.dual is not None:
            return outcomes
        slope = lambda own, x: self._problem(own).g.grad(self._problem(own).A(x))
        return _with_dual(outcomes, jax.vmap(slope)(grid.varying, outcomes.solution.x))


def _with_dual(outcome: Outcome, dual: Array | None) -> Outcome:
    return dataclasses.replace(outcome, solution=dataclasses.replace(outcome.solution, dual=dual))


class CompletionSweep(Sweep):
    """Each member starts from the factors of the last, which rotate too freely to extrapolate."""

    def prepared(self, grid: Grid) -> Sweep:
        return self

    def with_duals(self, grid: Grid, outcomes: Outcome) -> Outcome:
        return outcomes

    def order(self, grid: Grid) -> Array:
        return jnp.argsort(lax.stop_gradient(grid.mus), descending=True)

    def _in_turn(self, grid: Grid) -> Outcome:
        count, first = len(grid.mus), cast(Completion, self._problem(pick(grid.varying, 0)))

        def solve_next(last: Factors, given: tuple[Grid, Array]) -> tuple[Factors, Outcome]:
            outcome = self._solve(given[0].varying, init=last)
            self._tell(given[1] + 1, count, outcome.solution.gap)
            return lax.stop_gradient(outcome.solution.x), outcome

        start = completion.starting_point(first, self.request.init)
        return sharing.scan(solve_next, start, (grid, jnp.arange(count)), count)[1]
