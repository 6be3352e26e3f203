"""Whatever a user passes as `A`, as an operator."""

from typing import Any

from jaxnn._support.arrays import is_host_operator, is_sparse
from jaxnn.operators.base import Identity, Operator
from jaxnn.operators.dense import Dense
from jaxnn.operators.linear import Linear, as_matrix
from jaxnn.operators.sparse import Sparse


def as_operator(A: Any) -> Operator:
    if isinstance(A, Operator):
        return A
    if A is None:
        return Identity()
    if is_host_operator(A):
        return as_matrix(A)
    if is_sparse(A):
        return Sparse(A)
    return Linear(A) if callable(A) or hasattr(A, "in_structure") else Dense(A)
