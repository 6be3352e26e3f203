"""What recipes share: turning measurements into a term of the problem."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import checks, tree
from jaxnn.functions import Equal, Function, L2Ball, Shifted, SquaredError
from jaxnn.operators import Dense, Identity, Mask, Operator
from jaxnn.operators.linear import as_operator

# Under `jit` a longer start would be a constant that is slow to compile.
_SHORT = 1000


def measured(A: Any, b: ArrayLike, name: str = "b") -> tuple[Operator, Array, PyTree]:
    """The operator, the data, and a zero x that fits both."""
    operator, b = as_operator(A), checks.observed(b, name)
    if (start := _short_start(operator, b)) is not None:
        return operator, b, start
    try:
        start = tree.shape_of(operator.adjoint, b)
    except (TypeError, ValueError) as error:
        if b.ndim == 2 and b.shape[1] == 1:
            return measured(operator, b[:, 0], name)
        like = operator.input_like()
        if like is None:
            raise ValueError(
                "A callable `A` leaves the shape of x open. Pass `operators.Linear(A, like=x)`."
            ) from error
        raise ValueError(
            f"`{name}` has shape {b.shape}, but `A` gives {tree.shape_of(operator, like).shape}."
        ) from None
    if (image := tree.shape_of(operator, start)).shape != b.shape:
        raise ValueError(f"`{name}` has shape {b.shape}, but `A` gives {image.shape}.")
    return operator, b, tree.zeros_like(start)


def _short_start(A: Operator, b: Array) -> Array | None:
    """For a matrix that fits b, without the tracing that a small solve would notice."""
    if type(A) is not Dense or b.shape != A.matrix.shape[:1] or A.matrix.shape[1] > _SHORT:
        return None
    is_alike = A.matrix.dtype == b.dtype
    return jnp.asarray(np.zeros(A.matrix.shape[1], b.dtype)) if is_alike else None


def weight_like(mu: ArrayLike, x: PyTree, name: str = "mu", may_be_infinite: bool = False) -> Array:
    """A non-negative weight in the precision of the data, which it must not promote."""
    weight = checks.in_precision(mu, tree.real_dtype(x), name, may_be_infinite)
    check = checks.non_negative_or_infinite if may_be_infinite else checks.non_negative
    return check(weight, name)


def aligned(weight: Array, shape: tuple[int, ...], name: str = "mu") -> Array:
    """A weight that broadcasts to `shape`. A vector, a row and a column stand for each other."""
    is_line = lambda shape: len(shape) in (1, 2) and math.prod(shape) == max(shape)
    if is_line(weight.shape) and is_line(shape) and weight.size == math.prod(shape):
        return weight.reshape(shape)
    return checks.broadcasts_to(weight, shape, name)


def norm_weight(mu: ArrayLike | None, noise: ArrayLike | None) -> Array:
    """The weight on the norm: μ in the penalised form, and 1 in the constrained ones."""
    if mu is not None and noise is not None:
        raise ValueError("Pass `mu` for a penalty or `noise` for a bound, but not both.")
    return checks.weight(1.0 if mu is None else mu, "mu")


def fit(
    A: Operator, b: Array, penalised: bool, noise: ArrayLike | None
) -> tuple[Function, Operator]:
    """½‖A x − b‖², ‖A x − b‖ ≤ noise or A x = b, over the entries of b that are not NaN."""
    if penalised:
        return SquaredError(b), A
    seen = ~jnp.isnan(b)
    A, b = Mask(seen) if isinstance(A, Identity) else Mask(seen) @ A, jnp.where(seen, b, 0)
    return Equal(b) if noise is None else Shifted(L2Ball(checks.weight(noise, "noise")), b), A
