"""The problem and its solution, which `jaxnn` exports too."""

from jaxnn.formulation import History, Problem, Solution, SolveError, Status

__all__ = ["History", "Problem", "Solution", "SolveError", "Status"]
