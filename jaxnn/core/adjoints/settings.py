"""How closely a derivative's linear system is solved, and what happens if it is not."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

STALLED = (
    "The linear solve for the derivative stalled. The solution may not be unique, or may not be "
    "differentiable here. Tighten `tol`, use float64, or raise `Implicit(max_steps=...)`."
)


class Settings(eqx.Module):
    tol: Array
    converged: Array
    max_steps: int = eqx.field(static=True)
    throw: bool = eqx.field(static=True)
    slack: float = eqx.field(static=True, default=1.0)
    """How many times `tol` will do, as far as that is `acceptable`."""

    @property
    def acceptable(self) -> Array:
        """A gap of tol leaves x uncertain by its root, and the system inconsistent by as much."""
        return jnp.minimum(jnp.sqrt(self.tol), 0.03)

    @property
    def enough(self) -> Array:
        """`tol` with its slack."""
        return jnp.minimum(self.slack * self.tol, jnp.maximum(self.acceptable, self.tol))


def checked(result: PyTree, error: Array, length: Array, settings: Settings) -> PyTree:
    """The result of a linear solve with a right-hand side of this length; NaN if unsound."""
    # A zero right-hand side has a zero answer, so an unused, failed batch member does no harm.
    is_zero = length == 0
    is_sound = is_zero | ((error <= settings.acceptable) & settings.converged)
    if settings.throw:
        stalled = ~is_sound & settings.converged & jnp.isfinite(length)
        # Where Equinox is told not to raise, it spoils the value, and a boolean would stay true.
        is_sound &= eqx.error_if(jnp.zeros_like(error), stalled, STALLED) == 0
    return jax.tree.map(
        lambda leaf: jnp.where(is_zero, 0, jnp.where(is_sound, leaf, jnp.nan)), result
    )
