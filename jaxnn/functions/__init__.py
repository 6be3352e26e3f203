"""Convex functions: `f(x)`, `f.prox(x, step)` and `f.conjugate`."""

from jaxnn.functions.base import Function
from jaxnn.functions.l1 import L1
from jaxnn.functions.nuclear import NuclearNorm
from jaxnn.functions.squared_error import SquaredError

__all__ = ["L1", "Function", "NuclearNorm", "SquaredError"]
