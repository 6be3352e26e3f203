"""Equivalent ways to pose a problem, so that one iteration serves as several methods."""

from jaxtyping import PyTree

from jaxnn.linalg import tree
from jaxnn.operators.base import NegatedAdjoint
from jaxnn.problem import Problem

Pair = tuple[PyTree, PyTree]


class Form:
    """The problem as it stands. Subclasses pose another, and carry (x, dual) there and back."""

    def pose(self, problem: Problem) -> Problem:
        return problem

    def encode(self, problem: Problem, x: PyTree, dual: PyTree) -> Pair:
        return x, dual

    def decode(self, problem: Problem, x: PyTree, dual: PyTree) -> Pair:
        return x, dual


class Dual(Form):
    """Minimise g*(y) + f*(−A* y). Its multiplier is x."""

    def pose(self, problem: Problem) -> Problem:
        f, g, A = problem.f, problem.g, problem.A
        start = tree.zeros_like(A(problem.start))
        return Problem(g.conjugate, f.conjugate, NegatedAdjoint(A), start=start)

    def encode(self, problem: Problem, x: PyTree, dual: PyTree) -> Pair:
        return dual, x

    def decode(self, problem: Problem, x: PyTree, dual: PyTree) -> Pair:
        return dual, x


class Swapped(Form):
    """Minimise g(x) + f(x), where A is the identity and f is finite."""

    def pose(self, problem: Problem) -> Problem:
        return Problem(problem.g, problem.f, start=problem.start)

    def encode(self, problem: Problem, x: PyTree, dual: PyTree) -> Pair:
        return x, tree.neg(dual)

    def decode(self, problem: Problem, x: PyTree, dual: PyTree) -> Pair:
        return x, problem.g.conjugate_project(tree.neg(dual))
