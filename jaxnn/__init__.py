"""Proximal solvers for sparse and low-rank optimisation in JAX."""

from jaxnn import criteria, datasets, functions, io, learned, operators, plot, problems, solvers
from jaxnn._support.cache import enable_compilation_cache
from jaxnn.core import FixedPoint, Implicit, Tuned, Unrolled, cadzow, fixed_point, path, solve, tune
from jaxnn.core.solving import route
from jaxnn.problem import History, Problem, Solution, SolveError, Status
from jaxnn.sysid import Identification, StateSpace, identify

__all__ = [
    "FixedPoint", "History", "Identification", "Implicit", "Problem", "Solution", "SolveError",
    "StateSpace", "Status", "Tuned", "Unrolled", "cadzow", "criteria", "datasets",
    "enable_compilation_cache", "fixed_point", "functions", "identify", "io", "learned",
    "operators", "path", "plot", "problems", "route", "solve", "solvers", "sysid", "tune",
]  # fmt: skip
