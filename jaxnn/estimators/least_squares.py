"""Penalised least squares at a given alpha."""

from typing import Any, Self

from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED

from jaxnn.estimators._base import Data, Regressor


class ElasticNet(Regressor):
    """½ mean (y − X w − b)² + alpha (l1_ratio ‖w‖₁ + ½ (1 − l1_ratio) ‖w‖²).

    As scikit-learn's. `precompute`, `copy_X`, `random_state` and `selection` have no effect.
    """

    # It is an option of `fit`, not metadata to route.
    __metadata_request__fit = {"check_input": UNUSED}  # noqa: RUF012

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = 1000,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ):
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.max_iter, self.tol, self.warm_start, self.positive = (
            max_iter,
            tol,
            warm_start,
            positive,
        )
        self.precompute, self.copy_X = precompute, copy_X
        self.random_state, self.selection = random_state, selection

    def _penalty(self) -> str:
        return "elastic_net"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit each column of y by itself. The input is checked whatever `check_input` is."""
        return super().fit(X, y, sample_weight)


class Lasso(ElasticNet):
    """½ mean (y − X w − b)² + alpha ‖w‖₁.

    As scikit-learn's. `precompute`, `copy_X`, `random_state` and `selection` have no effect.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ):
        super().__init__(
            alpha, l1_ratio=1.0, fit_intercept=fit_intercept, precompute=precompute,
            max_iter=max_iter, copy_X=copy_X, tol=tol, warm_start=warm_start, positive=positive,
            random_state=random_state, selection=selection,
        )  # fmt: skip


class GroupLasso(Regressor):
    """½ mean (y − X w − b)² + alpha Σ weights ‖w_group‖₂.

    Args:
        groups: A label for each feature, the indices of each group, or the size of consecutive
            groups. By default each feature is alone.
        weights: One for each group, in the order of the list or of the sorted labels; by default
            1. Zero leaves a group free, and infinity excludes it.

    The other arguments, and the fitted attributes, are those of `Lasso`.
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 1.0,
        *,
        weights: Any = None,
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
    ):
        self.groups, self.alpha, self.weights = groups, alpha, weights
        self.fit_intercept, self.positive = fit_intercept, positive
        self.max_iter, self.tol, self.warm_start = max_iter, tol, warm_start

    def _penalty(self) -> str:
        return "group"


class MultiTaskLasso(Regressor):
    """½ mean ‖y − W x − b‖² + alpha Σ ‖a feature's coefficients‖₂, for a y of several columns.

    As scikit-learn's. `copy_X`, `random_state` and `selection` have no effect.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ):
        self.alpha, self.fit_intercept = alpha, fit_intercept
        self.max_iter, self.tol, self.warm_start = max_iter, tol, warm_start
        self.copy_X, self.random_state, self.selection = copy_X, random_state, selection

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags

    def _penalty(self) -> str:
        return "multi_task"

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._read(X, y, sample_weight)
        if data.y.ndim != 2:
            raise ValueError("`y` needs a column for each task. For one task, use `Lasso`.")
        return data
