"""Sparse linear models with scikit-learn's interface."""

from importlib.util import find_spec as _find_spec

if _find_spec("sklearn") is None:
    raise ImportError(
        "`jaxnn.estimators` needs scikit-learn. Run `pip install scikit-learn`, or install jaxnn "
        "with its `estimators` extra. `jaxnn.problems.sparse_regression` works without it.",
        name="sklearn",
    )

from jaxnn.estimators.cross_validated import ElasticNetCV, LassoCV
from jaxnn.estimators.general import SparseClassifier, SparseRegressor
from jaxnn.estimators.least_squares import ElasticNet, GroupLasso, Lasso, MultiTaskLasso
from jaxnn.estimators.logistic import LogisticRegression
from jaxnn.estimators.tuned import TunedClassifier, TunedRegressor

__all__ = [
    "ElasticNet", "ElasticNetCV", "GroupLasso", "Lasso", "LassoCV", "LogisticRegression",
    "MultiTaskLasso", "SparseClassifier", "SparseRegressor", "TunedClassifier", "TunedRegressor",
]  # fmt: skip
