"""The solver for `solver=None`, and the refusal of one that does not fit."""

import contextlib
import math
from collections.abc import Iterator

from jaxnn.formulation import Problem, forms
from jaxnn.operators import FiniteDifference, Identity
from jaxnn.solvers._routes.large_image import Handover
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver, Unsuitable
from jaxnn.solvers.chambolle_pock import ChambollePock
from jaxnn.solvers.fista import FISTA
from jaxnn.solvers.working_set import WorkingSet, is_sparse_regression

_MANY_COLUMNS = 512
_MANY_PIXELS = 128 * 128


def default_solver(problem: Problem) -> Solver:
    """Chosen on traits alone, so that it is the same inside and outside `jit`."""
    f, g = problem.f.traits, problem.g.traits
    if isinstance(problem.A, Identity):
        # ADMM's step is then as cheap as FISTA's, unless a smooth term's prox is an iteration.
        is_iterative = any(h.smooth and not h.closed_conjugate for h in (f, g))
        return FISTA() if is_iterative else ADMM(track=True)
    if is_sparse_regression(problem) and problem.start.size >= _MANY_COLUMNS:
        return WorkingSet()
    if forms.has_sparse_remainder(problem):
        return ADMM(track=True)
    if g.smooth:
        return FISTA()
    if _is_large_image(problem) and f.separable:
        # ADMM's step costs some twenty times more, which only strong smoothing or holes repay.
        return Handover(ChambollePock(relaxation=1.8), ADMM(), after=400)
    return ADMM()


def _is_large_image(problem: Problem) -> bool:
    A = problem.A
    return (
        isinstance(A, FiniteDifference) and len(A.axes) > 1 and math.prod(A.shape) >= _MANY_PIXELS
    )


@contextlib.contextmanager
def naming_an_alternative(solver: Solver, problem: Problem) -> Iterator[None]:
    try:
        yield
    except Unsuitable as reason:
        best = default_solver(problem)
        name = type(best.second if isinstance(best, Handover) else best).__name__
        raise ValueError(
            f"{type(solver).__name__} cannot solve this problem: {reason}. "
            f"Use `solvers.{name}()`, or `solver=None`."
        ) from None
