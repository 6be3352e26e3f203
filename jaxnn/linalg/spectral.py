"""Maps on singular values, with derivatives that hold at repeated and zero values.

Clipping W at t is h(W Wᴴ) W with h(λ) = min(1, t/√λ). Its derivative comes from the divided
differences of h (Daleckii and Krein), which have no 0/0, unlike those of singular vectors.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import rules, tree
from jaxnn._support.control import when
from jaxnn._support.tree import matmul
from jaxnn.linalg import gram as grams
from jaxnn.linalg import leading
from jaxnn.linalg.eigenmaps import map_singular_values
from jaxnn.linalg.eigh import eigh, largest_eigenvalue
from jaxnn.linalg.gram import Pieces, Spectrum, decompose, hermitian


def _wide(matrix: Array) -> Array:
    return matrix.T if matrix.shape[0] > matrix.shape[1] else matrix


def _sooner(shortcut: Callable, whole: Callable, matrix: Array, *rest: Array) -> Array:
    """`whole(matrix, *rest)`, by way of the shortcut where that can be trusted."""
    exact = whole(matrix, *rest)
    if not leading.is_worth_trying(matrix):
        return exact
    fixed = lax.stop_gradient((matrix, *rest))
    quick, is_sound = shortcut(*fixed)
    return rules.with_derivative_of(when(~is_sound, lambda _: whole(*fixed), quick), exact)


def clip(matrix: Array, level: tree.Scalar) -> Array:
    """Lower every singular value above `level` to it: project on a spectral-norm ball."""
    if matrix.shape[0] > matrix.shape[1]:
        return clip(matrix.T, level).T

    def shortcut(matrix: Array, level: Array) -> tuple[Array, Array]:
        excess, is_sound = leading.soft_threshold(matrix, level)
        return matrix - excess, is_sound & (level > 0)

    whole = lambda matrix, level: _clip(matrix, level, decompose(matrix, level))
    return _sooner(shortcut, whole, matrix, tree.scalar_like(level, matrix))


def clip_pieces(pieces: Pieces, level: tree.Scalar) -> Pieces:
    """As `clip`, for a wide matrix. Not differentiable."""
    pieces, fixed = lax.stop_gradient((pieces, tree.scalar_like(level, pieces)))
    vectors, squares = decompose(pieces, fixed)
    return tuple(_filter(piece, vectors, _gain(squares, fixed)) for piece in pieces)


def soft_threshold(matrix: Array, level: tree.Scalar) -> Array:
    """Lower every singular value by `level`, but not below zero."""
    if matrix.shape[0] > matrix.shape[1]:
        return soft_threshold(matrix.T, level).T
    whole = lambda matrix, level: _remainder(matrix, level, decompose(matrix, level))
    return _sooner(leading.soft_threshold, whole, matrix, tree.scalar_like(level, matrix))


@rules.custom_jvp
def spectral_norm(matrix: Array) -> Array:
    """The largest singular value."""
    return jnp.sqrt(jnp.maximum(largest_eigenvalue(grams.gram(_wide(matrix))), 0))


@spectral_norm.defjvp
def _spectral_norm_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    gram_matrix = grams.gram(_wide(primals[0]))
    squares, vectors = eigh(gram_matrix)
    # A second derivative turns the vector.
    spectrum, _ = grams.follow(gram_matrix, Spectrum(vectors, squares), jnp.zeros_like(squares[0]))
    left = spectrum.vectors[:, -1]
    along = lambda matrix: tree.norm(matmul(left.conj(), _wide(matrix)))
    return spectral_norm(*primals), jax.jvp(along, primals, tangents)[1]


def nuclear_norm(matrix: Array) -> Array:
    """The sum of the singular values. Its gradient is the subgradient of least norm."""
    whole = lambda matrix: _nuclear_norm(matrix, decompose(matrix))
    return _sooner(leading.nuclear_norm, whole, _wide(matrix))


def _gain(squares: Array, level: Array) -> Array:
    """h(λ). It is NaN for a level of NaN, as a bad weight is under `jit`."""
    above = squares > level**2
    return jnp.where(above, level * lax.rsqrt(jnp.where(above, squares, 1)), jnp.sign(level))


def _divided_difference(first: Array, second: Array, level: Array) -> Array:
    """(h(first) − h(second)) / (first − second)."""
    high, low = jnp.where(first > second, first, second), jnp.where(first > second, second, first)
    any_above, both_above = high > level**2, low > level**2
    upper = jnp.sqrt(jnp.where(any_above, high, 1))
    lower = jnp.where(both_above, jnp.sqrt(jnp.where(both_above, low, 1)), level)
    smooth = -tree.ratio(level / upper, lower * (upper + lower))
    across = tree.ratio(high - level**2, high - low)
    return jnp.where(any_above, smooth * jnp.where(both_above, 1, across), 0)


def _filter(matrix: Array, vectors: Array, gains: Array) -> Array:
    return matmul(matmul(tree.scale(gains[None], vectors), hermitian(vectors)), matrix)


@rules.custom_jvp
def _clip(matrix: Array, level: Array, spectrum: Spectrum) -> Array:
    return _filter(matrix, spectrum.vectors, _gain(spectrum.squares, level))


@rules.custom_jvp
def _remainder(matrix: Array, level: Array, spectrum: Spectrum) -> Array:
    """W − clip(W), without the rounding error that would raise its rank."""
    return _filter(matrix, spectrum.vectors, 1 - _gain(spectrum.squares, level))


@_remainder.defjvp
def _remainder_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _remainder(*primals), tangents[0] - _clip_jvp(primals, tangents)[1]


@_clip.defjvp
def _clip_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (matrix, level, spectrum), (d_matrix, d_level, _) = primals, tangents
    # In float32, the rounding of the largest singular value would swamp those near the level.
    is_coarse = tree.is_single(matrix)
    spectrum = grams.uncoupled(matrix, spectrum, level) if is_coarse else spectrum
    (vectors, squares), coupling = grams.follow(grams.gram(matrix), spectrum, level)
    column, row = squares[:, None], squares[None, :]
    differences = lambda second: _divided_difference(column, second, level)
    slopes, bends = jax.jvp(differences, (row,), (jnp.ones_like(row),))

    def diagonal(values: Array, derivatives: Array) -> Array:
        return tree.axpy(derivatives, coupling, tree.matching(jnp.diag(values), coupling))

    above = squares > level**2
    inverse = jnp.where(above, lax.rsqrt(jnp.where(above, squares, 1)), 0)
    if is_coarse:
        rows, d_rows = matmul(hermitian(vectors), matrix), matmul(hermitian(vectors), d_matrix)
        half = grams.row_products(d_rows, rows)
    else:
        half = grams.to_basis(vectors, grams.row_products(d_matrix, matrix))
    d_gram = half + hermitian(half)
    curved = matmul(tree.scale(bends, d_gram), coupling)
    d_gain = (
        tree.scale(slopes, d_gram)
        + (curved + hermitian(curved))
        + tree.scale(d_level, diagonal(inverse, (-0.5 * inverse * inverse**2)[None]))
    )
    gain = diagonal(_gain(squares, level), slopes)
    if is_coarse:
        return _clip(*primals), matmul(vectors, matmul(gain, d_rows) + matmul(d_gain, rows))
    return _clip(*primals), (
        matmul(grams.from_basis(vectors, gain), d_matrix)
        + matmul(grams.from_basis(vectors, d_gain), matrix)
    )


@rules.custom_jvp
def _nuclear_norm(matrix: Array, spectrum: Spectrum) -> Array:
    return jnp.sum(jnp.sqrt(spectrum.squares))


@_nuclear_norm.defjvp
def _nuclear_norm_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    matrix, spectrum = primals
    noise = tree.eps(matrix) ** (2 / 3) * jnp.sqrt(spectrum.squares[-1])
    polar = map_singular_values(matrix, lambda values: (values > noise).astype(values.dtype))
    polar = jnp.where(noise > 0, polar, 0)
    return _nuclear_norm(matrix, spectrum), tree.dot(polar, tangents[0])
