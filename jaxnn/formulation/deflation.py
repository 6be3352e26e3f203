"""The system W + ρ A* Π A, for a weighted sum of squares beside ‖(A x) Π‖_*.

Its diagonal stand-in W + ρ A* A is too stiff, by a factor of up to ρ ‖A‖², along just those x that
Π ignores. Taking a matrix E close below A* (1 − Π) A out of it halves the steps of an iteration.
Finding E costs a few steps for a short record, and dozens for a long one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.formulation.definition import Problem
from jaxnn.linalg.downdated import Downdate, Factors


def cheapest_way(problem: Problem, solves: int, allowance: float) -> int | None:
    """Which of the operator's ways to E costs least, if each solve's share is so many steps."""
    f, A, x = problem.f.traits, problem.A, problem.start
    threshold = problem.g._spectral_threshold()
    if not (f.quadratic and f.separable) or not threshold or threshold.ignored is None:
        return None
    basis, (height, width) = threshold.ignored, tree.shape_of(A, x).shape
    # In float32, the larger penalty would drown the dual in the rounding of a record with offsets.
    if not (ways := A._overlaps(basis)) or x.dtype != jnp.float64 or jnp.iscomplexobj(basis):
        return None
    # Four thin products, an eigendecomposition, and the start of some hundred small kernels.
    side = min(height, width)
    step = 6 * height * (height + len(basis)) * width + 30 * side**2 * (side + 100) + 4e6
    # Shapes do not tell whether the channels share their weights, and so one factorisation.
    diagonals = (1 + x.size / len(x)) / 2
    shares = [(way.once / solves, diagonals * way.each_diagonal) for way in ways]
    # The first share is lost in full on a problem that takes only a few steps.
    costs = [max(2 * once, once + each) for once, each in shares]
    return costs.index(min(costs)) if min(costs) <= allowance * step else None


class System(NamedTuple):
    """W + ρ (A* A − E), which bounds the true one."""

    weights: Array
    copies: Array
    """The diagonal of A* A."""
    overlap: Downdate

    def diagonal(self, penalty: Array) -> Array:
        return self.weights + penalty * self.copies

    def factorise(self, penalty: Array) -> Factors:
        return self.overlap.factorise(_channels(self.diagonal(penalty)), penalty)

    def solve(self, penalty: Array, factors: Factors, rhs: Array) -> Array:
        solved = self.overlap.solve(_channels(self.diagonal(penalty)), factors, _channels(rhs))
        return solved.T.reshape(rhs.shape)


def system(problem: Problem, way: int) -> System:
    """Not differentiable."""
    problem = tree.stop_gradient(problem)
    threshold, x = problem.g._spectral_threshold(), problem.start
    assert threshold is not None and threshold.ignored is not None
    overlap = problem.A._overlaps(threshold.ignored)[way].find(threshold.ignored)
    weights = problem.f._curvatures(x)
    return System(weights, jnp.asarray(problem.A.gram_diagonal(), x.dtype), overlap)


def _channels(x: Array) -> Array:
    return x.reshape(len(x), -1).T
