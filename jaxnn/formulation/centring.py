"""Free columns, such as an intercept, projected out of the other columns and out of the data.

Where f ignores some entries of x, any multiple of their columns can be moved into them. With
x = T z + offset, where T and the offset touch only those entries, f(x) is f(z), and A T has the
free columns orthogonal to the rest. Any such T gives the same problem; a good one takes out the
offsets, which otherwise set the condition number and the rounding error.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import over_the_batch
from jaxnn._support.tree import matmul
from jaxnn.formulation.definition import Problem
from jaxnn.operators import Dense, Operator, Sparse

# Further free columns are treated as penalised ones are.
_MOST_PIVOTS = 16
# Below this power of the precision, what is left of a column's squared length is rounding.
ROUNDING = 1.6


class Shear(NamedTuple):
    """T = I + E `rows`, and its inverse I + E `inverse_rows`, where E places the `pivots`."""

    pivots: Array
    """Out of range where unused."""
    rows: Array
    inverse_rows: Array

    def _moved(self, rows: Array, x: Array) -> Array:
        return x.at[self.pivots].add(matmul(rows, x), mode="drop")

    def __call__(self, z: Array) -> Array:
        return self._moved(self.rows, z)

    def inverse(self, x: Array) -> Array:
        return self._moved(self.inverse_rows, x)

    def transpose(self, slope: Array) -> Array:
        return slope + matmul(self.rows.T, self.at_pivots(slope))

    def at_pivots(self, x: Array) -> Array:
        return x.at[self.pivots].get(mode="fill", fill_value=0)

    def only_pivots(self, x: Array) -> Array:
        return jnp.zeros_like(x).at[self.pivots].set(self.at_pivots(x), mode="drop")


class _Sheared(Operator):
    operator: Operator
    shear: Shear

    def __call__(self, z: Array) -> Array:
        return self.operator(self.shear(z))

    def adjoint(self, y: Array) -> Array:
        return self.shear.transpose(self.operator.adjoint(y))

    def norm_bound(self) -> tree.Scalar:
        return self.operator.norm_bound() * (1 + tree.norm(self.shear.rows))


def applies(problem: Problem) -> bool:
    """Whether f can ignore some entries and not others, and A is a real matrix."""
    f, A, x = problem.f, problem.A, problem.start
    image = tree.shape_of(A, x)
    if not all(hasattr(v, "shape") and jnp.issubdtype(v.dtype, jnp.floating) for v in (x, image)):
        return False
    parameters = [leaf for leaf in jax.tree.leaves(f) if eqx.is_inexact_array(leaf)]
    is_uniform = bool(parameters) and not any(leaf.ndim for leaf in parameters)
    is_matrix = isinstance(A, Dense | Sparse) or x.ndim == image.ndim == 1
    return is_matrix and not is_uniform and tree.shape_of(f.flat_part, x) is not None


def choose(problem: Problem, weights: Array) -> tuple[Shear, Array]:
    """The shear that makes the free columns orthogonal to the rest, and the offset of x.

    `weights`, one for each entry of A x, give the inner product.
    """
    f, g, A, x = problem.f, problem.g, problem.A, problem.start
    is_flat = (f.flat_part(jnp.ones_like(x)) == 1) & (f.untilted(jnp.zeros_like(x)) == 0)
    # A batch that shares A gets one shear, and so still shares the centred matrix.
    is_free = over_the_batch(jnp.all, is_flat.reshape(len(x), -1).all(axis=1), sharing=A)
    weights = over_the_batch(jnp.mean, weights.reshape(len(weights), -1).mean(axis=1), sharing=A)
    shear, sizes = _orthogonalise(A, is_free, weights)
    data = g.centre(jnp.zeros_like(A(x)))
    pulled = shear.at_pivots(_Sheared(A, shear).adjoint(tree.by_row(weights, data) * data))
    shares = tree.ratio(pulled, tree.by_row(sizes, pulled))
    offset = shear(jnp.zeros_like(x).at[shear.pivots].set(shares, mode="drop"))
    return shear, jnp.where(jnp.isfinite(jnp.sum(offset)), offset, 0)


def _orthogonalise(A: Operator, is_free: Array, weights: Array) -> tuple[Shear, Array]:
    """Gram and Schmidt's method over the free columns, and their squared lengths after it."""
    count, dtype = len(is_free), weights.dtype
    most, index = min(count, _MOST_PIVOTS), jnp.arange(count, dtype=jnp.int32)
    # A constant column goes first: it takes out the offsets, and without rounding.
    probe = tree.probe(weights) * weights
    wobble = A.adjoint(probe - weights * tree.ratio(jnp.sum(probe), jnp.sum(weights)))
    roughness = jnp.abs(wobble) / jnp.abs(A.adjoint(weights))
    roughness = jnp.fmin(roughness, jnp.finfo(dtype).max)

    def take_out(carry: tuple) -> tuple:
        shear, sizes, is_left, is_pivot, slot = carry
        pivot = jnp.argmin(jnp.where(is_left, roughness, jnp.inf)).astype(jnp.int32)
        unit = (index == pivot).astype(dtype)
        raw, column = A(unit), A(shear(unit))
        size = jnp.sum(weights * column**2)
        # What is left of a column that repeats earlier ones is rounding.
        is_new = size > tree.eps(weights) ** ROUNDING * jnp.sum(weights * raw**2)
        is_pivot |= is_new & (index == pivot)
        shares = shear.transpose(A.adjoint(weights * column)) / size
        shares = jnp.where(is_pivot, 0, shares)
        moved = shear.at_pivots(shear(unit)).at[slot].set(1)
        grown = Shear(
            shear.pivots.at[slot].set(pivot),
            shear.rows - jnp.outer(moved, shares),
            shear.inverse_rows.at[slot].set(shares),
        )
        shear, sizes = tree.where(is_new, (grown, sizes.at[slot].set(size)), (shear, sizes))
        return shear, sizes, is_left & (index != pivot), is_pivot, slot + is_new.astype(slot.dtype)

    empty = Shear(jnp.full(most, count, jnp.int32), *[jnp.zeros((most, count), dtype)] * 2)
    start = (empty, jnp.zeros(most, dtype), is_free, jnp.zeros(count, bool), jnp.int32(0))
    return lax.while_loop(lambda c: c[2].any() & (c[4] < most), take_out, start)[:2]


