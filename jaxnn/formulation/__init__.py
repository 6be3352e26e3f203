"""The problem f(x) + g(A x), its solution, and the gap between the two."""

from jaxnn.formulation.definition import Problem
from jaxnn.formulation.solution import History, Solution, SolveError, Status

__all__ = ["History", "Problem", "Solution", "SolveError", "Status"]
