"""The loop that runs every solver, and the derivatives of its result."""

from jaxnn.core.adjoints import Implicit
from jaxnn.core.paths import path
from jaxnn.core.solving import solve

__all__ = ["Implicit", "path", "solve"]