def sheared(A: Operator, shear: Shear | None) -> Operator:
    """A T. A dense matrix is centred once, so that its offsets add no rounding later."""
    if shear is None:
        return A
    if type(A) is Sparse:
        return _Sheared(*_centred_where_full(A, shear))
    if type(A) is not Dense:
        return _Sheared(A, shear)
    free = shear.at_pivots(A.matrix.T).T
    return Dense._unchecked(A.matrix + matmul(free, shear.rows))


def _centred_where_full(A: Sparse, shear: Shear) -> tuple[Sparse, Shear]:
    """The first pivot taken out of the columns that store every row, and what is left of the shear.

    Only those can have an offset far above their spread, and they gain no entries by it.
    """
    is_moved = A._full_columns().at[shear.pivots].set(False, mode="drop")
    shares = jnp.where(is_moved, shear.rows[0], 0)
    at = lambda array, indices: array.at[indices].get(mode="fill", fill_value=0)
    of_pivot = jnp.where(A.columns == shear.pivots[0], A.values, 0)
    pivot = jax.ops.segment_sum(of_pivot, A.rows, A.shape[0])
    values = A.values + at(pivot, A.rows) * at(shares, A.columns)
    left = shear._replace(rows=shear.rows.at[0].add(-shares))
    return eqx.tree_at(lambda own: own.values, A, values), left
