"""One matrix plus a sparse one, fitted to data, as in robust PCA."""

from jaxnn.formulation import Problem, elimination
from jaxnn.solvers._routes import Route
from jaxnn.solvers.admm import ADMM


def find(problem: Problem, solves: int) -> Route | None:
    if not elimination.applies(problem):
        return None
    reason = "the sparse part has a closed form, so ADMM iterates on the other part alone."
    return Route("sparse remainder", reason, ADMM(track=True))
