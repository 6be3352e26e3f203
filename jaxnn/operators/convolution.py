"""Convolution with a kernel, under three conditions at the boundary."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, tree
from jaxnn.linalg.filters import by_parts, fourier_filter, mirrored
from jaxnn.operators.arguments import as_shape, require_shape
from jaxnn.operators.base import Operator
from jaxnn.operators.spectrum import Spectrum

_MOST_AXES = 3
# Up to this many entries, a table of waves is quicker than a transform of the padded kernel.
_MOST_WAVES = 2**15


class Convolution(Operator):
    """x ↦ `scipy.ndimage.convolve(x, kernel, mode=mode)`, for x of this `shape`.

    Args:
        kernel: Real, of any size, with its centre at index `size // 2` of each axis. With fewer
            axes than x, it acts on the first ones, as on each channel of a colour image.
        shape: Of x.
        mode: Beyond its edge, x is mirrored ("reflect"), periodic ("wrap") or zero ("constant").
    """

    kernel: Array
    shape: tuple[int, ...] = eqx.field(static=True)
    mode: Literal["reflect", "wrap", "constant"] = eqx.field(static=True)

    def __init__(
        self,
        kernel: ArrayLike,
        shape: int | tuple[int, ...],
        mode: Literal["reflect", "wrap", "constant"] = "reflect",
    ):
        checks.choice(mode, "mode", ("reflect", "wrap", "constant"))
        self.kernel = checks.finite(checks.real(kernel, "kernel"), "kernel")
        self.shape, self.mode = as_shape(shape, "shape"), mode
        if not (self.kernel.size and 1 <= self.kernel.ndim <= len(self.shape)):
            raise ValueError(
                f"`kernel` has shape {self.kernel.shape}, but needs at least one entry, and at "
                f"least one axis but no more than x of shape {self.shape}."
            )
        if len(self._axes) > _MOST_AXES:
            raise ValueError(f"`kernel` may be longer than 1 along at most {_MOST_AXES} axes.")

    @property
    def _axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.kernel.shape) if size > 1] or [0]

    @property
    def _periods(self) -> list[int]:
        """Lengths at which a circular convolution of the extended x is this one."""
        if self.mode == "wrap":
            return [self.shape[axis] for axis in self._axes]
        return [fast_length(self.shape[axis] + self.kernel.shape[axis] - 1) for axis in self._axes]

    def _transfer(self, periods: list[int], is_half: bool = True) -> Array:
        """The kernel's transform. Axis by axis, so that most of its zeros are never transformed."""
        z = self.kernel.reshape(self.kernel.shape + (1,) * (len(self.shape) - self.kernel.ndim))
        for axis, period in zip(self._axes[::-1], periods[::-1], strict=True):
            size = z.shape[axis]
            z = _padded(z, axis, 0, -size % period)
            z = z.reshape(*z.shape[:axis], -1, period, *z.shape[axis + 1 :]).sum(axis)
            # An extended x begins with its margin, so its result is read from further on.
            z = jnp.roll(z, -(size // 2) if self.mode == "wrap" else 1 - size, axis)
            z = (jnp.fft.rfft if is_half and axis == self._axes[-1] else jnp.fft.fft)(z, axis=axis)
        return z

    def _margins(self, axis: int) -> tuple[int, int]:
        """How far the kernel reaches before the first entry and past the last."""
        size = 1 if self.mode == "wrap" else self.kernel.shape[axis]
        return (size - 1) // 2, size // 2

    def _extended(self, x: Array) -> Array:
        """x with its margins, and then any entries up to the periods: no output depends on them."""
        for axis, period in zip(self._axes, self._periods, strict=True):
            before, length = self._margins(axis)[0], self.shape[axis]
            widths = before, period - before - length
            if self.mode == "reflect":
                # XLA gathers several times faster than it mirrors and pads.
                x = jnp.take(x, np.pad(np.arange(length), widths, "symmetric"), axis, mode="clip")
            else:
                x = _padded(x, axis, *widths)
        return x

    def _folded(self, x: Array) -> Array:
        """The adjoint of adding the margins."""
        widths = [self._margins(axis) if axis in self._axes else (0, 0) for axis in range(x.ndim)]
        pad = lambda x: jnp.pad(x, widths, "symmetric" if self.mode == "reflect" else "constant")
        x = x[tuple(slice(n + sum(own)) for n, own in zip(self.shape, widths, strict=True))]
        return jax.linear_transpose(pad, jax.ShapeDtypeStruct(self.shape, x.dtype))(x)[0]

    def _circular(self, x: Array, transfer: Array) -> Array:
        spectrum = transfer * jnp.fft.rfftn(x, self._periods, self._axes)
        return jnp.fft.irfftn(spectrum, self._periods, self._axes)

    def _forward(self, x: Array, transfer: Array) -> Array:
        return self._circular(self._extended(x), transfer)[tuple(map(slice, self.shape))]

    def _backward(self, y: Array, transfer: Array) -> Array:
        # XLA would not merge two products that each have a `conj` of their own.
        return self._folded(self._circular(y, lax.complex(transfer.real, -transfer.imag)))

    def __call__(self, x: Array) -> Array:
        require_shape(x, self.shape)
        transfer = self._transfer(self._periods)
        return by_parts(lambda part: self._forward(part, transfer), x)

    def adjoint(self, y: Array) -> Array:
        require_shape(y, self.shape, "The adjoint")
        transfer = self._transfer(self._periods)
        return by_parts(lambda part: self._backward(part, transfer), y)

    def norm_bound(self) -> tree.Scalar:
        if self.mode == "constant":
            return jnp.minimum(super().norm_bound(), jnp.abs(self._transfer(self._periods)).max())
        spectrum = self._gram_spectrum()
        peak = jnp.sqrt(spectrum.values.max())
        if self.mode == "wrap":
            return peak
        return jnp.where(spectrum.is_exact, peak, super().norm_bound())

    def input_like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, self.kernel.dtype)

    def shifted_gram_solve(self, shift: tree.Scalar, x: Array) -> Array | None:
        if self.mode != "wrap":
            return None
        values = tree.with_precision(self, tree.real_dtype(x))._gram_spectrum().values
        return fourier_filter(tree.ratio(1.0, tree.scalar_like(shift, x) + values), x)

    def _gram_spectrum(self) -> Spectrum:
        if self.mode == "wrap":
            power = _power(self._transfer(self._periods, False))
            return Spectrum(power, jnp.asarray(True), True, power)
        power, is_exact = self._cosine_power(), self._is_symmetric() & (self.mode == "reflect")
        if self.mode == "constant":
            above = jnp.full_like(power, jnp.abs(self.kernel).sum() ** 2)
        else:
            # The sum of A*A over the kernel's mirror images is diagonal, and this A*A is one term.
            above = jnp.where(is_exact, 1, 2 ** len(self._axes)).astype(power.dtype) * power
        return Spectrum(power, is_exact, False, above)

    def _cosine_power(self) -> Array:
        """The mean power of the waves in each cosine: of twice the period, and either way."""
        if any(self.shape[axis] * self.kernel.shape[axis] > _MOST_WAVES for axis in self._axes):
            power = _power(self._transfer([2 * self.shape[axis] for axis in self._axes]))
            for axis in self._axes[:-1]:
                power = 0.5 * (power + mirrored(power, axis))
            return power[tuple(map(slice, self.shape))]
        parts = [
            self.kernel.reshape(self.kernel.shape + (1,) * len(self.shape[self.kernel.ndim :]))
        ]
        for axis in self._axes:
            length, size = self.shape[axis], self.kernel.shape[axis]
            angles = np.pi / length * (np.outer(np.arange(length), np.arange(size)) % (2 * length))
            waves = [jnp.asarray(wave(angles), self.kernel.dtype) for wave in (np.cos, np.sin)]
            parts = [
                jnp.moveaxis(tree.matmul(jnp.moveaxis(part, axis, -1), wave.T), -1, axis)
                for part in parts
                for wave in waves
            ]
        return _above_rounding(jnp.asarray(sum(part**2 for part in parts)))

    def _is_symmetric(self) -> Array:
        """About its centre along each axis, up to rounding."""
        kernel = jnp.pad(self.kernel, [(0, 1 - size % 2) for size in self.kernel.shape])
        errors = [jnp.abs(kernel - jnp.flip(kernel, axis)).sum() for axis in self._axes]
        return sum(errors) <= 16 * tree.eps(kernel) * jnp.abs(kernel).sum()


def _padded(x: Array, axis: int, before: int, after: int, mode: str = "constant") -> Array:
    return jnp.pad(x, [(before, after) if i == axis else (0, 0) for i in range(x.ndim)], mode)


def _power(transfer: Array) -> Array:
    return _above_rounding(transfer.real**2 + transfer.imag**2)


def _above_rounding(power: Array) -> Array:
    return jnp.where(power <= (8 * tree.eps(power)) ** 2 * power.max(), 0, power)


def fast_length(least: int) -> int:
    """The next length whose prime factors are 2, 3 and 5."""
    smooth = 30 ** (2 * least).bit_length()
    return next(length for length in range(least, 2 * least + 1) if smooth % length == 0)
