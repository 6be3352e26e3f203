"""The Hessian A* D A of a loss on a working set, held in the form that suits the table.

Shapes are fixed under `jit`, so each size of set is a branch, and the smallest with room is taken.
Vectors keep their full length, so that all else is compiled once.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import over_the_batch
from jaxnn.linalg.gram_matrix import gram_matrix
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients
from jaxnn.operators import Dense, Operator

_SETS = (64, 128, 256, 512, 1024)
_CORNERS = (64, 128, 192, 256, 384, 512, 768, 2048)
_MAX_CG_STEPS = 200
# The free entries may yet change, so one solve need not go far.
_CG_REDUCTION, _LEAST_REDUCTION = 0.03, 0.2
# With so few unknowns, going all the way costs only a few steps more.
_FEW = 100


class Model(NamedTuple):
    members: Array
    """Broadcasts against x."""
    product: LinearMap
    """For a vector that is zero outside the set, and right only inside it."""
    damping: Array
    """Added to the diagonal."""
    gram: Array | None = None
    columns: Array | None = None
    """Which entry of x each row of `gram` stands for."""
    is_held: Array | bool = True
    """Whether `gram` covers the set."""
    diagonal: Array | None = None
    """Of H, if it may be far from even, as when the rows that set a column's length saturate."""

    def times(self, move: Array) -> Array:
        return jnp.where(self.members, self.product(move), 0) + self.damping * move

    def solve(
        self, is_free: Array, bend: LinearMap, diagonal: Array | None, rhs: Array, target: Array
    ) -> tuple[Array, Array]:
        """(H + bend)⁻¹ rhs on the free entries, and the work. `diagonal` is all of `bend`."""

        def iterate() -> tuple[Array, Array]:
            matvec = lambda move: jnp.where(is_free, self.times(move) + bend(move), 0)
            if self.diagonal is not None:
                sizes = self.diagonal + self.damping + (0 if diagonal is None else diagonal)
                return _solve_evenly(matvec, sizes, rhs, target)
            goal = jnp.maximum(target, _CG_REDUCTION * tree.norm(rhs))
            if rhs.ndim == 1 and len(rhs) <= _FEW:
                goal = tree.eps(rhs) ** 0.4 * tree.norm(rhs)
            found = conjugate_gradients(matvec, rhs, goal, _MAX_CG_STEPS)
            return found.x, found.steps

        if self.gram is None or diagonal is None:
            return iterate()
        columns = jnp.arange(len(rhs)) if self.columns is None else self.columns
        is_used, own = taken(is_free, columns), taken(rhs, columns)
        extra = taken(diagonal, columns) + self.damping

        def factorise(size: int) -> tuple[Array, Array]:
            assert self.gram is not None
            move = _solve(self.gram[:size, :size], is_used[:size], extra[:size], own[:size])
            return _padded(move, own.shape), jnp.ones((), jnp.int32)

        def on_set() -> tuple[Array, Array]:
            # The likeliest columns come first, so a corner of the matrix holds the free ones.
            sizes = _ladder(len(own), _CORNERS)
            rung = _rung(sizes, jnp.max(jnp.where(is_used, jnp.arange(1, len(own) + 1), 0)))
            move, work = lax.switch(rung, [functools.partial(factorise, k) for k in sizes])
            return placed(move, columns, rhs), work

        return on_set() if self.is_held is True else lax.cond(self.is_held, on_set, iterate)


def _solve_evenly(
    matvec: LinearMap, sizes: Array, rhs: Array, target: Array
) -> tuple[Array, Array]:
    """Conjugate gradients, with each entry scaled by its curvature, `sizes`."""
    unit = lax.rsqrt(sizes + tree.eps(rhs) ** 2)
    # `target` allows for the rounding of the longest entry of x, which can hide all the rest.
    share = jnp.clip(tree.ratio(target, tree.norm(rhs)), _CG_REDUCTION, _LEAST_REDUCTION)
    even, goal = lambda move: unit * matvec(unit * move), share * tree.norm(unit * rhs)
    found = conjugate_gradients(even, unit * rhs, goal, _MAX_CG_STEPS)
    return unit * found.x, found.steps


def _solve(matrix: Array, is_used: Array, extra: Array, rhs: Array) -> Array:
    # Columns may repeat, and rounding then leaves the matrix indefinite.
    extra += 2 * len(rhs) ** 0.5 * tree.eps(rhs) * (jnp.diag(matrix) + 1e-3)
    matrix = jnp.where(is_used[:, None] & is_used[None], matrix, 0)
    matrix += jnp.diag(jnp.where(is_used, extra, 1))
    # LAPACK reads by columns, so the transpose spares a copy.
    factor = lax.linalg.cholesky(matrix.T, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), rhs)


def _ladder(columns: int, sizes: Sequence[int]) -> list[int]:
    """The last is `columns`, if that is not far above the last of `sizes`."""
    # Each rung is compiled, so it must save a good part of the next.
    useful = [size for size in sizes if 1.3 * size <= columns]
    return useful if len(useful) == len(sizes) else [*useful, columns]


