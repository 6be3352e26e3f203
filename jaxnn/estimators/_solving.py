"""scikit-learn's `tol`, `max_iter` and ConvergenceWarning, in terms of `solve`."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from jaxnn._support import checks
from jaxnn.core import solve
from jaxnn.estimators import _arguments
from jaxnn.estimators._model import Model
from jaxnn.formulation import SolveError, Status

# A step costs far less than a pass of coordinate descent.
_STEPS_IN_AN_ITERATION = 100
_LEAST_GAP = 1e-12


class Limits(NamedTuple):
    tol: float
    max_iter: int

    @classmethod
    def of(cls, estimator: Any) -> "Limits":
        tol = _arguments.number(estimator.tol, "tol")
        return cls(tol, checks.integer(estimator.max_iter, "max_iter"))

    @property
    def max_steps(self) -> int:
        """A power of ten, since each new value compiles."""
        return _STEPS_IN_AN_ITERATION * 10 ** math.ceil(math.log10(self.max_iter))

    def for_fit(self) -> dict[str, Any]:
        """The coefficients' error goes as the root of the gap, and should be well within `tol`."""
        gap = max((self.tol / 10) ** 2, _LEAST_GAP)
        return {"tol": gap, "max_steps": self.max_steps, "throw": False}

    def for_folds(self) -> dict[str, Any]:
        """Their solutions are only scored."""
        return self.for_fit() | {"tol": max(self.tol / 100, 10 * _LEAST_GAP)}


class Fit(NamedTuple):
    coef: np.ndarray
    """With a row for each feature."""
    intercept: np.ndarray
    dual_gap: float
    n_iter: int


def fit(model: Model, alpha: Any, features: int, limits: Limits, start: Any = None) -> Fit:
    """`start` holds the coefficients and intercept of an earlier fit."""
    # NaN is no guess, and shares its program with a warm start.
    shape = (features, *model.y.shape[1:])
    is_warm = start is not None and start[0].shape == shape
    init = model.as_x(*start) if is_warm else np.nan * model.as_x(np.zeros(shape), 0)
    solution = solve(model(alpha), init=init, **limits.for_fit())
    status, gap = Status(int(solution.status)), float(solution.gap)
    if status not in (Status.CONVERGED, Status.MAX_STEPS, Status.PRECISION_LIMIT):
        raise SolveError(status.message)
    objective = abs(float(solution.objective))
    # No gap is small beside an objective that is itself only rounding.
    is_exact = objective <= _LEAST_GAP**2 * np.nanmean(model.y**2)
    if status != Status.CONVERGED and not (gap <= limits.tol or is_exact):
        advice = "Raise `max_iter`, `tol` or" if status == Status.MAX_STEPS else "Raise `tol` or"
        warn(
            f"The fit did not converge: its relative duality gap is {gap:.1e}, and `tol` is "
            f"{limits.tol:.1e}. {advice} the penalty."
        )
    n_iter = min(max(-(-int(solution.steps) // _STEPS_IN_AN_ITERATION), 1), limits.max_iter)
    dual_gap = objective if is_exact else gap * objective
    return Fit(*model.from_x(solution.x, features), dual_gap, n_iter)


def warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=2)
