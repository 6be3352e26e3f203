"""Sparse regression on a table: a smooth loss, and a penalty on its columns or their groups."""

import equinox as eqx
import jax.numpy as jnp

from jaxnn._support import tree
from jaxnn.formulation import Problem
from jaxnn.functions import SquaredError
from jaxnn.operators import Dense, Sparse
from jaxnn.solvers._routes import Route
from jaxnn.solvers._tables.solver import TableSolver

# The most columns whose whole Gram matrix one solve repays, and many solves do.
_FEW, _SEVERAL = 256, 2048
_MANY_SOLVES = 8


def fits(problem: Problem) -> bool:
    """Whether the terms are of the right kinds, whatever their arrays."""
    f, g = problem.f.traits, problem.g.traits
    # A smooth f sets no entry to zero.
    is_penalty = (f.separable or f.blockwise) and not f.smooth
    is_certified = g.closed_conjugate and (f.closed_conjugate or not f.convex)
    is_loss = g.smooth and g.finite
    return type(problem.A) in (Dense, Sparse) and is_penalty and is_loss and is_certified


def find(problem: Problem, solves: int) -> Route | None:
    A, x = problem.A, problem.start
    # Newton steps need the second derivatives of `value`, which a user's own f need not have.
    if not (fits(problem) and tree.is_ours(problem.f) and eqx.is_array(x)) or jnp.iscomplexobj(x):
        return None
    if isinstance(A, Sparse):
        if not A.values.size:
            return None
        reason = "A is sparse, so Newton steps use only the entries of the columns in play."
        return Route("sparse table", reason, TableSolver())
    assert isinstance(A, Dense)
    rows, columns = A.matrix.shape
    is_repaid = columns <= (_SEVERAL if solves >= _MANY_SOLVES else _FEW)
    is_tall = is_repaid and (columns <= 2 * rows or columns <= _FEW)
    if is_tall and type(problem.g) is SquaredError and x.ndim == 1:
        reason = (
            "the loss is a sum of squares and the columns are few, so their Gram matrix serves."
        )
        return Route("tall table", reason, TableSolver(keeps_gram=True))
    reason = "f leaves many zeros and g is smooth, so Newton steps use only the columns in play."
    return Route("table", reason, TableSolver())
