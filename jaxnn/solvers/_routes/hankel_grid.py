"""ADMM for a grid of Hankel problems, with an x-update that knows what the norm ignores.

For ‖H(x) Π‖_*, the exact update has the matrix W + ρ H* Π H. Plain ADMM keeps it diagonal by using
H* H, which slows, by a factor of ρ × rows, just those changes in x that the inputs explain. Here a
low-rank part of the difference is taken out again, which halves the steps. Finding that part costs
a dozen steps or so: a single solve gains little on average, but a grid pays only once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Posed
from jaxnn.linalg import anderson, low_rank
from jaxnn.linalg.rowspace import project_on
from jaxnn.solvers._routes import Route
from jaxnn.solvers._steps import penalty as tuning
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver

_FEWEST_SOLVES = 3
_DEPTH = 5
_RELAXATION = 1.3
# The first penalty, over the least that is of use.
_BOOST = 10.0
# The share of the ignored part that the tuner sees. Without any, the penalty runs away at rank 0.
_LEAK = 0.01
# The work, in steps, that each solve can spend on the shared part, and on a factorisation.
_ALLOWANCE = 5


def find(problem: Problem, solves: int) -> Route | None:
    f, A, x = problem.f.traits, problem.A, problem.start
    threshold = problem.g._spectral_threshold()
    if solves < _FEWEST_SOLVES or not (f.quadratic and f.separable):
        return None
    # In float32, the larger penalty would drown the dual in the rounding of a record with offsets.
    if not threshold or threshold.ignored is None or tree.real_dtype(x) != "float64":
        return None
    basis, (height, width) = threshold.ignored, tree.shape_of(A, x).shape
    # Four thin products at a third of the full rate, and an eigendecomposition.
    step = 12 * height * (height + len(basis)) * width + 100 * min(height, width) ** 3
    factorisation = 8 * len(basis) ** 2 * (width + len(basis))
    if factorisation > _ALLOWANCE * step or jnp.iscomplexobj(x) or jnp.iscomplexobj(basis):
        return None
    if tree.shape_of(lambda basis: A._overlap(basis, solves * _ALLOWANCE * step), basis) is None:
        return None
    reason = "the solves share a Hankel matrix and what its norm ignores, which repays a set-up."
    return Route("Hankel grid", reason, DeflatedADMM())


class _Deflated(Problem):
    overlap: Array
    """F, where the metric H* H − Fᵀ F bounds H* Π H."""
    basis: Array
    weights: Array
    floor: Array

    def __init__(self, problem: Problem):
        super().__init__(problem.f, problem.g, problem.A, start=problem.start)
        fixed = tree.stop_gradient(problem)
        threshold = fixed.g._spectral_threshold()
        assert threshold is not None and threshold.ignored is not None
        overlap = fixed.A._overlap(threshold.ignored, jnp.inf)
        assert overlap is not None
        self.overlap, self.basis = overlap, threshold.ignored
        self.weights = jax.jvp(fixed.f.grad, (fixed.start,), (jnp.ones_like(fixed.start),))[1]
        floor = tuning.curvature_floor(fixed)
        self.floor = jnp.where(floor > 0, floor, 1)

    def diagonal(self, penalty: Array) -> Array:
        return self.weights + penalty * jnp.asarray(self.A.gram_diagonal(), penalty.dtype)

    def factorise(self, penalty: Array) -> Array:
        return low_rank.factorise(_channels(self.diagonal(penalty)), self.overlap, penalty)


class _State(NamedTuple):
    x: Array
    dual: Array
    memory: anderson.Mixer
    tuner: tuning.Tuner
    factors: Array


class DeflatedADMM(Solver):
    """Linearised ADMM in the metric H* H − Fᵀ F."""

    def pose(self, problem: Problem) -> Posed:
        return Posed(_Deflated(problem))

    def init(self, problem: Any, x: Array, dual: Array) -> _State:
        tuner = tuning.start_at(_BOOST * problem.floor, problem.floor, dual, dual)
        memory = anderson.start((x, dual), _DEPTH, residual=dual)
        return _State(x, dual, memory, tuner, problem.factorise(tuner.penalty))

    def step(self, problem: Any, state: _State) -> _State:
        f, g, A, rho = problem.f, problem.g, problem.A, state.tuner.penalty
        (x, before), memory = state.memory.propose()
        dual = g.conjugate_prox(before + rho * A(x), rho)
        gradient, diagonal = f.grad(x) + A.adjoint(2 * dual - before), problem.diagonal(rho)
        system = _channels(diagonal), problem.overlap, state.factors
        move = low_rank.solve(*system, _channels(gradient)).T.reshape(x.shape)

        def split(x: Array, before: Array, dual: Array) -> tuple[Array, Array]:
            seen = A(x) - (1 - _LEAK) * project_on(A(x), problem.basis)
            return seen + (before - dual) / rho, dual

        tuner = tuning.tune_lazily(state.tuner, (x, before, dual), split)
        is_new = tuner.penalty != rho
        factors = when(is_new, lambda _: problem.factorise(tuner.penalty), state.factors)
        image = (x - _RELAXATION * move, before + _RELAXATION * (dual - before))
        # How far plain ADMM would move its one variable. It mixes better than the image's own move.
        residual = dual - before - A(rho * gradient / diagonal)
        return _State(x - move, dual, memory.record(image, residual, is_new), tuner, factors)

    def for_unrolling(self) -> Solver:
        return ADMM().for_unrolling()


def _channels(x: Array) -> Array:
    return x.reshape(len(x), -1).T
