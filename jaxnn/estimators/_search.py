"""scikit-learn's `alphas`, `eps` and `cv`, in terms of `grid` and `cross_validate`."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxnn._support import checks
from jaxnn.core import cross_validate, grid
from jaxnn.estimators import _arguments
from jaxnn.estimators._model import Model
from jaxnn.estimators._solving import Limits, warn

# The grid where every alpha gives the same fit, as when y is constant.
_ANY_ALPHA = np.finfo(float).resolution


class Search(NamedTuple):
    alphas: np.ndarray
    losses: np.ndarray
    """With a row for each alpha, and a column for each fold."""
    least: float
    best: float
    one_se: float


def _alphas(model: Model, alphas: Any, eps: float) -> np.ndarray:
    if not isinstance(alphas, Integral):
        given = np.asarray(alphas, float)
        if given.ndim != 1 or not given.size or not np.all((given >= 0) & (given < np.inf)):
            raise ValueError("`alphas` must be a count, or a list of finite values of 0 or more.")
        return np.sort(given)[::-1].copy()
    count, eps = checks.integer(alphas, "alphas"), _arguments.number(eps, "eps", 1, positive=True)
    if model.options["penalty"] == "elastic_net" and model.options["l1_ratio"] == 0:
        raise ValueError("With `l1_ratio=0` there is no automatic grid. Pass a list of `alphas`.")
    try:
        largest = float(np.asarray(grid(model, 1))[0])
    except ValueError as error:
        if "No least μ" not in str(error):
            raise
        return np.full(count, _ANY_ALPHA)
    return np.geomspace(largest, eps * largest, count)


def search(model: Model, alphas: Any, eps: float, splits: list, limits: Limits) -> Search:
    alphas = _alphas(model, alphas, eps)
    found = cross_validate(model, model.y, alphas, folds=splits, **limits.for_folds())
    losses, mean = np.array(found.losses).T, np.asarray(found.mean)
    if (failed := np.isnan(mean).sum()) and alphas[0] != _ANY_ALPHA:
        warn(
            f"{failed} of {len(alphas)} values of alpha did not converge in some fold, and were "
            "passed over. Raise `max_iter`, `tol` or the least alpha."
        )
    if np.isnan(best := float(found.best_mu)):
        return Search(alphas, losses, np.inf, float(alphas[0]), float(alphas[0]))
    return Search(alphas, losses, mean[np.argmax(alphas == best)], best, float(found.one_se_mu))
