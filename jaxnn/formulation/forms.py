"""Equivalent ways to pose a problem, so that one iteration serves as several methods."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import PyTree

from jaxnn._support import tree
from jaxnn.formulation import scales
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.scales import Reformulated
from jaxnn.functions import (
    L1,
    Equal,
    Function,
    Huber,
    NuclearNorm,
    SeparableSum,
    Shifted,
    SquaredError,
    Zero,
)
from jaxnn.functions.calculus import Dilated
from jaxnn.functions.nuclear_pieces import NuclearNormOfPieces
from jaxnn.linalg import pieces
from jaxnn.operators import BlockRow, Hankel, Identity, Stack
from jaxnn.operators.base import NegatedAdjoint
from jaxnn.operators.hankel_pieces import HankelPieces

Pair = tuple[PyTree, PyTree]


def _same(x: PyTree, dual: PyTree) -> Pair:
    return x, dual


def _exchange(x: PyTree, dual: PyTree) -> Pair:
    return dual, x


class Posed(NamedTuple):
    """A problem, and the maps that carry (x, dual) to it from the user's problem and back."""

    problem: Problem
    encode: Callable[[PyTree, PyTree], Pair] = _same
    decode: Callable[[PyTree, PyTree], Pair] = _same

    def then(self, form: Callable[[Problem], "Posed"]) -> "Posed":
        inner = form(self.problem)
        return Posed(
            inner.problem,
            lambda x, dual: inner.encode(*self.encode(x, dual)),
            lambda x, dual: self.decode(*inner.decode(x, dual)),
        )


def dual(problem: Problem) -> Posed:
    """Minimise g*(y) + f*(−A* y). Its multiplier is x."""
    f, g, A = problem.f, problem.g, problem.A
    start = tree.zeros_like(tree.shape_of(A, problem.start))
    penalty = 1 / scales.weights(problem).f
    posed = Reformulated(g.conjugate, f.conjugate, NegatedAdjoint(A), start, penalty)
    return Posed(posed, _exchange, _exchange)


def primal_or_dual(problem: Problem, on_dual: bool) -> Posed:
    return dual(problem) if on_dual else Posed(problem)


def swapped(problem: Problem) -> Posed:
    """Minimise g(x) + f(x), where A is the identity and f is finite."""
    return Posed(
        Problem(problem.g, problem.f, start=problem.start),
        lambda x, dual: (x, tree.neg(dual)),
        lambda x, dual: (x, problem.g.conjugate_project(tree.neg(dual))),
    )


def balanced(problem: Problem) -> Posed:
    """Σ g_i(A_i x) with every A_i scaled to unit gain, so that one penalty suits them all."""
    g, A = problem.g, problem.A
    if not (isinstance(g, SeparableSum) and isinstance(A, Stack)):
        return Posed(problem)
    factors = tuple(1 / scales.gain(part, problem.start) for part in A.parts)
    functions = tuple(map(Dilated, g.functions, factors))
    stack = Stack(*(part * factor for part, factor in zip(A.parts, factors, strict=True)))
    penalty = scales.weights(problem).f / len(factors)
    return Posed(
        Reformulated(problem.f, SeparableSum(functions), stack, problem.start, penalty),
        lambda x, dual: (x, tuple(map(tree.scale, (1 / factor for factor in factors), dual))),
        lambda x, dual: (x, tuple(map(tree.scale, factors, dual))),
    )


def split(problem: Problem) -> Posed:
    """f moved beside g, onto a copy of x. What is left of the x-update is least squares."""
    f, g, A = problem.f, problem.g, problem.A
    weight = scales.weights(problem).f
    factor = scales.gain(A, problem.start)
    both = SeparableSum((Dilated(f, factor), g))
    posed = Reformulated(
        Zero(), both, Stack(Identity() * factor, A), problem.start, weight / factor**2
    )

    def decode(x: PyTree, duals: Pair) -> Pair:
        # A prox gives x the sparsity or rank of the solution, which least squares does not.
        return f.prox(tree.axpy(factor / weight, duals[0], x), 1 / weight), duals[1]

    return Posed(posed, lambda x, y: (x, (tree.scale(-1 / factor, A.adjoint(y)), y)), decode)


def in_pieces(problem: Problem) -> Posed:
    """The nuclear norm of a long Hankel matrix, with the matrix cut to suit a CPU."""
    f, g, A = problem.f, problem.g, problem.A
    if type(A) is not Hankel or type(g) is not NuclearNorm:
        return Posed(problem)
    count = min(pieces.count_for(*tree.shape_of(A, problem.start).shape), A._columns)
    if count == 1:
        return Posed(problem)
    parts = HankelPieces(A, count)
    norm = NuclearNormOfPieces(g, parts.widths)
    return Posed(
        Reformulated(f, norm, parts, problem.start, scales.natural_penalty(problem)),
        lambda x, dual: (x, pieces.cut(dual, parts.widths)),
        lambda x, dual: (x, pieces.join(dual)),
    )


def has_sparse_remainder(problem: Problem) -> bool:
    """Whether x is (L, S), S has an ℓ1 norm, and L + S is fitted to data."""
    f, g, A = problem.f, problem.g, problem.A
    return (
        isinstance(A, BlockRow)
        and [type(part) for part in A.parts] == [Identity, Identity]
        and isinstance(f, SeparableSum)
        and isinstance(f.functions[1], L1)
        and type(g) in (Equal, SquaredError)
    )


def without_remainder(problem: Problem) -> Posed:
    """S eliminated in closed form. ADMM on what is left alternates between L and S."""
    assert isinstance(problem.f, SeparableSum)
    (first, sparse), g = problem.f.functions, problem.g
    assert isinstance(g, Equal | SquaredError)
    misfit: Function
    if isinstance(g, Equal):
        known, misfit = g.known, Shifted(L1(jnp.where(g.known, sparse.weight, 0)), g.target)
    else:
        known = g.weights > 0
        misfit = Huber(g.target, tree.ratio(sparse.weight, g.weights), g.weights)
    posed = Problem(first, misfit, start=problem.start[0])
    step = 1 / scales.natural_penalty(posed) if isinstance(g, Equal) else tree.ratio(1.0, g.weights)

    def decode(x: PyTree, y: PyTree) -> Pair:
        remainder = g.target - x - (step * y if isinstance(g, Equal) else 0)
        return (x, jnp.where(known, sparse.prox(remainder, step), 0)), y

    return Posed(posed, lambda x, y: (x[0], y), decode)
