"""`solve`: check the arguments, run the loop under an adjoint, and fail loudly."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnn._support import checks, eager, tree
from jaxnn._support.compiling import quick_jit, runs_now
from jaxnn._support.threads import one_blas_thread
from jaxnn._support.tree import full_precision
from jaxnn.core import completion, loop, tables
from jaxnn.core.adjoints.methods import IMPLICIT, Adjoint, Implicit, require_adjoint
from jaxnn.core.progress import Progress, reporter
from jaxnn.core.stopping import Stopping
from jaxnn.core.task import Request, prepare
from jaxnn.formulation import Problem, Solution, SolveError, Status
from jaxnn.formulation.completion import Completion
from jaxnn.formulation.definition import standardise
from jaxnn.formulation.normal_form import normalise
from jaxnn.formulation.rescaling import Rescaling
from jaxnn.functions import Proximable, Smooth
from jaxnn.operators import Linear
from jaxnn.solvers import Solver
from jaxnn.solvers._choice import choose, naming_an_alternative
from jaxnn.solvers._routes import Route, table
from jaxnn.solvers.base import with_float_settings

T = TypeVar("T", bound=Any)

_DEFAULT_MAX_STEPS = 20_000
# Steps are counted in 32 bits, with room for a stride.
_MOST_STEPS = 2**30
_MOST_STEPS_WITH_HISTORY = 10**7
_NOT_CONVEX = (
    "A term is not convex. Such a penalty is solved only as f, with a real dense or sparse matrix "
    "A and one of the library's smooth losses, as in `problems.sparse_regression`. Leave `solver`, "
    "`history` and `adjoint` at their defaults."
)
_ONLY_IN_FULL = (
    "Completion with `rank` works with `solve`, `path`, `grid` and `criteria.validation`. "
    "For anything else, leave out `rank` to solve for the matrix in full."
)


def solve(
    problem: Problem | Completion,
    solver: Solver | None = None,
    *,
    init: Solution | PyTree = None,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    adjoint: Adjoint = IMPLICIT,
    throw: bool = True,
    history: bool = False,
    progress: Progress = False,
) -> Solution:
    """Minimise f(x) + g(A x). Works under `jit`, `vmap` and differentiation.

    Args:
        problem: What to minimise.
        solver: The method. None picks one from the problem's structure; `route` tells which.
        init: A guess shaped like x, or an earlier `Solution`, which also gives the dual. None, or
            NaN in an entry, takes the problem's `start`.
        tol: The bound on the relative duality gap, or on scaled residuals where there is no gap.
            None is 1e-6 in float64 and 1e-4 in float32.
        max_steps: The most steps to take. None is 20,000.
        adjoint: How the solution is differentiated: `Implicit()` or `Unrolled()`.
        throw: Raise on failure. If False, see `status`, which each batch member has.
        history: Record the objective, gap and residuals at every step, in `Solution.history`.
        progress: True for a bar, or a function that is called with (steps, max_steps).

    Returns:
        x, the dual, the objective, the gap and how the solve ended.

    Raises:
        SolveError: With `throw`, the status is not `CONVERGED`.
        ValueError: The solver cannot take this problem; the message names one that can.
    """
    if not (is_factored := isinstance(problem, Completion)):
        check_call(cast(Problem, problem), solver)
    require_adjoint(adjoint)
    with reporter(progress, "steps") as report:
        stop = stopping(tol, max_steps, history, report)
        request = Request(cast(Problem, problem), with_array_settings(solver), init, stop)
        compiled = _fulfil_in_factors if is_factored else _fulfil
        run = lambda request: compiled(request, adjoint, throw)
        is_plain = not is_factored and report is None and isinstance(adjoint, Implicit)
        solution = _under_a_bare_derivative(request, adjoint, throw) if is_plain else None
        solution = solution or leanest_first(run, request, None, is_watched=report is not None)
    return raise_on_failure(solution) if throw else solution


def check_call(problem: Problem, solver: Solver | None) -> None:
    """The checks that need values, which compilation hides."""
    if isinstance(problem, Completion):
        raise TypeError(_ONLY_IN_FULL)
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected a `jaxnn.Problem`, not a {type(problem).__name__}.")
    if solver is None:
        return
    if not isinstance(solver, Solver):
        raise TypeError(f"`solver` must be an instance such as `solvers.ADMM()`, not {solver!r}.")
    with naming_an_alternative(solver, problem):
        solver.check(problem)


def with_array_settings(solver: Solver | None) -> Solver | None:
    solver = solver and with_float_settings(solver)
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, solver)


def stopping(tol: Any, max_steps: int | None, history: bool, report: Any = None) -> Stopping:
    if not (type(tol) is float and 0 <= tol <= 1):
        tol = -1.0 if tol is None else checks.scalar(checks.non_negative(tol, "tol"), "tol")
    steps = _DEFAULT_MAX_STEPS if max_steps is None else checks.integer(max_steps, "max_steps")
    if history and steps > _MOST_STEPS_WITH_HISTORY:
        raise ValueError(
            f"`history` keeps an entry for each of `max_steps`, which is {steps:,}. "
            f"Pass a `max_steps` of at most {_MOST_STEPS_WITH_HISTORY:,}."
        )
    steps = min(steps, _MOST_STEPS)
    # One dtype, so that a Python number and a NumPy one share a compiled program.
    dtype = jnp.result_type(float)
    tol = jnp.asarray(np.asarray(tol, dtype)) if type(tol) is float else jnp.asarray(tol, dtype)
    return Stopping(tol, steps, history, report and report.until(steps))


def route(problem: Problem, *, solves: int = 1) -> Route:
    """How `solve` goes about a problem when it is given no solver. Nothing is solved.

    Args:
        problem: The problem. Only its structure, shapes and precision matter.
        solves: To ask about `path`, the length of its grid.

    Returns:
        A named tuple of the route's `name`, the `reason` for it, and its `solver`.
    """
    check_call(problem, None)
    found = lambda problem: choose(normalise(standardise(problem)).problem, solves)
    return eqx.filter_eval_shape(found, problem)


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
        outcome = _lean(run, request)
        if outcome is not None:
            return outcome.solution
    return run(request).solution


def _lean(run: Callable[[Request], Outcome], request: Request) -> Outcome | None:
    """None where the whole program is needed."""
    # However large a table or a completion is, only small matrices are factorised.
    is_factored = isinstance(request.problem, Completion)
    is_light = is_factored or (request.solver is None and table.fits(request.problem))
    with one_blas_thread() if is_light else contextlib.nullcontext():
        outcome = jax.block_until_ready(run(dataclasses.replace(request, is_lean=True)))
    return outcome if outcome.is_final or not np.asarray(outcome.solution.status).any() else None


def _under_a_bare_derivative(request: Request, adjoint: Adjoint, throw: bool) -> Solution | None:
    """Outside `jit` the values are known, so the solve itself can be a direct call."""
    known = eager.values_of(request)
    if known is None or not checks.is_traced(request.problem) or may_hide_values(request):
        return None
    with jax.core.eval_context():
        run = lambda request: _fulfil(request, adjoint, throw)
        outcome = _lean(run, dataclasses.replace(known, is_for_a_derivative=True))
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


def may_hide_values(node: PyTree) -> bool:
    """Whether a part may be a callable that closes over traced values."""
    calls_out = any(isinstance(part, Linear | Proximable | Smooth) for part in tree.parts(node))
    return calls_out or not tree.is_ours(node)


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
        posed = (task.rescaling, found) if request.is_for_a_derivative else None
        is_final = not (is_table and request.is_lean)
        return Outcome(dataclasses.replace(found, x=x, dual=dual), is_final, posed)


_fulfil = quick_jit(fulfil)
# The options that make compiling quick make a scatter six times slower.
_fulfil_in_factors = eqx.filter_jit(fulfil)


def raise_on_failure(solution: T, measure: str = "Gap") -> T:
    if checks.is_traced(solution.status):
        failures = [status for status in Status if status != Status.CONVERGED]
        worst = jnp.max(solution.status)
        messages = [status.message for status in failures]
        worst = eqx.branched_error_if(worst, worst > 0, jnp.maximum(worst - 1, 0), messages)

        # Every field and its derivative depend on the check, so JAX cannot drop it as unused.
        # Where Equinox is told not to raise, numbers become NaN and the statuses stand.
        def checked(leaf: Array) -> Array:
            if jnp.issubdtype(leaf.dtype, jnp.inexact):
                return leaf * jnp.where(worst == 0, 1, jnp.nan).astype(leaf.dtype)
            return jnp.where(worst >= 0, leaf, -1)

        return jax.tree.map(checked, solution)
    statuses = np.ravel(solution.status)
    if statuses.any():
        first = np.flatnonzero(statuses)[0]
        place = f"At index {first} of the path: " if np.ndim(solution.status) else ""
        gap = np.ravel(getattr(solution, measure.lower()))[first]
        steps = np.ravel(solution.steps)[first]
        raise SolveError(
            f"{place}{Status(statuses[first]).message} ({measure} {gap:.1e} after {steps} steps; "
            "`throw=False` returns the last iterate.)"
        )
    return solution
