"""The solver for `solver=None`, and the refusal of one that does not fit."""

from jaxnn.problem import Problem
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver, Unsuitable
from jaxnn.solvers.fista import FISTA
from jaxnn.solvers.forms import Form


def default_solver(problem: Problem) -> Solver:
    """Chosen on traits alone, so that it is the same inside and outside `jit`."""
    return FISTA() if problem.g.traits.smooth else ADMM()


def form_or_refuse(solver: Solver, problem: Problem) -> Form:
    try:
        return solver.form(problem)
    except Unsuitable as reason:
        raise ValueError(
            f"{type(solver).__name__} cannot solve this problem: {reason}. "
            f"Use `solvers.{type(default_solver(problem)).__name__}()`, or `solver=None`."
        ) from None
