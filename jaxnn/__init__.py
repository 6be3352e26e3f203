"""Proximal solvers for sparse and low-rank optimisation in JAX."""

from jaxnn import (
    criteria,
    datasets,
    functions,
    io,
    learned,
    operators,
    plot,
    problem,  # noqa: F401  (the released path to Problem and Solution)
    problems,
    solvers,
    sysid,
)
from jaxnn.core import (
    FixedPoint,
    Implicit,
    Tuned,
    Unrolled,
    cadzow,
    fixed_point,
    path,
    route,
    solve,
    tune,
)
from jaxnn.formulation import History, Problem, Solution, SolveError, Status
from jaxnn.sysid import Identification, StateSpace, identify

__all__ = [
    "FixedPoint", "History", "Identification", "Implicit", "Problem", "Solution", "SolveError",
    "StateSpace", "Status", "Tuned", "Unrolled", "cadzow", "criteria", "datasets", "fixed_point",
    "functions", "identify", "io", "learned", "operators", "path", "plot", "problems", "route",
    "solve", "solvers", "sysid", "tune",
]  # fmt: skip
