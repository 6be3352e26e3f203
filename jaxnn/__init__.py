"""Proximal solvers for sparse and low-rank optimisation in JAX."""

from jaxnn import criteria, functions, learned, operators, problems, solvers
from jaxnn.core import FixedPoint, Implicit, Tuned, Unrolled, cadzow, fixed_point, path, solve, tune
from jaxnn.problem import Problem, Solution, SolveError, Status
from jaxnn.sysid import Identification, StateSpace, identify

__all__ = [
    "FixedPoint", "Identification", "Implicit", "Problem", "Solution", "SolveError", "StateSpace",
    "Status", "Tuned", "Unrolled", "cadzow", "criteria", "fixed_point", "functions", "identify",
    "learned", "operators", "path", "problems", "solve", "solvers", "tune",
]  # fmt: skip
