"""The alternating direction method of multipliers."""

import dataclasses
from typing import NamedTuple, Self

from jaxtyping import Array, PyTree

from jaxnn import checks
from jaxnn.linalg import anderson, tree
from jaxnn.linalg.pencil import Pencil
from jaxnn.problem import Problem
from jaxnn.solvers import penalty as tuning
from jaxnn.solvers import x_update
from jaxnn.solvers.base import Solver, Unsuitable
from jaxnn.solvers.forms import Dual, Form


class _State(NamedTuple):
    x: PyTree
    dual: PyTree
    shifted: PyTree
    """z + dual / ρ: the one variable that the iteration carries, and that is mixed."""
    tuner: tuning.Tuner
    memory: anderson.Memory | None
    factors: Pencil | None


class ADMM(Solver):
    """ADMM on the split A x = z, with an exact x-update.

    Attributes:
        penalty: The first ρ. By default it comes from the data.
        adapt: Tune ρ during the run.
        relaxation: Over-relaxation, between 0 and 2; 1 is the plain method.
        anderson: How many past steps to mix; 0 for none. Each costs two arrays shaped like A x.
        dual: Iterate on the dual (True), the primal (False), or whichever is cheaper (None).
    """

    penalty: float | Array | None = None
    adapt: bool = True
    relaxation: float | Array = 1.6
    anderson: int = 5
    dual: bool | None = None

    def __check_init__(self) -> None:
        if self.penalty is not None:
            checks.positive(self.penalty, "penalty")
        checks.require(
            checks.real(self.relaxation, "relaxation"),
            lambda value: (value > 0) & (value < 2),
            "`relaxation` must lie between 0 and 2.",
        )
        checks.integer(self.anderson, "anderson", least=0)

    def form(self, problem: Problem) -> Form:
        forms = [Form(), Dual()] if self.dual is None else [Dual() if self.dual else Form()]
        for form in forms:
            if x_update.is_exact(form.pose(problem)):
                return form
        raise Unsuitable("its x-update has no closed form")

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        penalty, floor = tuning.first_penalty(problem)
        if self.penalty is not None:
            penalty = tree.scalar_like(self.penalty, x)
        image = problem.A(x)
        shifted = tree.axpy(1 / penalty, dual, image)
        memory = anderson.empty(tree.ravel(shifted)[0], self.anderson) if self.anderson else None
        tuner = tuning.start(penalty, floor, image, dual)
        return _State(x, dual, shifted, tuner, memory, x_update.prepare(problem, penalty))

    def step(self, problem: Problem, state: _State) -> _State:
        shifted, tuner, memory = state.shifted, state.tuner, state.memory
        rho = tuner.penalty
        dual = problem.g.conjugate_prox(tree.scale(rho, shifted), rho)
        z = tree.axpy(-1 / rho, dual, shifted)
        x = x_update.minimise(problem, state.factors, tree.axpy(-1 / rho, dual, z), rho, state.x)
        move = tree.scale(self.relaxation, tree.sub(problem.A(x), z))
        shifted = tree.add(shifted, move)
        if memory is not None:
            vector, unravel = tree.ravel(shifted)
            vector, memory = anderson.mix(memory, vector, tree.ravel(move)[0])
            shifted = unravel(vector)
        if self.adapt:
            tuner = tuning.tune(tuner, z, dual)
            shifted = tree.axpy(1 / tuner.penalty - 1 / rho, dual, shifted)
            memory = memory and anderson.forget(memory, tuner.penalty != rho)
        return _State(x, dual, shifted, tuner, memory, state.factors)

    def for_unrolling(self) -> Self:
        return dataclasses.replace(self, anderson=0)
