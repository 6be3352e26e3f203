"""The smoothly clipped absolute deviation."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxnn._support import checks
from jaxnn.functions.tapered import Tapered


class SCAD(Tapered):
    """Σ weight |x| up to |x| = weight, bending to a level at gamma × weight (Fan and Li, 2001).

    It is not convex. Both parameters broadcast against x, which is one real array. An infinite
    weight holds its entry at zero.
    """

    def __init__(self, weight: ArrayLike = 1.0, gamma: ArrayLike = 3.7):
        self.weight = checks.non_negative_or_infinite(weight, "weight")
        self.knee = checks.real(1.0, "knee")
        self.reach = checks.require(
            checks.real(gamma, "gamma"),
            lambda gamma: (gamma > 1) & (gamma < jnp.inf),
            "`gamma` must be finite and above 1 for SCAD.",
        )
