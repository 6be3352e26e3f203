"""A table goes to its own search, and to the loop only if that ends without a certificate."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxnn._support import sharing, tree
from jaxnn._support.control import when
from jaxnn.core import batching, loop, stopping
from jaxnn.core.task import Task
from jaxnn.formulation import Solution, Status
from jaxnn.functions import Zero
from jaxnn.functions.norm import Norm
from jaxnn.solvers._tables import rounds
from jaxnn.solvers._tables.solver import TableSolver

_MANY = 16
# Rows for each column, from which the Gram matrix saves more than shared products do.
_TALL = 4


def applies(task: Task) -> bool:
    return isinstance(task.solver, TableSolver) and not task.stop.history


def run(task: Task, hands_over: bool) -> Solution:
    """Not differentiable. Unless it `hands_over`, a failure is not the last word."""
    problem = task.problem

    def suits_the_loop(is_batched: Task, size: int) -> bool:
        """Many targets for one table: a step of the loop is then one product for them all."""
        has_targets = size >= _MANY and any(jax.tree.leaves(is_batched.original.g))
        is_tall = task.dual.size > _TALL * task.x.size
        is_cheap = not is_tall and batching.is_better_at_once(problem, is_batched.problem.A)
        return has_targets and is_cheap and hands_over and problem.f.traits.convex

    search = lambda task: _run(task, hands_over)
    return sharing.in_turn_under_vmap(search, task, suits_the_loop, instead=loop.iterate)


def _run(task: Task, hands_over: bool) -> Solution:
    problem, stop, is_convex = task.problem, task.stop, task.problem.f.traits.convex
    assert isinstance(task.solver, TableSolver)
    # A norm holds no data, and without its weight the members of a path share their goal.
    f = Zero() if isinstance(problem.f, Norm) else problem.f
    goal = stopping.goal(eqx.tree_at(lambda own: own.f, problem, f), stop, task.is_free)
    budget = stop.max_steps // 2 if is_convex else stop.max_steps
    found = rounds.search(
        problem, task.x, task.rescaling, goal.aim, budget, task.solver.keeps_gram, stop.report
    )
    is_finite = jnp.isfinite(found.objective)
    is_done = is_finite & (found.gap <= stop.tol) & goal.is_in_range
    is_valid = loop.has_valid_data(task) if hands_over and not is_convex else True
    solution = Solution(*found, Status.of(is_valid, is_finite, is_done), is_global=is_convex)
    if hands_over and is_convex:

        def go_on(solution: Solution) -> Solution:
            x = tree.where(is_finite, solution.x, task.x)
            return loop.iterate(dataclasses.replace(task, x=x), solution.steps)

        # The dual stays out of the branch, so that it is not computed unless it is used.
        solution = when(~is_done, go_on, dataclasses.replace(solution, dual=task.dual))
        solution = dataclasses.replace(solution, dual=jnp.where(is_done, found.dual, solution.dual))
    if stop.report is not None:
        stop.report.finish(solution.steps)
    return solution
