"""The Hermitian eigendecomposition, safe under `vmap`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import eigh_tridiagonal
from jaxtyping import Array

T = TypeVar("T")


def one_at_a_time(function: Callable[..., T]) -> Callable[..., T]:
    """The function without derivatives, and on a CPU with `vmap` turned into a loop.

    jaxlib 0.10 spreads a batch for LAPACK over XLA's threads and waits on one of them, so two
    such calls at once can deadlock.
    """

    @functools.wraps(function)
    def wrapped(*arrays: Array) -> T:
        in_turn = jax.custom_batching.sequential_vmap(function)
        return lax.platform_dependent(*lax.stop_gradient(arrays), cpu=in_turn, default=function)

    return wrapped


@one_at_a_time
def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and their vectors, from the lower triangle."""
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


@one_at_a_time
def largest_eigenvalue(matrix: Array) -> Array:
    """Of a Hermitian matrix. A large one skips the vectors, which take most of the time."""

    def by_bisection(matrix: Array) -> Array:
        _, diagonal, below, _ = lax.linalg.tridiagonal(matrix)
        only_last: Any = {"select": "i", "select_range": (len(matrix) - 1,) * 2}
        return eigh_tridiagonal(diagonal, below, eigvals_only=True, **only_last)[0]

    whole = lambda matrix: eigh(matrix)[0][-1]
    if len(matrix) < 300:
        return whole(matrix)
    return lax.platform_dependent(matrix, cpu=by_bisection, default=whole)
