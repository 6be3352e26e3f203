"""The nearest point to some data, under a penalty or within sets."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import ArrayLike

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
    """½‖x − image‖² + μ TV(x), subject to lower ≤ x ≤ upper. NaN marks a missing pixel.

    TV sums the absolute differences along `axes` (default: all), or with `isotropic` the length
    of the gradient at each pixel. `mu` is one number or one for each pixel.
    """
    image = checks.observed(image, "image")
    gradient = FiniteDifference(image.shape, axes)
    mu = aligned(weight_like(mu, image, may_be_infinite=True), image.shape)
    misfit = SquaredError(image)
    f = misfit if lower is None and upper is None else Bounded(misfit, lower, upper)
    return Problem(f, GroupL2(mu, axis=0) if isotropic else L1(mu), gradient, start=misfit.target)


def project_onto(point: ArrayLike, sets: Sequence[Function]) -> Problem:
    """½‖x − point‖² subject to x lying in every one of `sets`, which are indicator functions."""
    point = checks.finite(point, "point")
    copies = Stack(*[Identity() for _ in sets])
    return Problem(SquaredError(point), SeparableSum(tuple(sets)), copies, start=jnp.asarray(point))
