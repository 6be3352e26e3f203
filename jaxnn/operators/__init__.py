"""Linear maps: `A(x)`, `A.adjoint(y)` and `A.norm_bound()`."""

from jaxnn.operators.base import Identity, Operator
from jaxnn.operators.dense import Dense
from jaxnn.operators.hankel import Hankel

__all__ = ["Dense", "Hankel", "Identity", "Operator"]
