"""Whatever a user passes as `A`, as an operator."""

from typing import Any

from jaxnn.operators.base import Identity, Operator
from jaxnn.operators.dense import Dense
from jaxnn.operators.linear import Linear
from jaxnn.operators.sparse import Sparse, is_sparse


def as_operator(A: Any) -> Operator:
    if isinstance(A, Operator):
        return A
    if A is None:
        return Identity()
    if is_sparse(A):
        return Sparse(A)
    return Linear(A) if callable(A) or hasattr(A, "in_structure") else Dense(A)
