"""A request's whole way through, and the least of it that a direct call has to compile."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxnn._support.compiling import quick_jit, runs_now
from jaxnn._support.threads import one_blas_thread
from jaxnn._support.tree import full_precision
from jaxnn.core import completion, loop, tables
from jaxnn.core.adjoints.methods import Adjoint
from jaxnn.core.task import Request, prepare
from jaxnn.formulation import Solution
from jaxnn.formulation.completion import Completion
from jaxnn.formulation.rescaling import Rescaling
from jaxnn.solvers._routes import table

_NOT_CONVEX = (
    "A term is not convex. Such a penalty is solved only as f, with a real dense or sparse matrix "
    "A and one of the library's smooth losses, as in `problems.sparse_regression`. Leave `solver`, "
    "`history` and `adjoint` at their defaults."
)


class Outcome(eqx.Module):
    solution: Solution
    is_final: bool = eqx.field(static=True)
    """Otherwise a program with the loop in it may yet solve what this one did not."""
    posed: tuple[Rescaling, Solution] | None = None
    """For a derivative that is attached later: the task's variables, and the solution in them."""


def leanest_first(
    run: Callable[[Request], Outcome], request: Request, inputs: Any, is_watched: bool
) -> Solution:
    """Outside every transformation, the loop behind a table's search is compiled only if needed."""
    # Progress would be told twice.
    if runs_now((request, inputs)) and not is_watched:
        outcome = lean(run, request)
        if outcome is not None:
            return outcome.solution
    return run(request).solution


def lean(run: Callable[[Request], Outcome], request: Request) -> Outcome | None:
    """None where the whole program is needed."""
    # However large a table or a completion is, only small matrices are factorised.
    is_factored = isinstance(request.problem, Completion)
    is_light = is_factored or (request.solver is None and table.fits(request.problem))
    with one_blas_thread() if is_light else contextlib.nullcontext():
        outcome = jax.block_until_ready(run(dataclasses.replace(request, is_lean=True)))
    return outcome if outcome.is_final or not np.asarray(outcome.solution.status).any() else None


def fulfil(request: Request, adjoint: Adjoint, throw: bool) -> Outcome:
    """The whole way through, inside a trace."""
    with full_precision():
        if isinstance(request.problem, Completion):
            return Outcome(completion.run(request.problem, request, adjoint, throw), True)
        task, to_users = prepare(request)
        task = adjoint.adapt(task, request.stop.tol < 0)
        is_table = tables.applies(task)
        if not (task.problem.g.traits.convex and (is_table or task.problem.f.traits.convex)):
            raise ValueError(_NOT_CONVEX)
        found = tables.run(task, hands_over=not request.is_lean) if is_table else loop.run(task)
        if not request.is_lean:
            found = adjoint.attach(task, found, throw)
        x, dual = to_users(found.x, found.dual)
        posed = (task.rescaling, found) if request.stop.is_for_a_derivative else None
        is_final = not (is_table and request.is_lean)
        return Outcome(dataclasses.replace(found, x=x, dual=dual), is_final, posed)


run_request = quick_jit(fulfil)
# The options that make compiling quick make a scatter six times slower.
run_in_factors = eqx.filter_jit(fulfil)
