"""A table goes to its own search, and to the loop only if that ends without a certificate."""

import dataclasses

import jax.numpy as jnp

from jaxnn._support import sharing, tree
from jaxnn._support.control import when
from jaxnn.core import loop, stopping
from jaxnn.core.task import Task
from jaxnn.formulation import Solution, Status
from jaxnn.solvers._tables import rounds
from jaxnn.solvers._tables.solver import TableSolver


def applies(task: Task) -> bool:
    return isinstance(task.solver, TableSolver) and not task.stop.history


def run(task: Task, hands_over: bool) -> Solution:
    """Not differentiable. Unless it `hands_over`, a failure is not the last word."""
    return sharing.in_turn_under_vmap(lambda task: _run(task, hands_over), task, lambda _: False)


def _run(task: Task, hands_over: bool) -> Solution:
    problem, stop, is_convex = task.problem, task.stop, task.problem.f.traits.convex
    assert isinstance(task.solver, TableSolver)
    goal = stopping.goal(problem, stop, task.is_free)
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
