"""A large matrix of low rank, as in matrix completion."""

from jaxnn.formulation import Problem
from jaxnn.solvers._routes import Route
from jaxnn.solvers._steps import tracking
from jaxnn.solvers.admm import ADMM


def find(problem: Problem, solves: int) -> Route | None:
    # The prox of a smooth term without a conjugate is itself an iteration.
    g = problem.g.traits
    if not tracking.applies(problem) or (g.smooth and not g.closed_conjugate):
        return None
    reason = "f thresholds the singular values of a large matrix, so only the leading are followed."
    return Route("large matrix", reason, ADMM(track=True))
