"""The primal-dual hybrid gradient method."""

from typing import NamedTuple

from jaxtyping import Array, PyTree

from jaxnn import checks
from jaxnn.linalg import tree
from jaxnn.problem import Problem
from jaxnn.solvers.primal_dual import PrimalDual, Steps


class _State(NamedTuple):
    x: PyTree
    dual: PyTree
    ahead: PyTree
    steps: Steps


class ChambollePock(PrimalDual):
    """Primal-dual hybrid gradient (Chambolle and Pock, 2011). It takes any problem.

    Attributes:
        primal_step: τ. It converges for τ σ ‖A‖² < 1.
        dual_step: σ. With both steps left out, their ratio is tuned during the run.
        extrapolation: θ, from 0 to 1. Zero is the method of Arrow and Hurwicz, which is sure to
            converge only if f is strongly convex.
    """

    extrapolation: float | Array = 1.0

    def __check_init__(self) -> None:
        checks.between(self.extrapolation, "extrapolation", 0, 1, closed=True)

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        return _State(x, dual, x, self.start(problem, x, dual))

    def step(self, problem: Problem, state: _State) -> _State:
        f, g, A = problem.f, problem.g, problem.A
        tau, sigma = self.lengths(state.steps)
        dual = g.conjugate_prox(tree.axpy(sigma, A(state.ahead), state.dual), sigma)
        x = f.prox(tree.axpy(-tau, A.adjoint(dual), state.x), tau)
        ahead = tree.extrapolate(x, state.x, self.extrapolation)
        return _State(x, dual, ahead, self.tuned(state.steps, x, dual))
