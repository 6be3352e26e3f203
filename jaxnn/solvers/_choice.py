"""The route for `solver=None`, and the refusal of a solver that does not fit."""

import contextlib
from collections.abc import Iterator

from jaxnn.formulation import Problem
from jaxnn.operators import Identity
from jaxnn.solvers._routes import (
    Route,
    hankel,
    image,
    large_matrix,
    linear_programme,
    long_record,
    own_loss,
    remainder,
    table,
    wide_table,
)
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver, Unsuitable
from jaxnn.solvers.fista import FISTA, SteadyFISTA

ROUTES = [
    table, wide_table, own_loss, linear_programme, remainder, large_matrix, image, hankel,
    long_record,
]  # fmt: skip


def choose(problem: Problem, solves: int = 1) -> Route:
    """For one of `solves` problems that share their operator and their terms' matrices.

    It goes by traits and shapes alone, so that it is the same inside and outside `jit`.
    """
    found = (route.find(problem, solves) for route in ROUTES)
    return next(filter(None, found), None) or _general(problem)


def _general(problem: Problem) -> Route:
    f, g = problem.f.traits, problem.g.traits
    if not isinstance(problem.A, Identity) and g.smooth:
        # A user's loss may be far steeper than at the start, which takes a whole search to find.
        solver = SteadyFISTA() if g.closed_conjugate else FISTA()
        return Route("gradient", "g is smooth, so a step needs only products with A.", solver)
    # Without A, ADMM's step is as cheap as FISTA's, unless a prox is itself an iteration.
    is_iterative = any(term.smooth and not term.closed_conjugate for term in (f, g))
    if isinstance(problem.A, Identity) and is_iterative:
        return Route("gradient", "a smooth term has a gradient, but no cheap prox.", FISTA())
    return Route("splitting", "no faster structure was found, and ADMM takes any problem.", ADMM())


@contextlib.contextmanager
def naming_an_alternative(solver: Solver, problem: Problem) -> Iterator[None]:
    try:
        yield
    except Unsuitable as reason:
        other = "ADMM" if _general(problem).name == "splitting" else "FISTA"
        raise ValueError(
            f"{type(solver).__name__} cannot solve this problem: {reason}. "
            f"Use `solvers.{other}()`, or `solver=None`."
        ) from None
