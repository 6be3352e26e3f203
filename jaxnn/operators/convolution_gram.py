"""K*K for a convolution, by one FFT each way where K and its adjoint would take two.

Away from the edges every mode is the periodic one. The edges come from thin images.
"""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn.linalg.filters import by_parts, fourier_filter
from jaxnn.operators.base import Operator
from jaxnn.operators.convolution import Convolution, fast_length

# The thin images' share of the entries, past which nothing is saved.
_MOST_EDGE = 0.3


class _Edges(eqx.Module):
    """Both ends of one axis, side by side. Each is twice as deep as the part that is kept."""

    thin: Convolution
    transfer: Array
    axis: int = eqx.field(static=True)

    def mended(self, product: Array, x: Array) -> Array:
        axis, length = self.axis, x.shape[self.axis]
        depth = self.thin.shape[axis] // 4
        cut = lambda x, start, size: lax.slice_in_dim(x, start, start + size, axis=axis)
        ends = jnp.concatenate([cut(x, 0, 2 * depth), cut(x, length - 2 * depth, 2 * depth)], axis)
        ends = self.thin._backward(self.thin._forward(ends, self.transfer), self.transfer)
        for source, start in ((0, 0), (3 * depth, length - depth)):
            product = lax.dynamic_update_slice_in_dim(
                product, cut(ends, source, depth), start, axis
            )
        return product


class ConvolutionGram(eqx.Module):
    power: Array
    edges: tuple[_Edges, ...]

    def __call__(self, x: Array) -> Array:
        return by_parts(self._of_real, x)

    def _of_real(self, x: Array) -> Array:
        widths = [(0, max(n - own, 0)) for n, own in zip(self.power.shape, x.shape, strict=True)]
        product = fourier_filter(self.power, jnp.pad(x, widths))[tuple(map(slice, x.shape))]
        for edges in self.edges:
            product = edges.mended(product, x)
        return product


def quick_gram(K: Operator) -> ConvolutionGram | None:
    """None unless K is a convolution with edges, for which this is the cheaper way."""
    if type(K) is not Convolution or K.mode == "wrap" or K.kernel.size == 1:
        return None
    widths = {axis: 4 * (K.kernel.shape[axis] - 1) for axis in K._axes}
    if sum(width / K.shape[axis] for axis, width in widths.items()) > _MOST_EDGE:
        return None

    def edges(axis: int) -> _Edges:
        thin = Convolution(K.kernel, (*K.shape[:axis], widths[axis], *K.shape[axis + 1 :]), K.mode)
        return _Edges(thin, thin._transfer(thin._periods), axis)

    shape = tuple(fast_length(n) if axis in widths else n for axis, n in enumerate(K.shape))
    power = Convolution(K.kernel, shape, "wrap")._gram_spectrum().values
    return ConvolutionGram(power, tuple(map(edges, K._axes)))
