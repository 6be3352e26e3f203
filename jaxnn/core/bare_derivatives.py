"""A solve under a `grad` or `jvp` that is outside `jit`."""

import dataclasses

import jax
from jaxtyping import Array, PyTree

from jaxnn._support import checks, eager
from jaxnn._support.tree import full_precision
from jaxnn.core.adjoints.methods import Adjoint
from jaxnn.core.fulfilment import lean, run_request
from jaxnn.core.task import Request, prepare
from jaxnn.formulation import Solution
from jaxnn.functions.custom import may_hide_values


def under_a_bare_derivative(request: Request, adjoint: Adjoint, throw: bool) -> Solution | None:
    """Outside `jit` the values are known, so the solve itself can be a direct call."""
    known = eager.values_of(request)
    if known is None or not checks.is_traced(request.problem) or may_hide_values(request):
        return None
    with jax.core.eval_context():
        run = lambda request: run_request(request, adjoint, throw)
        stop = dataclasses.replace(known.stop, is_for_a_derivative=True)
        outcome = lean(run, dataclasses.replace(known, stop=stop))
    if outcome is None or outcome.posed is None:
        return None
    (change, found), solution = outcome.posed, outcome.solution
    request = dataclasses.replace(known, problem=request.problem, rescaling=change)
    x, dual, objective = eager.differentiated_as(
        (solution.x, solution.dual, solution.objective), _attach, (request, found, adjoint, throw)
    )
    return dataclasses.replace(solution, x=x, dual=dual, objective=objective)


def _attach(given: tuple[Request, Solution, Adjoint, bool]) -> tuple[PyTree, PyTree, Array]:
    request, found, adjoint, throw = given
    with full_precision():
        task, to_users = prepare(request)
        found = adjoint.attach(task, found, throw)
        return *to_users(found.x, found.dual), found.objective