def _rung(sizes: Sequence[int], needed: Array) -> Array:
    return over_the_batch(jnp.max, jnp.sum(needed > jnp.asarray(sizes), dtype=jnp.int32))


def taken(x: Array, columns: Array) -> Array:
    return x.at[columns].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def placed(values: Array, columns: Array, like: Array) -> Array:
    return jnp.zeros_like(like).at[columns].set(values, mode="drop", wrap_negative_indices=False)


def _padded(array: Array, shape: Sequence[int], value: int = 0) -> Array:
    widths = [(0, new - old) for new, old in zip(shape, array.shape, strict=True)]
    return jnp.pad(array, widths, constant_values=value)


class Wanted(NamedTuple):
    """Which columns to take."""

    priority: Array
    least: Array
    """How many must be taken."""


def _chosen(
    wanted: Wanted,
    sizes: list[int],
    build: Callable[[Array], Array],
    shape: tuple[int, int],
    like: Array,
) -> tuple[Array, Array, Array, Array]:
    """The rung, its columns and what is built from them, both padded, and the set as flags."""
    count, most = len(like), sizes[-1]

    def take(size: int) -> tuple[Array, Array]:
        # Only single precision has a fast top-k, and the ranking needs no more.
        columns = lax.top_k(wanted.priority.astype(jnp.float32), size)[1]
        return _padded(columns, [most], count), _padded(build(columns), shape)

    branches: list[Callable] = [functools.partial(take, size) for size in sizes]
    if most < count:
        branches.append(lambda: (jnp.full(most, count, jnp.int32), jnp.zeros(shape, like.dtype)))
    rung = _rung(sizes, wanted.least)
    columns, held = lax.switch(rung, branches)
    members = placed(jnp.ones(most, bool), columns, jnp.zeros(count, bool)) | (rung == len(sizes))
    return rung, columns, held, tree.by_row(members, like)


def _sizes(x: Array, image: Array) -> list[int]:
    # Without a ridge, no more entries are in play than there are rows.
    return _ladder(len(x), [size for size in _SETS if size <= 512 or size < 3 * len(image)])


def by_gram(
    A: Operator, curvature: Array, known: Array | None, wanted: Wanted, x: Array, damping: Array
) -> Model:
    """For a vector x and a dense A: the set's Gram matrix, cut from the `known` one if any."""
    sizes = _sizes(x, curvature)
    if len(sizes) == 1:
        gram = A._gram(curvature) if known is None else known
        assert gram is not None
        return Model(jnp.ones(len(x), bool), functools.partial(tree.matmul, gram), damping, gram)

    def build(columns: Array) -> Array:
        if known is not None:
            return known[columns[:, None], columns[None]]
        matrix = A._columns_at(columns)
        assert matrix is not None
        return gram_matrix(matrix, curvature)

    rung, columns, gram, members = _chosen(wanted, sizes, build, (sizes[-1],) * 2, x)
    product = lambda own, k: _padded(tree.matmul(gram[:k, :k], own[:k]), own.shape)

    def on_set(move: Array) -> Array:
        branches = [functools.partial(product, k=k) for k in sizes]
        return placed(lax.switch(rung, branches, taken(move, columns)), columns, move)

    if sizes[-1] == len(x):
        return Model(members, on_set, damping, gram, columns)
    whole = lambda move: A.adjoint(curvature * A(move)) if known is None else known @ move
    times = lambda move: lax.cond(rung < len(sizes), on_set, whole, move)
    return Model(members, times, damping, gram, columns, rung < len(sizes))


class _Columns(Operator):
    """A matrix, for vectors that are zero outside a set. Its adjoint is right only inside."""

    whole: Dense
    rung: Array
    columns: Array
    held: Array
    """A row for each column of the set."""
    sizes: tuple[int, ...] = eqx.field(static=True)

    def _switch(self, on_set: Callable[[int], Array], on_all: Callable[[], Array]) -> Array:
        return lax.switch(self.rung, [*(functools.partial(on_set, k) for k in self.sizes), on_all])

    def __call__(self, x: Array) -> Array:
        on_set = lambda k: tree.matmul(taken(x, self.columns[:k]).T, self.held[:k]).T
        return self._switch(on_set, lambda: self.whole(x))

    def adjoint(self, y: Array) -> Array:
        like = jnp.zeros((self.whole.matrix.shape[1], *y.shape[1:]), y.dtype)
        on_set = lambda k: placed(tree.matmul(self.held[:k], y), self.columns[:k], like)
        return self._switch(on_set, lambda: self.whole.adjoint(y))


def dense_part(A: Operator, wanted: Wanted, x: Array, image: Array) -> tuple[Operator, Array]:
    """For several outputs: A on the set's columns, and the set as flags."""
    sizes = [size for size in _sizes(x, image) if 2 * size <= len(x)]
    if not sizes:
        return A, jnp.ones(x.shape, bool)
    whole = next(part for part in tree.parts(A) if isinstance(part, Dense))
    build = lambda columns: whole._columns_at(columns).T
    rung, columns, held, members = _chosen(wanted, sizes, build, (sizes[-1], len(image)), x)
    part = _Columns(whole, rung, columns, held, tuple(sizes))
    return tree.replaced(A, Dense, lambda _: part), members
