"""The alternating direction method of multipliers."""

import dataclasses
from typing import Literal, NamedTuple, Self

from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn.formulation import Problem, forms
from jaxnn.formulation.forms import Posed
from jaxnn.linalg import anderson
from jaxnn.solvers._steps import penalty as tuning
from jaxnn.solvers._steps import tracking, x_update
from jaxnn.solvers.base import Solver


class _State(NamedTuple):
    x: PyTree
    dual: PyTree
    carried: PyTree | anderson.Memory
    """ρ z + dual, the one variable that the iteration needs, or the past values to mix for it."""
    tuner: tuning.Tuner
    factors: x_update.Factors
    tracker: tracking.Tracker | None


class ADMM(Solver):
    """ADMM on the split A x = z, with an exact x-update. It takes any problem.

    The update is a prox where A*A is diagonal. Otherwise it is a linear system: diagonalised once
    for every ρ, or solved by conjugate gradients past 2,000 unknowns. An f that is not quadratic
    then gets a copy of x.

    Attributes:
        penalty: The first ρ. By default it comes from the data.
        adapt: True tunes ρ by how far the dual and the primal move. "residuals" doubles or halves
            it when one residual is ten times the other (He, Yang and Wang, 2000). False keeps it.
        relaxation: Over-relaxation, between 0 and 2; 1 is the plain method.
        anderson: How many past steps to mix; 0 for none. Each costs two arrays shaped like A x.
        dual: Iterate on the dual (True), the primal (False), or whichever is cheaper (None).
        track: Where f is the nuclear norm of a large matrix and there is no A, threshold inside a
            subspace that follows the iterate. The update is exact again if the rank stays high.
    """

    penalty: float | Array | None = None
    adapt: bool | Literal["residuals"] = True
    relaxation: float | Array = 1.6
    anderson: int = 5
    dual: bool | None = None
    track: bool = False

    def __check_init__(self) -> None:
        checks.optional_positive(penalty=self.penalty)
        checks.choice(self.adapt, "adapt", (True, False, "residuals"))
        checks.between(self.relaxation, "relaxation", 0, 2)
        checks.integer(self.anderson, "anderson", least=0)

    def pose(self, problem: Problem) -> Posed:
        if not self.dual and forms.has_sparse_remainder(problem):
            return forms.without_remainder(problem)
        primal = forms.balanced(problem)
        choices = [primal, forms.dual(problem)]
        posed = min(choices, key=_cost) if self.dual is None else choices[self.dual]
        return posed.then(forms.in_pieces if x_update.is_exact(posed.problem) else forms.split)

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        image = problem.A(x)
        tuner = tuning.start(problem, self.penalty, image, dual)
        shifted = tree.axpy(tuner.penalty, image, dual)
        carried = anderson.start(shifted, self.anderson) if self.anderson else shifted
        factors = x_update.prepare(problem, tuner.penalty)
        tracker = tracking.start(problem) if self.track else None
        return _State(x, dual, carried, tuner, factors, tracker)

    def step(self, problem: Problem, state: _State) -> _State:
        tuner, shifted, old = state.tuner, state.carried, state.tuner.penalty
        if self.anderson:
            shifted, memory = anderson.propose(state.carried)
        dual = problem.g.conjugate_prox(shifted, old)
        split = lambda shifted, dual, rho: (tree.scale(1 / rho, tree.sub(shifted, dual)), dual)
        z = split(shifted, dual, old)[0]
        if self.adapt == "residuals":
            tuner = tuning.balance_residuals(tuner, problem.A, state.x, z)
        elif self.adapt:
            tuner = tuning.tune_lazily(tuner, (shifted, dual, old), split)
        else:
            tuner = tuning.hold(tuner, self.penalty)
        rho = tuner.penalty
        target, tracker = tree.axpy(-1 / rho, dual, z), state.tracker
        if tracker is None:
            x = x_update.minimise(problem, state.factors, target, rho, state.x)
        else:
            x, tracker = tracking.minimise(problem, tracker, target, rho)
        move = tree.scale(rho * self.relaxation, tree.sub(problem.A(x), z))
        shifted = tree.add(tree.axpy(rho, z, dual), move)
        carried = anderson.record(memory, shifted, move, rho != old) if self.anderson else shifted
        return _State(x, dual, carried, tuner, state.factors, tracker)

    def for_unrolling(self) -> Self:
        return dataclasses.replace(self, anderson=0, track=False)

    def with_fixed_steps(self, problem: Problem) -> Self:
        penalty = tuning.first_penalty(problem, self.penalty)[0]
        return dataclasses.replace(self.for_unrolling(), penalty=penalty, adapt=False)


def _cost(posed: Posed) -> tuple[int, bool]:
    """The size of the linear system in the x-update, and whether f needs a copy of x."""
    problem = posed.problem
    is_cheap = problem.A.gram_diagonal() is not None or x_update.has_fast_transform(problem)
    size = 0 if is_cheap else tree.size(problem.start)
    is_exact = x_update.is_exact(problem)
    # A copy slows convergence, so it must save a good deal of linear algebra.
    return (size if is_exact else 4 * size), not is_exact
