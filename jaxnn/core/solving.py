"""`solve`: check the arguments, run the loop under an adjoint, and fail loudly."""

from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnn._support import checks
from jaxnn.core.adjoints.methods import IMPLICIT, Adjoint, Implicit, require_adjoint
from jaxnn.core.bare_derivatives import under_a_bare_derivative
from jaxnn.core.fulfilment import leanest_first, run_in_factors, run_request
from jaxnn.core.progress import Progress, reporter
from jaxnn.core.stopping import Stopping
from jaxnn.core.task import Request
from jaxnn.formulation import Problem, Solution, SolveError, Status
from jaxnn.formulation.completion import Completion
from jaxnn.formulation.definition import standardise
from jaxnn.formulation.normal_form import normalise
from jaxnn.solvers import Solver
from jaxnn.solvers._choice import choose, naming_an_alternative
from jaxnn.solvers._routes import Route
from jaxnn.solvers.base import with_float_settings

T = TypeVar("T", bound=Any)

_DEFAULT_MAX_STEPS = 20_000
# Steps are counted in 32 bits, with room for a stride.
_MOST_STEPS = 2**30
_MOST_STEPS_WITH_HISTORY = 10**7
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
        compiled = run_in_factors if is_factored else run_request
        run = lambda request: compiled(request, adjoint, throw)
        is_plain = not is_factored and report is None and isinstance(adjoint, Implicit)
        solution = under_a_bare_derivative(request, adjoint, throw) if is_plain else None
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
