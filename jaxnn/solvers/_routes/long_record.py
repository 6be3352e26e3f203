"""ADMM for the nuclear norm of a very wide matrix, held as a tuple of blocks of its columns.

On a CPU, XLA gives a thin product or an update in place to one core, and reads each array through
before the next. Separate pieces run on all the cores, and each can stay in the cache between uses.
"""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.devices import is_one_cpu
from jaxnn.formulation import Problem, scales
from jaxnn.formulation.forms import Posed
from jaxnn.functions import Function
from jaxnn.linalg import spectral
from jaxnn.linalg.gram import Pieces, row_products
from jaxnn.solvers._routes import Route
from jaxnn.solvers._steps import x_update
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver

_WIDTH = 8192
# Each piece adds to the time of compiling.
_MOST_PIECES = 16
# Squarer products already run on all the cores.
_LEAST_ASPECT = 64


def find(problem: Problem, solves: int) -> Route | None:
    # The pieces are clipped here, which would pass over a user's own prox.
    is_plain = problem.g._spectral_threshold() is not None and tree.is_ours(problem.g)
    if not is_plain or not x_update.is_prox(problem):
        return None
    if not (count := _count(problem)) or problem.A._in_pieces(count) is None:
        return None
    reason = "the matrix is so wide that its columns are better shared among the cores in pieces."
    return Route("long record", reason, PiecewiseADMM())


def _count(problem: Problem) -> int:
    """An even number, to share among cores. Zero where pieces do not pay."""
    height, width = tree.shape_of(problem.A, problem.start).shape
    is_thin = width >= _LEAST_ASPECT * height and is_one_cpu()
    return min(2 * (width // (2 * _WIDTH)), _MOST_PIECES) if is_thin else 0


def _cut(matrix: Array, like: Sequence[Array]) -> Pieces:
    edges = itertools.accumulate((piece.shape[1] for piece in like), initial=0)
    return tuple(matrix[:, start:stop] for start, stop in itertools.pairwise(edges))


def _join(pieces: Pieces) -> Array:
    return jnp.concatenate(pieces, axis=1)


class _Joined(Function):
    """`whole` of the joined pieces. `conjugate_prox`, which ADMM repeats, never joins them."""

    whole: Function
    level: Array
    bases: Pieces | None

    def value(self, x: Pieces) -> Array:
        return self.whole.value(_join(x))

    def prox(self, x: Pieces, step: tree.Scalar) -> Pieces:
        return _cut(self.whole.prox(_join(x), step), x)

    def conjugate_prox(self, y: Pieces, step: tree.Scalar) -> Pieces:
        if self.bases is not None:
            ignored = sum(map(row_products, y, self.bases))
            y = tree.sub(y, tuple(tree.matmul(ignored, basis) for basis in self.bases))
        return spectral.clip_pieces(y, self.level)


class PiecewiseADMM(ADMM):
    def pose(self, problem: Problem) -> Posed:
        threshold, A = problem.g._spectral_threshold(), problem.A._in_pieces(_count(problem))
        assert threshold is not None and A is not None
        like, penalty = tree.shape_of(A, problem.start), scales.natural_penalty(problem)
        bases = None if threshold.ignored is None else _cut(threshold.ignored, like)
        g = _Joined(problem.g, threshold.level, bases)
        return Posed(
            scales.Reformulated(problem.f, g, A, problem.start, penalty),
            lambda x, dual: (x, _cut(dual, like)),
            lambda x, dual: (x, _join(dual)),
        )

    def for_unrolling(self) -> Solver:  # type: ignore[override]
        return ADMM().for_unrolling()
