"""The Hermitian eigendecomposition, safe under `vmap`."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


def _batched(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and their vectors, from the lower triangle. Not differentiable.

    On a CPU a batch runs one matrix at a time. jaxlib 0.10 spreads it over XLA's threads and
    waits on one of them, so two such calls at once can deadlock.
    """
    in_turn = jax.custom_batching.sequential_vmap(_batched)
    return lax.platform_dependent(lax.stop_gradient(matrix), cpu=in_turn, default=_batched)
