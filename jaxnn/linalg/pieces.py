"""A very wide matrix, held as a tuple of blocks of columns.

On a CPU, XLA gives a thin product or an in-place update to one core, and reads each array through
before the next. Separate pieces run on all the cores, and each can stay in the cache between uses.
"""

import functools
import itertools
from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support.devices import is_one_cpu

Pieces = tuple[Array, ...]

_WIDTH = 8192
# Each piece adds to the time of compiling.
_MOST_PIECES = 16
# Squarer products already run on all the cores.
_LEAST_ASPECT = 64


def count_for(height: int, width: int) -> int:
    """How many pieces suit a matrix of this shape: one, or an even number to share among cores."""
    if width < max(2 * _WIDTH, _LEAST_ASPECT * height) or not is_one_cpu():
        return 1
    return min(2 * (width // (2 * _WIDTH)), _MOST_PIECES)


def cut(matrix: Array, widths: Iterable[int]) -> Pieces:
    edges = itertools.accumulate(widths, initial=0)
    return tuple(matrix[:, start:stop] for start, stop in itertools.pairwise(edges))


def join(pieces: Pieces) -> Array:
    return jnp.concatenate(pieces, axis=1)


def total(terms: Iterable[Array]) -> Array:
    return functools.reduce(jnp.add, terms)
