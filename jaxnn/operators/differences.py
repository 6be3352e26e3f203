"""Forward differences."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.linalg.filters import along, cosine_filter
from jaxnn.operators.arguments import as_shape, require_shape
from jaxnn.operators.base import Operator


class FiniteDifference(Operator):
    """x ↦ the differences x[i + 1] − x[i] along each of `axes`, stacked on a new first axis.

    The difference past the last sample is zero, so the result has shape `(len(axes), *shape)`.

    Args:
        shape: Of x.
        axes: Those to take differences along, in the order of the result. None is all.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    axes: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, shape: int | tuple[int, ...], axes: int | tuple[int, ...] | None = None):
        self.shape = as_shape(shape, "shape")
        every = range(len(self.shape))
        self.axes = np.lib.array_utils.normalize_axis_tuple(
            every if axes is None else axes, len(every)
        )
        if not self.axes:
            raise ValueError(f"There is nothing to difference in shape {shape} along axes {axes}.")

    def _pad(self, x: Array, axis: int, before: int, after: int) -> Array:
        widths = [(before, after, 0) if index == axis else (0, 0, 0) for index in range(x.ndim)]
        return lax.pad(x, jnp.zeros((), x.dtype), widths)

    def __call__(self, x: Array) -> Array:
        require_shape(x, self.shape)
        return jnp.stack([self._pad(jnp.diff(x, axis=axis), axis, 0, 1) for axis in self.axes])

    def adjoint(self, y: Array) -> Array:
        require_shape(y, (len(self.axes), *self.shape), "The adjoint")
        x = jnp.zeros(self.shape, y.dtype)
        for part, axis in zip(y, self.axes, strict=True):
            inner = lax.slice_in_dim(part, 0, self.shape[axis] - 1, axis=axis)
            # Padded twice, `y` would be computed again for each entry that reads it.
            x -= jnp.diff(self._pad(inner, axis, 1, 1), axis=axis)
        return x

    def norm_bound(self) -> float:
        return 2 * math.sqrt(len(self.axes))

    def input_like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, jnp.result_type(float))

    def shifted_gram_solve(self, shift: tree.Scalar, x: Array) -> Array:
        """`(shift I + A*A)⁺ x`, for one number `shift` and an `x` of this shape.

        The cosine transform diagonalises `A*A`.
        """
        values = tree.scalar_like(shift, x) + self._gram_values(False, x)
        return cosine_filter(tree.ratio(1.0, values), x)

    def _gram_values(self, is_periodic: bool, like: Array) -> Array:
        """The eigenvalues of A*A by cosine, or those of A*A + `_seam` by frequency."""
        values = jnp.zeros((1,) * like.ndim, tree.real_dtype(like))
        for axis in self.axes:
            angles = np.linspace(0, np.pi if is_periodic else np.pi / 2, self.shape[axis], False)
            values = values + along(4 * np.sin(angles) ** 2, axis, values)
        return values

    def _seam(self, x: Array) -> Array:
        """What a difference from the last sample to the first would add to A*A x."""
        total = jnp.zeros_like(x)
        for axis in self.axes:
            last = self.shape[axis] - 1
            jump = lax.index_in_dim(x, 0, axis) - lax.index_in_dim(x, last, axis)
            total += self._pad(jump, axis, 0, last) - self._pad(jump, axis, last, 0)
        return total
