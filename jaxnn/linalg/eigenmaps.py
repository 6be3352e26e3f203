"""Any symmetric map of a matrix's eigenvalues or singular values, differentiable at ties."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import eigh
from jaxnn.linalg.gram import Spectrum, decompose, follow, from_basis, gram

ValueMap = Callable[[Array], Array]


def _rebuild(spectrum: Spectrum, coupling: Array, function: ValueMap) -> Array:
    # Between equal values the divided difference is J_ii − J_ij, which one product with J gives.
    ramp = jnp.arange(len(coupling), dtype=spectrum.squares.dtype)
    values, tilted = jax.jvp(function, (spectrum.squares,), (ramp,))
    slopes = tree.ratio(tilted[:, None] - tilted[None], ramp[:, None] - ramp[None])
    inner = tree.matching(jnp.diag(values), coupling) + tree.scale(slopes, coupling)
    return from_basis(spectrum.vectors, inner)


def map_eigenvalues(matrix: Array, function: ValueMap) -> Array:
    """V diag(function(λ)) Vᴴ for a Hermitian matrix, with λ in ascending order."""
    values, vectors = eigh(matrix)
    return _rebuild(*follow(matrix, Spectrum(vectors, values), jnp.zeros_like(values[0])), function)


def map_singular_values(matrix: Array, function: ValueMap) -> Array:
    """U diag(function(s)) Vᴴ, with s in ascending order. `function` must keep a zero at zero."""
    if matrix.shape[0] > matrix.shape[1]:
        return map_singular_values(matrix.T, function).T
    spectrum = decompose(matrix)
    least = jnp.finfo(matrix.dtype).tiny ** 0.5
    floor = jnp.maximum(tree.eps(matrix) ** 2 * spectrum.squares[-1], least)

    def gains(squares: Array) -> Array:
        values = jnp.sqrt(jnp.where(squares > floor, squares, floor))
        return function(values) / values

    level = (floor / tree.eps(matrix)) ** 0.5
    return matmul(_rebuild(*follow(gram(matrix), spectrum, level), gains), matrix)


def singular_values(matrix: Array) -> Array:
    """In ascending order. Those lost in rounding have no derivative."""
    if matrix.shape[0] > matrix.shape[1]:
        return singular_values(matrix.T)
    spectrum = decompose(matrix)
    noise = tree.eps(matrix) ** (2 / 3) * jnp.sqrt(spectrum.squares[-1])
    squares = follow(gram(matrix), spectrum, noise)[0].squares
    return tree.safe_sqrt(jnp.where(squares > noise**2, squares, spectrum.squares))
