"""Sparse regression on many columns, few of which enter the solution."""

from jaxnn.formulation import Problem
from jaxnn.solvers._routes import Route
from jaxnn.solvers.working_set import WorkingSet, is_sparse_regression

_MANY_COLUMNS = 512


def find(problem: Problem, solves: int) -> Route | None:
    # A smooth f sets no entry to zero.
    if problem.f.traits.smooth or not is_sparse_regression(problem):
        return None
    if problem.start.size < _MANY_COLUMNS:
        return None
    reason = "f is a sum over many entries and g is smooth, so steps use only the columns in play."
    return Route("wide table", reason, WorkingSet())
