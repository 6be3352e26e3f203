"""min f(L) + Σ w|S| + g(L + S) with S solved for, which leaves a loss of L alone."""

import jax.numpy as jnp
from jaxtyping import PyTree

from jaxnn._support import tree
from jaxnn.formulation import scales
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Pair, Posed
from jaxnn.functions import L1, Equal, Function, Huber, SeparableSum, Shifted, SquaredError
from jaxnn.operators import BlockRow, Identity


def applies(problem: Problem) -> bool:
    """Whether x is (L, S), the prox of S is a threshold, and L + S is fitted to data."""
    f, g, A = problem.f, problem.g, problem.A
    return (
        isinstance(A, BlockRow)
        and [type(part) for part in A.parts] == [Identity, Identity]
        and isinstance(f, SeparableSum)
        and f.functions[1]._entry_threshold() is not None
        and type(g) in (Equal, SquaredError)
    )


def pose(problem: Problem) -> Posed:
    """ADMM on this form alternates between L and S."""
    assert isinstance(problem.f, SeparableSum)
    (first, sparse), g = problem.f.functions, problem.g
    assert isinstance(g, Equal | SquaredError)
    level = sparse._entry_threshold()
    misfit: Function
    if isinstance(g, Equal):
        known, misfit = g.known, Shifted(L1(jnp.where(g.known, level, 0)), g.target)
    else:
        known, misfit = g.weights > 0, Huber(g.target, tree.ratio(level, g.weights), g.weights)
    posed = Problem(first, misfit, start=problem.start[0])
    step = 1 / scales.natural_penalty(posed) if isinstance(g, Equal) else tree.ratio(1.0, g.weights)

    def decode(x: PyTree, y: PyTree) -> Pair:
        remainder = g.target - x - (step * y if isinstance(g, Equal) else 0)
        return (x, jnp.where(known, sparse.prox(remainder, step), 0)), y

    return Posed(posed, lambda x, y: (x[0], y), decode)
