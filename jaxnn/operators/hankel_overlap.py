"""How much of a Hankel matrix lies in a row space: the quadratic form x ↦ ‖H(x) Qᵀ‖² = xᵀ E x.

Where Q is a basis for the Hankel matrix of some inputs, E is close to a low rank: it is large only
on those inputs, shifted by less than a window either way. It is the same for each channel of x.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support.tree import matmul
from jaxnn.linalg.downdated import Full, Thin, Way
from jaxnn.linalg.gram import row_products
from jaxnn.linalg.low_rank import margin, nystrom

_MOST_DENSE_SAMPLES = 1500


def ways(basis: Array, rows: int) -> list[Way]:
    rank, samples = len(basis), basis.shape[1] + rows - 1
    nystroms = 16 * samples * rank**2
    # Substitution is bound by memory, which the large constants stand for.
    thin = rank * (12 * rank * (2 * samples + rank + 400) + 800 * samples)
    full = samples**2 * (3 * samples // 2 + 1300)
    by_windows = 10 * rows * samples * rank**2
    found = [Way(functools.partial(_thin, rows, _apply), by_windows + nystroms, thin)]
    if samples <= _MOST_DENSE_SAMPLES:
        forming = (2 * rank + 200) * samples**2
        by_matrix = forming + 4 * rank * samples**2
        found.append(Way(functools.partial(_thin, rows, _apply_formed), by_matrix + nystroms, thin))
        found.append(Way(functools.partial(_full, rows), forming, full))
    return found


def _full(rows: int, basis: Array) -> Full:
    return Full(_form(margin(basis) * basis, rows))


def _thin(rows: int, apply: Callable[[Array, int, Array], Array], basis: Array) -> Thin:
    """F has twice the rows of Q."""
    ends = [(0, rows - 1), (rows - 1, 0)]
    probes = jnp.concatenate([jnp.pad(basis, ((0, 0), end)) for end in ends])
    return Thin(nystrom(probes, apply(basis, rows, probes)))


def _apply(basis: Array, rows: int, signals: Array) -> Array:
    def add_window(row: Array, total: Array) -> Array:
        cut = lambda array: lax.dynamic_slice_in_dim(array, row, basis.shape[1], axis=1)
        window, old = cut(signals), cut(total)
        inside = matmul(row_products(window, basis), basis)
        return lax.dynamic_update_slice_in_dim(total, old + inside, row, axis=1)

    return lax.fori_loop(0, rows, add_window, jnp.zeros_like(signals))


def _apply_formed(basis: Array, rows: int, signals: Array) -> Array:
    return matmul(signals, _form(basis, rows))


def _form(basis: Array, rows: int) -> Array:
    """E is Qᵀ Q in `rows` places along the diagonal, so it is a running sum down each diagonal."""
    samples = basis.shape[1] + rows - 1
    left, right = (jnp.pad(basis, ((0, 0), (0, extra))) for extra in (rows, rows - 1))
    # With one more entry to a row, the diagonals become columns.
    skewed = matmul(left.T, right).reshape(samples, samples + 1)

    def next_row(total: Array, row: Array) -> tuple[Array, Array]:
        leaving = jnp.where(row >= rows, skewed[jnp.maximum(row - rows, 0)], 0)
        total += skewed[row] - leaving
        return total, total

    sums = lax.scan(next_row, jnp.zeros_like(skewed[0]), jnp.arange(samples))[1]
    return sums.reshape(samples + 1, samples)[:samples]
