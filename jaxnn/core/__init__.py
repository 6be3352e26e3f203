"""The loop that runs every solver, and the derivatives of its result."""

from jaxnn.core.adjoints import Implicit
from jaxnn.core.path import path
from jaxnn.core.solve import solve

__all__ = ["Implicit", "path", "solve"]
