"""Proximal solvers for sparse and low-rank optimisation in JAX."""

from jaxnn import functions, operators, problems, solvers
from jaxnn.core import Implicit, path, solve
from jaxnn.problem import Problem, Solution, SolveError, Status
from jaxnn.sysid import Identification, StateSpace, identify

__all__ = [
    "Identification",
    "Implicit",
    "Problem",
    "Solution",
    "SolveError",
    "StateSpace",
    "Status",
    "functions",
    "identify",
    "operators",
    "path",
    "problems",
    "solve",
    "solvers",
]
