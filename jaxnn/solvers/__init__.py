"""Methods for f(x) + g(A x). Each holds settings; `jaxnn.solve` runs it."""

from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver
from jaxnn.solvers.fista import FISTA

__all__ = ["ADMM", "FISTA", "Solver"]
