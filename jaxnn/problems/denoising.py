"""The nearest point to some data, under a penalty or within sets."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks
from jaxnn.formulation import Problem
from jaxnn.functions import L1, Bounded, Function, GroupL2, SeparableSum, SquaredError
from jaxnn.operators import FiniteDifference, Identity, Stack
from jaxnn.problems.measurements import aligned, weight_like


def tv_denoise(
    image: ArrayLike,
    mu: ArrayLike,
    *,
    isotropic: bool = False,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    axes: int | tuple[int, ...] | None = None,
) -> Problem:
    """½‖x − image‖² + μ TV(x), subject to lower ≤ x ≤ upper.

    With d the forward differences at a pixel, one for each axis, TV(x) is Σ ‖d‖₁ or Σ ‖d‖₂.

    Args:
        image: A signal or an image, with any number of axes. NaN marks a missing pixel.
        mu: One number, or one for each pixel.
        isotropic: Take ‖d‖₂, the length of the gradient.
        lower: A bound that broadcasts to x. None is no bound.
        upper: Likewise.
        axes: Those to take differences along. None is all.

    Returns:
        A problem whose x is shaped like `image`.
    """
    image = checks.observed(image, "image")
    gradient = FiniteDifference(image.shape, axes)
    mu = aligned(weight_like(mu, image, may_be_infinite=True), image.shape)
    misfit = SquaredError(image)
    f = misfit if lower is None and upper is None else Bounded(misfit, lower, upper)
    penalty = GroupL2(mu, axis=0) if isotropic else L1(mu)
    return Problem(f, penalty, gradient, start=_filled(image))


def _filled(image: Array) -> Array:
    """With its mean in the gaps, from where each step moves a pixel only by about μ."""
    if not checks.is_traced(image) and checks.holds_everywhere(image, lambda own: own == own):
        return image
    return jnp.where(jnp.isnan(image), jnp.nanmean(image), image)


def project_onto(point: ArrayLike, sets: Sequence[Function]) -> Problem:
    """½‖x − point‖² subject to x lying in every one of `sets`.

    Args:
        point: An array of any shape, with no entry missing.
        sets: Indicator functions, such as `functions.Box` and `functions.L2Ball`.

    Returns:
        A problem whose x is shaped like `point`.
    """
    point = checks.finite(point, "point")
    copies = Stack(*[Identity() for _ in sets])
    return Problem(SquaredError(point), SeparableSum(tuple(sets)), copies, start=jnp.asarray(point))
