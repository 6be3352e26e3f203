"""The loop that runs every solver, and the derivatives of its result."""

from jaxnn.core.adjoints.methods import Implicit, Unrolled
from jaxnn.core.alternating import cadzow
from jaxnn.core.fixed_points import FixedPoint, fixed_point
from jaxnn.core.paths import path
from jaxnn.core.solving import solve
from jaxnn.core.tuning import Tuned, tune

__all__ = [
    "FixedPoint", "Implicit", "Tuned", "Unrolled", "cadzow", "fixed_point", "path", "solve", "tune",
]  # fmt: skip
