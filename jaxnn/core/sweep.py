"""The members of a grid, solved in turn from warm starts or all at once."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import tree
from jaxnn.core.adjoints.methods import Adjoint, Implicit
from jaxnn.core.progress import Reporter
from jaxnn.core.solving import solve_traced, starting_point
from jaxnn.core.stopping import Stopping
from jaxnn.formulation import Problem, Solution, rescaling
from jaxnn.formulation.rescaling import Rescaling
from jaxnn.operators.rescaled import has_entries
from jaxnn.solvers import Solver
from jaxnn.solvers._routes.hankel_grid import deflated_for

# How far past the last two solutions to extrapolate, in units of the distance between them.
_LONGEST_REACH = 2.0
# The most steps to take unmeasured on the word of the last two solves.
_LONGEST_STRIDE = 50
_FEWEST_TO_SHARE = 3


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


def pick(members: PyTree, index: ArrayLike) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], members)


class Sweep(eqx.Module):
    """What the members of a grid share."""

    shared: Problem
    solver: Solver | None
    init: Solution | PyTree
    stop: Stopping
    adjoint: Adjoint
    throw: bool
    report: Reporter | None
    batched: bool
    change: Rescaling | None = None

    def __call__(self, grid: Grid) -> Solution:
        solutions = (self._at_once if self.batched else self._in_turn)(grid)
        if self.report is not None:
            self.report.finish(solutions.steps)
        return solutions

    def prepared(self, grid: Grid) -> "Sweep":
        """With the set-up that the members can share."""
        first = eqx.combine(pick(grid.varying, 0), self.shared)
        is_only_f = not jax.tree.leaves((grid.varying.A, grid.varying.g, grid.varying.start))
        if is_only_f and has_entries(first.A) and not first.f.traits.smooth:
            # Such an f counts only by the entries that it leaves free, and a batch agrees on those.
            choose = lambda own: rescaling.choose(eqx.combine(own, self.shared))
            with tree.full_precision():
                change = eqx.filter_vmap(choose, out_axes=None, axis_size=len(grid.mus))(
                    grid.varying
                )
            return dataclasses.replace(self, change=change)
        shares_basis = getattr(grid.varying.g, "basis", None) is None
        if self.solver is not None or not shares_basis or len(grid.mus) < _FEWEST_TO_SHARE:
            return self
        return dataclasses.replace(self, solver=deflated_for(first, len(grid.mus)))

    def order(self, grid: Grid) -> Array:
        """From the end whose solution is known: the data where f fits them, and otherwise zero."""
        first = eqx.combine(pick(grid.varying, 0), self.shared)
        descending = first.g.traits.smooth or not first.f.traits.strongly_convex
        return jnp.argsort(lax.stop_gradient(grid.mus), descending=descending)

    def begin(self, member: Grid) -> Trail:
        start = starting_point(eqx.combine(member.varying, self.shared), self.init)[1:]
        return (_Point(member.mus, start, jnp.asarray(self.stop.first_stride, jnp.int32)),) * 2

    def advance(self, trail: Trail, member: Grid) -> tuple[Trail, Solution]:
        (last, before), mu = trail, member.mus
        # The solution is smooth in μ between kinks, so the last two predict the next.
        reach = jnp.minimum(tree.ratio(mu - last.mu, last.mu - before.mu), _LONGEST_REACH)
        guess = tree.extrapolate(last.pair, before.pair, tree.scalar_like(reach, last.pair))
        stop = dataclasses.replace(self.stop, first_stride=jnp.minimum(last.stride, before.stride))
        solution = self._solve(member.varying, Solution.guess(*guess), stop)
        stride = jnp.clip(4 * solution.steps // 5, 2, _LONGEST_STRIDE)
        reached = _Point(mu, (solution.x, solution.dual), stride)
        if isinstance(self.adjoint, Implicit):
            reached = lax.stop_gradient(reached)
        # One failure must not spoil the rest of the grid.
        return tree.where(jnp.isfinite(tree.norm(reached.pair)), (reached, last), trail), solution

    def _solve(self, own: Problem, init: Solution | PyTree, stop: Stopping) -> Solution:
        problem = eqx.combine(own, self.shared)
        return solve_traced(problem, self.solver, init, stop, self.adjoint, self.throw, self.change)

    def _tell(self, done: Array, total: int, gap: Array) -> None:
        if self.report is not None:
            self.report.until(total)(done, lax.stop_gradient(gap))

    def _at_once(self, grid: Grid) -> Solution:
        count = len(grid.mus)
        solve = lambda own: self._solve(own, self.init, self.stop)
        solutions = jax.vmap(solve, axis_size=count)(grid.varying)
        self._tell(jnp.asarray(count), count, jnp.max(solutions.gap))
        return solutions

    def _in_turn(self, grid: Grid) -> Solution:
        count = len(grid.mus)

        def solve_next(trail: Trail, given: tuple[Grid, Array]) -> tuple[Trail, Solution]:
            trail, solution = self.advance(trail, given[0])
            self._tell(given[1] + 1, count, solution.gap)
            return trail, solution

        return lax.scan(solve_next, self.begin(pick(grid, 0)), (grid, jnp.arange(count)))[1]
