"""A group norm whose entries each have their own unit."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.functions.base import Traits
from jaxnn.functions.l2 import GroupL2
from jaxnn.functions.norm import Norm, finite_part

_MAX_NEWTON_STEPS = 60


class DilatedGroups(Norm):
    """norm(x / factor). Its dual ball is a product of ellipsoids."""

    norm: GroupL2
    factor: Array

    def __init__(self, norm: GroupL2, factor: Array):
        self.norm, self.factor = norm, factor
        self.weight = jnp.ones((), factor.dtype)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return self.norm.traits

    def _ignores_signs(self) -> bool:
        return True

    def value(self, x: Array) -> Array:
        return self.norm.value(x / self.factor)

    def project(self, x: Array) -> Array:
        return self.norm.project(x)

    def dual_norm(self, y: Array) -> Array:
        return self.norm.dual_norm(y * self.factor)

    def flat_part(self, y: Array) -> Array:
        return self.norm.flat_part(y)

    def clip(self, y: Array, scale: tree.Scalar) -> Array:
        return _clip(self, y, scale)

    def _clipped(self, y: Array, scale: tree.Scalar) -> Array:
        """y / (1 + λ factor²), with each group's λ from Newton's method on 1 / length."""
        norm, factor = self.norm, self.factor
        lengths = norm._lengths(y * factor)
        level = jnp.broadcast_to(scale * finite_part(norm.weight), lengths.shape)
        is_zero = (level == 0) & (norm.weight < jnp.inf)
        is_outside = (lengths > level) & (level > 0)
        radius = jnp.where(is_outside, level, 1)

        def damping(multiplier: Array) -> Array:
            return 1 / (1 + norm._times(multiplier, jnp.broadcast_to(factor**2, y.shape)))

        def newton(multiplier: Array, y: Array, radius: Array) -> Array:
            point = y * factor * damping(multiplier)
            length = norm._lengths(point)
            unit = norm._times(tree.ratio(1.0, length), point)
            slope = norm._lengths(unit * factor * jnp.sqrt(damping(multiplier))) ** 2
            return jnp.where(is_outside, multiplier + tree.ratio(length / radius - 1, slope), 0)

        def unfinished(carry: tuple[Array, Array, Array]) -> Array:
            now, last, steps = carry
            return jnp.any(now - last > tree.eps(y) ** 0.5 * now) & (steps < _MAX_NEWTON_STEPS)

        # From below, the steps rise to the root without passing it. Two more carry its derivatives.
        fixed, zeros = lax.stop_gradient((y, radius)), jnp.zeros_like(lengths)
        advance = lambda carry: (newton(carry[0], *fixed), carry[0], carry[2] + 1)
        root = lax.while_loop(unfinished, advance, (zeros, zeros - 1, jnp.asarray(0)))[0]
        clipped = y * damping(newton(newton(root, y, radius), y, radius))
        # A weight of zero has a derivative too: the limit of a vanishing ellipsoid.
        vanishing = jnp.where(is_zero, level, 0)
        limit = norm._times(tree.ratio(vanishing, norm._lengths(y / factor)), y / factor**2)
        return norm._times(jnp.where(is_zero, 0, jnp.ones_like(level)), clipped) + limit


# A solve takes this prox in dozens of places, and so traces it only once.
_clip = jax.jit(DilatedGroups._clipped)
