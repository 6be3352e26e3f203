"""An operator in other units, and the sizes of its entries that choose them."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.operators.algebra import Compose, Multiple
from jaxnn.operators.base import Operator, Unitary
from jaxnn.operators.blocks import BlockRow, Stack
from jaxnn.operators.dense import Dense
from jaxnn.operators.diagonal import Diagonal
from jaxnn.operators.hankel import Hankel
from jaxnn.operators.sparse import Sparse

# Squaring the arrays of these squares the entries of the operator.
_ENTRYWISE = (BlockRow, Compose, Dense, Diagonal, Hankel, Multiple, Sparse, Stack, Unitary)
_PROBES = 24


def times(factors: PyTree | None, x: PyTree) -> PyTree:
    """Entry by entry; None is one."""
    return x if factors is None else jax.tree.map(lambda a, b: a.astype(b.dtype) * b, factors, x)


class Rescaled(Operator):
    """x ↦ rows × A(columns × x). It holds no copy of A, so a batch of them shares one."""

    operator: Operator
    rows: PyTree | None
    columns: PyTree | None
    like: PyTree

    def __call__(self, x: PyTree) -> PyTree:
        return times(self.rows, self.operator(times(self.columns, x)))

    def adjoint(self, y: PyTree) -> PyTree:
        return times(self.columns, self.operator.adjoint(times(self.rows, y)))

    def input_like(self) -> PyTree:
        return self.like

    def _columns_at(self, indices: Array) -> Array | None:
        if (matrix := self.operator._columns_at(indices)) is None:
            return None
        if self.rows is not None:
            matrix = matrix * self.rows.reshape(-1, 1).astype(matrix.dtype)
        if self.columns is not None:
            columns = jnp.broadcast_to(self.columns, self.like.shape)
            matrix = matrix * columns[None, indices].astype(matrix.dtype)
        return matrix

    def _gram(self, weights: Array) -> Array | None:
        if (gram := self.operator._gram(times(self.rows, times(self.rows, weights)))) is None:
            return None
        return gram if self.columns is None else jnp.outer(self.columns, self.columns) * gram


def rescaled(A: Operator, rows: PyTree | None, columns: PyTree | None, like: PyTree) -> Operator:
    """Blocks stay blocks, since solvers treat them one by one."""
    if type(A) is Stack:
        each = zip(A.parts, rows or [None] * len(A.parts), strict=True)
        return Stack(*(rescaled(part, own, columns, like) for part, own in each))
    if type(A) is BlockRow:
        blocks = zip(A.parts, columns or [None] * len(A.parts), like, strict=True)
        return BlockRow(*(rescaled(part, rows, own, x) for part, own, x in blocks))
    return A if rows is None and columns is None else Rescaled(A, rows, columns, like)


def has_entries(A: Operator) -> bool:
    """Whether A holds data of its own, where a Hankel matrix or a difference only moves entries."""
    return any(eqx.is_inexact_array(leaf) and leaf.ndim for leaf in jax.tree.leaves(A))


def is_entrywise(A: Operator) -> bool:
    """Whether `row_squares` and `column_squares` are exact, and not estimates within 50%."""
    return tree.is_ours(A) and all(isinstance(part, _ENTRYWISE) for part in tree.parts(A))


def _squared(A: Operator) -> Operator:
    square = lambda leaf: jnp.abs(leaf) ** 2 if eqx.is_inexact_array(leaf) else leaf
    return jax.tree.map(square, A)


def _probed(apply: Callable[[PyTree], PyTree], weights: PyTree, like: PyTree) -> PyTree:
    many = jax.tree.map(lambda leaf: jnp.zeros((_PROBES, *leaf.shape), leaf.dtype), like)
    roots = jax.tree.map(lambda leaf: jnp.sqrt(3 * leaf), weights)
    images = jax.vmap(lambda probe: apply(times(roots, probe)))(tree.probe(many))
    return jax.tree.map(lambda leaf: jnp.mean(jnp.abs(leaf) ** 2, axis=0), images)


def row_squares(A: Operator, weights: PyTree, x: PyTree) -> PyTree:
    """Σ_j |A_ij|² weights_j, for weights shaped like x."""
    return _squared(A)(weights) if is_entrywise(A) else _probed(A, weights, x)


def column_squares(A: Operator, weights: PyTree, image: PyTree) -> PyTree:
    """Σ_i |A_ij|² weights_i, for weights shaped like A x."""
    if type(A) is Dense and weights.ndim == 1:
        # As a product, it would first write out the squares.
        return jnp.sum(weights[:, None] * jnp.abs(A.matrix) ** 2, axis=0)
    return _squared(A).adjoint(weights) if is_entrywise(A) else _probed(A.adjoint, weights, image)
