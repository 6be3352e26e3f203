"""Sparse regression. `A` is a matrix, dense or sparse, or an operator. A NaN leaves a row out."""

from typing import Any

from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import checks
from jaxnn.formulation import Problem
from jaxnn.functions import L1, L2, ElasticNet, Function, GroupL2, Logistic, Shifted, SquaredError
from jaxnn.problems.measurements import aligned, fit, measured, weight_like


def _per_entry(mu: ArrayLike, start: PyTree, name: str, may_be_infinite: bool = False) -> Array:
    weight = weight_like(mu, start, name, may_be_infinite)
    if hasattr(start, "shape"):
        return aligned(weight, start.shape, name)
    checks.fits_leaves(start, **{name: weight})
    return weight


def _l1(mu: ArrayLike, start: PyTree) -> L1:
    return L1(_per_entry(mu, start, "mu", may_be_infinite=True))


def lasso(A: Any, b: ArrayLike, mu: ArrayLike) -> Problem:
    """½‖A x − b‖² + Σ μ |x|. `mu` is one number or one for each entry of x.

    A μ of zero leaves its entry free, and an infinite one holds it at zero.
    """
    operator, b, start = measured(A, b)
    return Problem(_l1(mu, start), SquaredError(b), operator, start=start)


def elastic_net(A: Any, b: ArrayLike, l1: ArrayLike, l2: ArrayLike) -> Problem:
    """½‖A x − b‖² + Σ l1 |x| + ½ Σ l2 |x|². Each weight is one number or one for each entry of x.

    For an intercept, add a column of ones to `A` and give it zero for both.
    """
    operator, b, start = measured(A, b)
    sparse = _per_entry(l1, start, "l1", may_be_infinite=True)
    penalty = ElasticNet(sparse, _per_entry(l2, start, "l2"))
    return Problem(penalty, SquaredError(b), operator, start=start)


def basis_pursuit(A: Any, b: ArrayLike, *, noise: ArrayLike | None = None) -> Problem:
    """‖x‖₁ subject to A x = b, or to ‖A x − b‖₂ ≤ noise."""
    operator, b, start = measured(A, b)
    return Problem(L1(), *fit(operator, b, False, noise), start=start)


def group_lasso(A: Any, b: ArrayLike, mu: ArrayLike, groups: Any = None) -> Problem:
    """½‖A x − b‖² + Σ μ ‖x_group‖₂.

    `groups` labels each row of x, and `mu` is one number or one for each label in sorted order.
    Or it lists the indices of each group, and `mu` follows that list.
    With several columns in `b`, the default groups are the rows of x.
    """
    operator, b, start = measured(A, b)
    if groups is None and start.ndim == 1:
        raise ValueError("Pass `groups`, with a label for each column of `A`.")
    weight = weight_like(mu, start, may_be_infinite=True)
    weight = aligned(weight, GroupL2(weight, groups=groups)._weight_shape(start))
    penalty = GroupL2(weight, groups=groups).bind(start)
    return Problem(penalty, SquaredError(b), operator, start=start)


def sparse_logistic(A: Any, labels: ArrayLike, mu: ArrayLike) -> Problem:
    """Σ log(1 + exp(−label × A x)) + Σ μ |x|, for labels 0 and 1 or −1 and 1.

    For an intercept, add a column of ones to `A` and give it a μ of zero.
    """
    operator, labels, _ = measured(A, labels, "labels")
    # Labels are exact in any precision, so they take that of A.
    like = operator.input_like()
    operator, labels, start = measured(
        operator, labels.astype(getattr(like, "dtype", labels.dtype))
    )
    return Problem(_l1(mu, start), Logistic(labels), operator, start=start)


def norm_approximation(
    A: Any, b: ArrayLike, mu: ArrayLike, norm: Function | None = None
) -> Problem:
    """norm(A x − b) + ½ μ ‖x‖². `norm` is any function; by default the ℓ2 norm."""
    operator, b, start = measured(A, checks.finite(b, "b"))
    ridge = SquaredError(start, _per_entry(mu, start, "mu"))
    return Problem(ridge, Shifted(L2() if norm is None else norm, b), operator, start=start)
