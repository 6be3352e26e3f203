"""The loop that runs every solver, and the derivatives of its result."""

from jaxnn.core.adjoints.methods import Implicit, Unrolled
from jaxnn.core.alternating import cadzow
from jaxnn.core.cross_validation import cross_validate
from jaxnn.core.fixed_points import FixedPoint, fixed_point
from jaxnn.core.grids import grid
from jaxnn.core.paths import path
from jaxnn.core.selection import CrossValidation
from jaxnn.core.solving import solve
from jaxnn.core.tuning import Tuned, tune

__all__ = [
    "CrossValidation", "FixedPoint", "Implicit", "Tuned", "Unrolled", "cadzow", "cross_validate",
    "fixed_point", "grid", "path", "solve", "tune",
]  # fmt: skip
