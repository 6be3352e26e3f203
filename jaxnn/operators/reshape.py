"""The same entries in another shape."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn.operators.base import Unitary


class Reshape(Unitary):
    """x of shape `source` ↦ x.reshape(target)."""

    source: tuple[int, ...] = eqx.field(static=True, converter=tuple)
    target: tuple[int, ...] = eqx.field(static=True, converter=tuple)

    def __check_init__(self) -> None:
        if math.prod(self.source) != math.prod(self.target):
            raise ValueError(f"Shapes {self.source} and {self.target} differ in size.")

    def __call__(self, x: Array) -> Array:
        if x.shape != self.source:
            raise ValueError(f"This operator takes shape {self.source}, not {x.shape}.")
        return x.reshape(self.target)

    def adjoint(self, y: Array) -> Array:
        return y.reshape(self.source)

    def input_like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.source, jnp.result_type(float))
