"""Left singular vectors and singular values of a wide matrix, from its small Gram matrix."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import rules, tree
from jaxnn._support.devices import is_one_cpu
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import eigh

# Columns to a block. XLA's CPU product slows up to three times once the rows outgrow the cache.
_BLOCK = 8192

Pieces = tuple[Array, ...]
"""Blocks of a matrix's columns, side by side."""


class Spectrum(NamedTuple):
    """W Wᴴ = vectors diag(squares) vectorsᴴ, in ascending order."""

    vectors: Array
    squares: Array


def hermitian(matrix: Array) -> Array:
    return matrix.conj().T


def row_products(first: Array, second: Array) -> Array:
    """first secondᴴ, for matrices whose rows may be very long."""
    blocks = first.shape[1] // _BLOCK
    if blocks < 4 or not is_one_cpu():
        return matmul(first, hermitian(second))

    def over(start: Array | int, width: int) -> Array:
        left, right = (lax.dynamic_slice_in_dim(m, start, width, axis=1) for m in (first, second))
        return matmul(left, hermitian(right))

    rest = over(blocks * _BLOCK, first.shape[1] % _BLOCK)
    return lax.fori_loop(0, blocks, lambda i, so_far: so_far + over(i * _BLOCK, _BLOCK), rest)


def gram(matrix: Array) -> Array:
    return row_products(matrix, matrix)


def from_basis(vectors: Array, inner: Array) -> Array:
    return matmul(matmul(vectors, inner), hermitian(vectors))


def to_basis(vectors: Array, outer: Array) -> Array:
    return matmul(matmul(hermitian(vectors), outer), vectors)


def _eigh(matrix: Array) -> Spectrum:
    squares, vectors = eigh(matrix)
    return Spectrum(vectors, jnp.maximum(squares, 0))


def decompose(matrix: Array | Pieces, floor: tree.Scalar = 0.0) -> Spectrum:
    """The spectrum of W, accurate for every singular value above `floor`. Not differentiable.

    Squaring blurs the singular values far below the largest. Where those matter, W is rotated
    into the basis found so far, and its faint rows are decomposed again, on their own scale.
    """
    pieces = matrix if isinstance(matrix, tuple) else (matrix,)
    return _decompose(*lax.stop_gradient((pieces, tree.scalar_like(floor, matrix))))


@jax.jit  # so that a solve traces it once, not at each use
def _decompose(pieces: Pieces, floor: Array) -> Spectrum:
    # Half the digits of float32 would leave a dual too noisy to show small singular values.
    # A near-square matrix makes do with them, since each `eigh` is most of its step.
    is_wide = sum(piece.shape[1] for piece in pieces) >= 2 * len(pieces[0])
    trusted = tree.eps(pieces) ** (1 / 3 if is_wide and tree.is_single(pieces) else 0.5)
    first = _eigh(functools.reduce(jnp.add, map(gram, pieces)))
    noise = first.squares[-1] * (16 * tree.eps(pieces)) ** 2
    rank = jnp.arange(len(first.squares), dtype=first.squares.dtype) / len(first.squares)

    def is_blurred(carry: tuple[Spectrum, Array]) -> Array:
        spectrum, level = carry
        return level > jnp.maximum(jnp.maximum(floor**2, noise), spectrum.squares[0])

    def sharpen(carry: tuple[Spectrum, Array]) -> tuple[Spectrum, Array]:
        (vectors, squares), level = carry
        faint = squares < level
        basis = hermitian(jnp.where(faint[None], vectors, 0))
        block = functools.reduce(jnp.add, (gram(matmul(basis, piece)) for piece in pieces))
        level = jnp.clip(jnp.real(jnp.trace(block)), noise, level)
        # Large, ascending stand-ins keep the finished vectors where they are.
        stand_ins = jnp.diag(jnp.where(faint, 0, level * (2 + rank)))
        rotation, refined = _eigh(block + stand_ins.astype(block.dtype))
        spectrum = Spectrum(matmul(vectors, rotation), jnp.where(faint, refined, squares))
        return spectrum, trusted * level

    return lax.while_loop(is_blurred, sharpen, (first, trusted * first.squares[-1]))[0]


def uncoupled(matrix: Array, spectrum: Spectrum, floor: Array) -> Spectrum:
    """With the vectors turned so that no strong row leaks into a faint one. Not differentiable.

    Such a leak moves a singular value only in second order, but a derivative in first.
    """
    matrix, (vectors, squares), floor = lax.stop_gradient((matrix, spectrum, floor))
    overlaps = gram(matmul(hermitian(vectors), matrix))
    distance = squares[None, :] - squares[:, None]
    apart = jnp.abs(distance) > jnp.maximum(0.5 * (squares[None, :] + squares[:, None]), floor**2)
    turn = tree.scale(jnp.where(apart, tree.ratio(1.0, distance), 0), overlaps)
    return Spectrum(vectors + matmul(vectors, turn), squares)


@rules.custom_jvp
def follow(gram_matrix: Array, spectrum: Spectrum, level: Array) -> tuple[Spectrum, Array]:
    """The spectrum as a function of the Gram matrix.

    Vectors of equal eigenvalues have no derivative, so they are held still. What that leaves off
    the diagonal goes to the second result, which is zero but has a tangent.
    """
    return spectrum, jnp.zeros_like(gram_matrix)


@follow.defjvp
def _follow_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (vectors, squares), coupling = follow(*primals)
    change = to_basis(vectors, tangents[0])
    distance = squares[None, :] - squares[:, None]
    size = jnp.maximum(jnp.abs(squares[None, :] + squares[:, None]), primals[2] ** 2)
    equal = jnp.abs(distance) <= tree.eps(squares) ** 0.5 * size
    turn = jnp.where(equal, 0, change / jnp.where(equal, 1, distance).astype(change.dtype))
    d_spectrum = Spectrum(matmul(vectors, turn), jnp.real(jnp.diagonal(change)))
    d_coupling = jnp.where(equal & ~jnp.eye(len(squares), dtype=bool), change, 0)
    return (Spectrum(vectors, squares), coupling), (d_spectrum, d_coupling)
