"""The Hermitian eigendecomposition, safe under `vmap`."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Pair = tuple[Array, Array]


def one_at_a_time(function: Callable[..., Pair]) -> Callable[..., Pair]:
    """The function without derivatives, and on a CPU with `vmap` turned into a loop.

    jaxlib 0.10 spreads a batch for LAPACK over XLA's threads and waits on one of them, so two
    such calls at once can deadlock.
    """

    @functools.wraps(function)
    def wrapped(*arrays: Array) -> Pair:
        in_turn = jax.custom_batching.sequential_vmap(function)
        return lax.platform_dependent(*lax.stop_gradient(arrays), cpu=in_turn, default=function)

    return wrapped


@one_at_a_time
def eigh(matrix: Array) -> Pair:
    """Ascending eigenvalues and their vectors, from the lower triangle."""
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors
