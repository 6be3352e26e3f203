"""The block Hankel matrix of a signal."""

import functools
import itertools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import checks, memory
from jaxnn.linalg.downdated import Way
from jaxnn.linalg.gram import Pieces
from jaxnn.operators import hankel_overlap
from jaxnn.operators.arguments import as_shape, require_shape
from jaxnn.operators.base import Operator
from jaxnn.operators.convolution import fast_length


@functools.partial(jax.jit, static_argnums=1)  # so that it is traced once, not at each use
def _windows(blocks: Array, rows: int) -> Array:
    samples, height, width = blocks.shape
    channels = blocks.transpose(1, 0, 2).reshape(height, -1)
    span = (samples - rows + 1) * width
    window = lambda row: lax.dynamic_slice_in_dim(channels, row * width, span, axis=1)
    return jax.vmap(window)(jnp.arange(rows)).reshape(-1, span)


@functools.partial(jax.jit, static_argnums=1)
def _overlap_add(windows: Array, width: int) -> Array:
    rows, height, span = windows.shape

    # A rolled loop compiles faster than slices, and runs faster than the gather's transpose.
    def add_window(row: Array, channels: Array) -> Array:
        old = lax.dynamic_slice_in_dim(channels, row * width, span, axis=1)
        return lax.dynamic_update_slice_in_dim(channels, old + windows[row], row * width, 1)

    zeros = jnp.zeros((height, span + (rows - 1) * width), windows.dtype)
    channels = lax.fori_loop(0, rows, add_window, zeros)
    return channels.reshape(height, -1, width).transpose(1, 0, 2)


def _sandwich(rows: int, left: Array, right: Array) -> Array:
    """For each pair of channels, it is the convolution of `right` with their entries of `left`."""
    channels, samples = len(left) // rows, len(right) + rows - 1
    size = fast_length(samples)
    spectrum = jnp.fft.rfft2(right, (size, size))

    def convolve(kernel: Array) -> Array:
        own = jnp.fft.fft(jnp.fft.rfft(kernel, size), size, axis=0)
        return jnp.fft.irfft2(own * spectrum, (size, size))[:samples, :samples]

    kernels = left.reshape(rows, channels, rows, channels).transpose(1, 3, 0, 2)
    blocks = lax.map(convolve, kernels.reshape(-1, rows, rows))
    blocks = blocks.reshape(channels, channels, samples, samples).transpose(2, 0, 3, 1)
    return blocks.reshape(samples * channels, -1)


class Hankel(Operator):
    """x ↦ the matrix whose block (i, j) is x[i + j].

    It has columns = samples − rows + 1 block columns, so its shape is (rows × p, columns × m). The
    adjoint sums the blocks of each antidiagonal, and the norm is √min(rows, columns).

    Args:
        shape: Of x: (samples, p, m) for p × m blocks, (samples, p) for m = 1, or (samples,) for
            p = m = 1.
        rows: The number of block rows, from 1 to samples.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    rows: int = eqx.field(static=True)

    def __init__(self, shape: int | tuple[int, ...], rows: int):
        self.shape = as_shape(shape, "shape")
        self.rows = checks.integer(rows, "rows")
        if not 1 <= len(self.shape) <= 3:
            raise ValueError(f"A Hankel signal has 1 to 3 axes, but `shape` is {self.shape}.")
        if rows > self.shape[0]:
            raise ValueError(
                f"`rows` is {rows}, but the signal has {self.shape[0]} samples. Use fewer rows."
            )
        height, width = self.rows * self._block[0], self._columns * self._block[1]
        what = f"With `rows` = {rows:,}, the {height:,} × {width:,} matrix"
        memory.require(
            height * width * memory.float_bytes(), what, "Use fewer rows, or a shorter signal."
        )

    @property
    def _columns(self) -> int:
        return self.shape[0] - self.rows + 1

    @property
    def _block(self) -> tuple[int, ...]:
        return (*self.shape, 1, 1)[1:3]

    @property
    def _is_plain(self) -> bool:
        """Whether each column of the matrix is one window of the signal, in order."""
        return type(self) is Hankel and len(self.shape) < 3

    def _check_image(self, y: Array) -> None:
        height, width = self._block
        require_shape(y, (self.rows * height, self._columns * width), "The adjoint")

    def __call__(self, x: Array) -> Array:
        require_shape(x, self.shape)
        return _windows(x.reshape(-1, *self._block), self.rows)

    def adjoint(self, y: Array) -> Array:
        self._check_image(y)
        height, width = self._block
        return _overlap_add(y.reshape(self.rows, height, -1), width).reshape(self.shape)

    def norm_bound(self) -> float:
        return math.sqrt(min(self.rows, self._columns))

    def input_like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, jnp.result_type(float))

    def gram_diagonal(self) -> Array:
        time = jnp.arange(self.shape[0])
        most = min(self.rows, self._columns)
        copies = jnp.minimum(jnp.minimum(time, len(time) - 1 - time) + 1, most)
        return jnp.broadcast_to(copies.reshape(-1, *[1] * (len(self.shape) - 1)), self.shape)

    def _overlaps(self, basis: Array) -> list[Way]:
        return hankel_overlap.ways(basis, self.rows) if self._is_plain else []

    def _sandwich(self) -> Callable[[Array, Array], Array] | None:
        return functools.partial(_sandwich, self.rows) if self._is_plain else None

    def _in_pieces(self, count: int) -> Operator | None:
        return _Pieces(self, count) if type(self) is Hankel and count <= self._columns else None


class _Pieces(Operator):
    whole: Hankel
    count: int = eqx.field(static=True)

    def _parts(self) -> list[tuple[int, int, Hankel]]:
        """For each piece, the samples that it starts and stops at, and its own operator."""
        rows, channels = self.whole.rows, self.whole.shape[1:]
        edges = (self.whole._columns * index // self.count for index in range(self.count + 1))
        spans = ((start, stop + rows - 1) for start, stop in itertools.pairwise(edges))
        return [(start, stop, Hankel((stop - start, *channels), rows)) for start, stop in spans]

    def __call__(self, x: Array) -> Pieces:
        return tuple(part(x[start:stop]) for start, stop, part in self._parts())

    def adjoint(self, y: Pieces) -> Array:
        samples, *channels = self.whole.shape
        terms = (
            jnp.pad(part.adjoint(piece), [(start, samples - stop), *[(0, 0)] * len(channels)])
            for (start, stop, part), piece in zip(self._parts(), y, strict=True)
        )
        return functools.reduce(jnp.add, terms)

    def norm_bound(self) -> float:
        return self.whole.norm_bound()

    def gram_diagonal(self) -> Array:
        return self.whole.gram_diagonal()


class Toeplitz(Hankel):
    """x ↦ the matrix whose block (i, j) is x[i − j + columns − 1].

    It is `Hankel` with the block columns reversed, so x runs from the top right corner to the
    bottom left one. With columns = samples − rows + 1, its shape is (rows × p, columns × m).

    Args:
        shape: Of x: (samples, p, m) for p × m blocks, (samples, p) for m = 1, or (samples,) for
            p = m = 1.
        rows: The number of block rows, from 1 to samples.
    """

    def _mirror(self, matrix: Array) -> Array:
        blocks = matrix.reshape(len(matrix), self._columns, -1)
        return blocks[:, ::-1].reshape(matrix.shape)

    def __call__(self, x: Array) -> Array:
        return self._mirror(super().__call__(x))

    def adjoint(self, y: Array) -> Array:
        self._check_image(y)
        return super().adjoint(self._mirror(y))
