"""ADMM for a grid of Hankel problems, with an x-update that knows what the norm ignores.

For ‖H(x) Π‖_*, the exact update has the matrix W + ρ H* Π H. Plain ADMM keeps it diagonal by using
H* H, which slows, by a factor of ρ × rows, just those changes in x that the inputs explain. Here a
low-rank part of the difference is taken out again, which halves the steps. Finding that part costs
a dozen steps or so: a single solve gains little on average, but a grid pays only once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem
from jaxnn.functions import NuclearNorm, SquaredError
from jaxnn.linalg import anderson, low_rank, pieces
from jaxnn.operators import Hankel, hankel_overlap
from jaxnn.solvers._steps import penalty as tuning
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver

_DEPTH = 5
_RELAXATION = 1.3
# The first penalty, over the least that is of use.
_BOOST = 10.0
# The share of the ignored part that the tuner sees. Without any, the penalty runs away at rank 0.
_LEAK = 0.01
# The work, in steps, that each solve can spend on the shared part, and on a factorisation.
_ALLOWANCE = 5


class _State(NamedTuple):
    x: Array
    dual: Array
    memory: anderson.Memory
    tuner: tuning.Tuner
    factors: Array
    factored_at: Array
    """The penalty that `factors` belong to."""


class DeflatedADMM(Solver):
    """Linearised ADMM in the metric H* H − Fᵀ F, which bounds H* Π H. `overlap` is F."""

    overlap: Array
    weights: Array
    floor: Array
    factors: Array
    """For the first step of any problem that has these `weights`."""

    def init(self, problem: Problem, x: Array, dual: Array) -> _State:
        assert isinstance(problem.f, SquaredError)
        is_alike = jnp.all(problem.f.weights == self.weights)
        floor = jnp.where(is_alike, self.floor, _floor(problem))
        tuner = tuning.start_at(_BOOST * floor, floor, dual, dual)
        memory = anderson.start((x, dual), _DEPTH, residual=dual)
        return _State(x, dual, memory, tuner, self.factors, jnp.where(is_alike, tuner.penalty, 0))

    def step(self, problem: Problem, state: _State) -> _State:
        f, g, A, rho = problem.f, problem.g, problem.A, state.tuner.penalty
        assert isinstance(f, SquaredError) and isinstance(g, NuclearNorm)
        diagonal = _diagonal(problem, rho)
        factorise = lambda _: low_rank.factorise(_channels(diagonal), self.overlap, rho)
        factors = when(rho != state.factored_at, factorise, state.factors)

        (x, before), memory = anderson.propose(state.memory)
        dual = g.conjugate_prox(before + rho * A(x), rho)
        gradient = f.grad(x) + A.adjoint(2 * dual - before)
        move = low_rank.solve(_channels(diagonal), self.overlap, factors, _channels(gradient))
        move = move.T.reshape(x.shape)

        def split(x: Array, before: Array, dual: Array) -> tuple[Array, Array]:
            seen = (1 - _LEAK) * g._counted(A(x)) + _LEAK * A(x)
            return seen + (before - dual) / rho, dual

        tuner = tuning.tune_lazily(state.tuner, (x, before, dual), split)
        image = (x - _RELAXATION * move, before + _RELAXATION * (dual - before))
        # How far plain ADMM would move its one variable. It mixes better than the image's own move.
        residual = dual - before - A(rho * gradient / diagonal)
        memory = anderson.record(memory, image, residual, tuner.penalty != rho)
        return _State(x - move, dual, memory, tuner, factors, rho)

    def for_unrolling(self) -> Solver:
        return ADMM().for_unrolling()


def _floor(problem: Problem) -> Array:
    floor = tuning.curvature_floor(problem)
    return jnp.where(floor > 0, floor, 1)


def _diagonal(problem: Problem, penalty: Array) -> Array:
    assert isinstance(problem.f, SquaredError)
    return problem.f.weights + penalty * jnp.asarray(problem.A.gram_diagonal(), penalty.dtype)


def _channels(x: Array) -> Array:
    return x.reshape(len(x), -1).T


def deflated_for(problem: Problem, solves: int) -> DeflatedADMM | None:
    """The solver for this many problems with the same `A` and `ignore`, if it fits and pays."""
    problem = tree.stop_gradient(problem)
    f, g, A = problem.f, problem.g, problem.A
    if (type(f), type(g), type(A)) != (SquaredError, NuclearNorm, Hankel):
        return None
    assert isinstance(f, SquaredError) and isinstance(g, NuclearNorm) and isinstance(A, Hankel)
    # In float32, the larger penalty would drown the dual in the rounding of a record with offsets.
    if g.basis is None or len(A.shape) > 2 or not g.basis.dtype == problem.start.dtype == "float64":
        return None
    height, (rank, width) = A.rows * problem.start.size // A.shape[0], g.basis.shape
    # On a long record, plain ADMM's pieces gain more.
    if pieces.count_for(height, width) > 1:
        return None
    # Four thin products at a third of the full rate, and an eigendecomposition.
    step = 12 * height * (height + rank) * width + 100 * min(height, width) ** 3
    factorisation = 8 * rank**2 * (width + rank)
    if max(hankel_overlap.operations(g.basis, A.rows) / solves, factorisation) > _ALLOWANCE * step:
        return None
    overlap, floor = hankel_overlap.factor(g.basis, A.rows), _floor(problem)
    diagonals = _channels(_diagonal(problem, _BOOST * floor))
    factors = low_rank.factorise(diagonals, overlap, _BOOST * floor)
    return DeflatedADMM(overlap, f.weights, floor, factors)
