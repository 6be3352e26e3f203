"""One structure a file. Its `find` takes a problem in normal form, and gives a route or None.

The route's solver poses the problem and maps its solution back.
"""

from typing import NamedTuple

from jaxnn.solvers.base import Solver


class Route(NamedTuple):
    """How `solve` goes about a problem when it is given no solver."""

    name: str
    reason: str
    solver: Solver

    def __str__(self) -> str:
        return f"{self.name}: {self.reason}"
