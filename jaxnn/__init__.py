"""Proximal solvers for sparse and low-rank optimisation in JAX."""

from jaxnn import functions, operators, problems, solvers
from jaxnn.core import Implicit, path, solve
from jaxnn.problem import Problem, Solution, SolveError, Status

__all__ = [
    "Implicit",
    "Problem",
    "Solution",
    "SolveError",
    "Status",
    "functions",
    "operators",
    "path",
    "problems",
    "solve",
    "solvers",
]
