"""The solver for `solver=None`, and the refusal of one that does not fit."""

import contextlib
from collections.abc import Iterator

from jaxnn.operators import Identity
from jaxnn.problem import Problem
from jaxnn.solvers import forms
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver, Unsuitable
from jaxnn.solvers.fista import FISTA
from jaxnn.solvers.working_set import WorkingSet, is_sparse_regression

_MANY_COLUMNS = 512


def default_solver(problem: Problem) -> Solver:
    """Chosen on traits alone, so that it is the same inside and outside `jit`."""
    f, g = problem.f.traits, problem.g.traits
    if isinstance(problem.A, Identity):
        # ADMM's step is then as cheap as FISTA's, unless a smooth term's prox is an iteration.
        return FISTA() if any(h.smooth and not h.closed_conjugate for h in (f, g)) else ADMM()
    if is_sparse_regression(problem) and problem.start.size >= _MANY_COLUMNS:
        return WorkingSet()
    return FISTA() if g.smooth and not forms.has_sparse_remainder(problem) else ADMM()


@contextlib.contextmanager
def naming_an_alternative(solver: Solver, problem: Problem) -> Iterator[None]:
    try:
        yield
    except Unsuitable as reason:
        raise ValueError(
            f"{type(solver).__name__} cannot solve this problem: {reason}. "
            f"Use `solvers.{type(default_solver(problem)).__name__}()`, or `solver=None`."
        ) from None
