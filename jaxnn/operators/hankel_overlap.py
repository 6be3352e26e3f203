"""How much of a Hankel matrix lies in a row space: the quadratic form x ↦ ‖H(x) Qᵀ‖² = xᵀ E x.

Where Q is a basis for the Hankel matrix of some inputs, E is close to a low rank: it is large only
on those inputs, shifted by less than a window either way. It is the same for each channel of x.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support.tree import matmul
from jaxnn.linalg.gram import row_products
from jaxnn.linalg.low_rank import nystrom

_MOST_DENSE_SAMPLES = 1500


def operations(basis: Array, rows: int) -> int:
    """About how many `factor` takes."""
    rank, samples = len(basis), basis.shape[1] + rows - 1
    return min(_costs(rank, samples, rows)) + 16 * samples * rank**2


def _costs(rank: int, samples: int, rows: int) -> tuple[int, ...]:
    """Of applying E by windows, at half the full rate, and if there is room, by forming it."""
    costs = (16 * samples * rank**2 * rows, (6 * rank + 400) * samples**2)
    return costs if samples <= _MOST_DENSE_SAMPLES else costs[:1]


def factor(basis: Array, rows: int) -> Array:
    """F with Fᵀ F ⪯ E and close to it. It has twice the rows of Q."""
    ends = [(0, rows - 1), (rows - 1, 0)]
    probes = jnp.concatenate([jnp.pad(basis, ((0, 0), end)) for end in ends])
    costs = _costs(len(basis), probes.shape[1], rows)
    if min(costs) == costs[0]:
        return nystrom(probes, _apply(basis, rows, probes))
    return nystrom(probes, matmul(probes, _form(basis, rows)))


def _apply(basis: Array, rows: int, signals: Array) -> Array:
    def add_window(row: Array, total: Array) -> Array:
        cut = lambda array: lax.dynamic_slice_in_dim(array, row, basis.shape[1], axis=1)
        window, old = cut(signals), cut(total)
        inside = matmul(row_products(window, basis), basis)
        return lax.dynamic_update_slice_in_dim(total, old + inside, row, axis=1)

    return lax.fori_loop(0, rows, add_window, jnp.zeros_like(signals))


def _form(basis: Array, rows: int) -> Array:
    """E is Qᵀ Q in `rows` places along the diagonal, so it is a running sum down each diagonal."""
    entering = jnp.pad(basis, ((0, 0), (0, rows - 1)))
    leaving = jnp.pad(basis, ((0, 0), (rows, 0)))[:, :-1]
    changes = matmul(jnp.concatenate([entering, -leaving]).T, jnp.concatenate([entering, leaving]))

    # In place: touching a second matrix of this size would take longer than the product.
    def next_row(index: Array, matrix: Array) -> Array:
        return matrix.at[index, 1:].add(matrix[index - 1, :-1])

    return lax.fori_loop(1, len(changes), next_row, changes)
