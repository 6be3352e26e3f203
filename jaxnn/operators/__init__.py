"""Linear maps: `A(x)`, `A.adjoint(y)` and `A.norm_bound()`."""

from jaxnn.operators.algebra import Compose, Sum
from jaxnn.operators.base import Identity, Operator
from jaxnn.operators.blocks import BlockRow, Stack
from jaxnn.operators.dense import Dense
from jaxnn.operators.diagonal import Diagonal, Mask
from jaxnn.operators.differences import FiniteDifference
from jaxnn.operators.hankel import Hankel, Toeplitz
from jaxnn.operators.linear import Linear
from jaxnn.operators.moment import Moment
from jaxnn.operators.reshape import Reshape
from jaxnn.operators.sparse import Sparse
from jaxnn.operators.weights import Weights

__all__ = [
    "BlockRow", "Compose", "Dense", "Diagonal", "FiniteDifference", "Hankel", "Identity", "Linear",
    "Mask", "Moment", "Operator", "Reshape", "Sparse", "Stack", "Sum", "Toeplitz", "Weights",
]  # fmt: skip
