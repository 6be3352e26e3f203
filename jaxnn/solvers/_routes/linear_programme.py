"""A regression whose loss has kinks, as its penalty does: quantiles and absolute deviations."""

from jaxnn.formulation import Problem
from jaxnn.operators import Dense, Sparse
from jaxnn.solvers._routes import Route
from jaxnn.solvers.admm import ADMM


def find(problem: Problem, solves: int) -> Route | None:
    terms = problem.f.traits, problem.g.traits
    has_kinks = all(own.separable and own.finite and not own.smooth for own in terms)
    if not (has_kinks and type(problem.A) in (Dense, Sparse)):
        return None
    reason = "both terms are sums with kinks, so ADMM spirals slowly unless it mixes many steps."
    return Route("linear programme", reason, ADMM(anderson=30))
