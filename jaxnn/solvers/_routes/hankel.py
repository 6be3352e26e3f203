"""ADMM for Hankel problems, with an x-update that knows what the norm ignores."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem, deflation, scales
from jaxnn.formulation.forms import Posed
from jaxnn.linalg import anderson
from jaxnn.linalg.downdated import Factors
from jaxnn.linalg.low_rank import typical_size
from jaxnn.linalg.rowspace import project_on
from jaxnn.solvers._routes import Route
from jaxnn.solvers._steps import penalty as tuning
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver

_DEPTH = 5
_RELAXATION = 1.6
# How far the penalty may fall below the first, and how far above it may rise with each step. The
# dual is seldom unique, and the tuner takes its drift as a call for ever more.
_FALL, _RISE = 0.5, 0.4
# A warm start is as far on as a later step, when a larger penalty does better.
_WARM = 2.0
# A change costs a factorisation, and the mixer's memory.
_SMALLEST_CHANGE = 1.9
# How many times its rounding a gradient must be, for its direction to count.
_NOISE = 1000
# The work, in steps, that each solve can spend on the better update.
_ALLOWANCE = 20


def find(problem: Problem, solves: int) -> Route | None:
    if (way := deflation.cheapest_way(problem, solves, _ALLOWANCE)) is None:
        return None
    reason = "the norm ignores a part of a Hankel matrix, and finding that part saves more steps."
    return Route("Hankel", reason, DeflatedADMM(way))


class _Deflated(Problem):
    system: deflation.System
    basis: Array
    level: Array
    unit: Array
    """The penalty at which both terms of the x-update weigh alike."""
    first_penalty: Array
    floor: Array

    def __init__(self, problem: Problem, way: int):
        super().__init__(problem.f, problem.g, problem.A, start=problem.start)
        fixed = tree.stop_gradient(problem)
        threshold, image = fixed.g._spectral_threshold(), fixed.A(scales.typical_point(fixed))
        assert threshold is not None and threshold.ignored is not None
        self.system, self.basis = deflation.system(fixed, way), threshold.ignored
        self.level = threshold.level
        unit = jnp.mean(self.system.weights) / jnp.max(self.system.copies)
        self.unit = jnp.where(unit > 0, unit, 1)
        # The norm lowers each singular value by about level / unit. The more of them reach zero,
        # the larger the best penalty is. The rule is a fit to real and simulated records.
        reach = tree.ratio(self.level / self.unit, typical_size(self.counted(image)), 1)
        first = self.unit * jnp.clip(3 * reach**0.6, 0.6, 100)
        self.first_penalty = tuning.lowered_for_gaps(fixed, first, 0.25 * reach * self.unit)
        # Offsets make the secant too small to start from, but the tuner may find its way there.
        secant = scales.penalties(fixed).secant
        self.floor = tuning.lowered_for_gaps(fixed, _FALL * self.first_penalty, secant)

    def counted(self, image: Array) -> Array:
        return image - project_on(image, self.basis)


class _State(NamedTuple):
    x: Array
    dual: Array
    memory: anderson.Mixer
    tuner: tuning.Tuner
    factors: Factors
    is_stale: Array
    """Whether the factors are for another penalty."""


class DeflatedADMM(Solver):
    """Linearised ADMM in the metric of `deflation.System`."""

    way: int = eqx.field(static=True)

    def pose(self, problem: Problem) -> Posed:
        return Posed(_Deflated(problem, self.way))

    def init(self, problem: Any, x: Array, dual: Array) -> _State:
        first = problem.first_penalty * jnp.where(tree.squared_norm(dual) > 0, _WARM, 1)
        tuner = tuning.start_at(first, problem.floor, dual, dual)
        memory = anderson.start((x, dual), _DEPTH, residual=dual)
        factors = tree.zeros_like(tree.shape_of(problem.system.factorise, tuner.penalty))
        return _State(x, dual, memory, tuner, factors, jnp.asarray(True))

    def step(self, problem: Any, state: _State) -> _State:
        f, g, A, system, rho = problem.f, problem.g, problem.A, problem.system, state.tuner.penalty
        # Written before they are read, or XLA would copy them at every step.
        factors = when(state.is_stale, lambda _: system.factorise(rho), state.factors)
        (x, before), memory = state.memory.propose()
        dual = g.conjugate_prox(before + rho * A(x), rho)
        gradient = f.grad(x) + A.adjoint(2 * dual - before)
        diagonal = system.diagonal(rho)
        # Long steps would magnify a gradient that is mostly rounding, and x would never rest.
        noise = (
            _NOISE
            * tree.eps(x)
            * tree.norm((diagonal * x, problem.level * jnp.sqrt(system.copies)))
        )
        is_clear = tree.norm(gradient) > noise
        move = jnp.where(is_clear, system.solve(rho, factors, gradient), gradient / diagonal)
        image = (x - _RELAXATION * move, before + _RELAXATION * (dual - before))
        # How far plain ADMM would move its one variable. It mixes better than the image's own move.
        residual = dual - before - A(rho * gradient / diagonal)
        tuner = _tune(problem, state.tuner, is_clear, (x, before, dual))
        is_new = tuner.penalty != rho
        memory = memory.record(image, residual, is_new)
        return _State(x - move, dual, memory, tuner, factors, is_new)

    def for_unrolling(self) -> Solver:
        return ADMM().for_unrolling()


def _tune(problem: _Deflated, last: tuning.Tuner, is_clear: Array, iterates: tuple) -> tuning.Tuner:
    rho = last.penalty

    def split(x: Array, before: Array, dual: Array) -> tuple[Array, Array]:
        return problem.counted(problem.A(x)) + (before - dual) / rho, dual

    tuner = tuning.tune_lazily(last, iterates, split)
    most = jnp.maximum(rho, _RISE * tuner.steps.astype(rho.dtype) * problem.first_penalty)
    wanted = jnp.minimum(tuner.penalty, most)
    # The penalty multiplies the rounding of the ignored part too, which may dwarf the rest.
    backs_off = ~is_clear & (tuner.review != last.review)
    wanted = jnp.where(backs_off, jnp.clip(problem.unit, rho / 5, rho), wanted)
    is_worth_it = jnp.maximum(wanted / rho, rho / wanted) > _SMALLEST_CHANGE
    return tuner._replace(penalty=jnp.where(is_worth_it, wanted, rho))
