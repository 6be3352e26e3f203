"""What MCP and SCAD share: an ℓ1 penalty whose slope tapers to zero, so large entries go free."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import checks, tree
from jaxnn.functions.base import NOT_CONVEX, Function, Traits
from jaxnn.functions.l1 import L1
from jaxnn.functions.norm import finite_part


class Tapered(Function):
    """The slope is `weight` up to |x| = knee × weight, and falls evenly to 0 at reach × weight.

    A change of scale or of units keeps this form.
    """

    weight: Array
    knee: Array
    reach: Array

    traits = Traits(separable=True, convex=False)

    def _check(self, x: Array) -> None:
        checks.one_array(x, self, real_only=True)
        checks.fits_leaves(x, weight=self.weight, gamma=self.reach)

    def _ignores_signs(self) -> bool:
        return True

    def _heights(self, size: Array) -> Array:
        weight = finite_part(self.weight)
        size = jnp.where(size >= self.reach * weight, self.reach * weight, size)
        bent = jnp.maximum(size - self.knee * weight, 0)
        return weight * size - 0.5 * bent**2 / (self.reach - self.knee)

    def value(self, x: Array) -> Array:
        is_barred = (self.weight == jnp.inf) & (x != 0)
        return jnp.sum(jnp.where(is_barred, jnp.inf, self._heights(jnp.abs(x))))

    def project(self, x: Array) -> Array:
        return jnp.where(self.weight == jnp.inf, 0, x)

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        weight, width, size = finite_part(self.weight), self.reach - self.knee, jnp.abs(x)
        knee, reach, pull = self.knee * weight, self.reach * weight, step * weight
        soft = jnp.where(size <= pull, 0, size - pull)
        tapering = tree.ratio(size * width - step * reach, width - step)
        # A long step makes the middle piece concave, and the minimum jumps across it.
        is_short = step < width
        shrunk = jnp.where(soft <= knee, soft, jnp.where(is_short, tapering, knee))
        saving = step * (self._heights(size) - self._heights(shrunk))
        is_free = (size >= reach) & (is_short | (saving <= 0.5 * (size - shrunk) ** 2))
        return self.project(jnp.where(is_free, x, jnp.sign(x) * shrunk))

    def convexity(self) -> Array:
        return -1 / jnp.min(self.reach - self.knee)

    def conjugate_value(self, y: Array) -> Array:
        raise ValueError(NOT_CONVEX.format(type(self).__name__, "conjugate"))

    def flat_part(self, y: Array) -> Array:
        return jnp.where(self.weight == 0, y, 0)

    def _majorant(self, x: Array) -> Function:
        weight, size = finite_part(self.weight), jnp.abs(x)
        tapering = jnp.maximum(self.reach * weight - size, 0) / (self.reach - self.knee)
        is_full = (size <= self.knee * weight) | (self.weight == jnp.inf)
        return L1(jnp.where(is_full, self.weight, tapering))
