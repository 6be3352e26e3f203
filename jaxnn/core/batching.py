"""When a CPU gains by solving a batch as one vectorised program."""

import jax
from jaxtyping import PyTree

from jaxnn._support import tree
from jaxnn.formulation import Problem
from jaxnn.functions import Function
from jaxnn.operators import Dense

# Entries of x and A x, below which starting a kernel costs more than running it.
_SMALL = 256
# Entries of a matrix for each of those, from which its products are most of a step.
_PRODUCTS_LEAD = 8


def is_spectral(term: Problem | Function) -> bool:
    return any(
        isinstance(part, Function) and part._spectral_threshold() for part in tree.parts(term)
    )


def count_entries(problem: Problem) -> int:
    """Of x and A x."""
    return tree.size((problem.start, tree.shape_of(problem.A, problem.start)))


def is_better_at_once(problem: Problem, is_batched: PyTree) -> bool:
    """`is_batched` tells, for each array of A, whether the members differ in it."""
    # LAPACK would take the members of a batch in turn in any case.
    if is_spectral(problem):
        return False
    entries = count_entries(problem)
    pairs = zip(tree.parts(problem.A), tree.parts(is_batched), strict=True)
    shared = [own for own, flags in pairs if isinstance(flags, Dense) and not flags.matrix]
    return entries <= _SMALL or tree.size(jax.tree.leaves(shared)) >= _PRODUCTS_LEAD * entries
