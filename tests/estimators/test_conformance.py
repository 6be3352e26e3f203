"""scikit-learn's own checks, on every estimator."""

import pytest
from sklearn.utils.estimator_checks import check_estimator

from jaxnn import estimators

CASES = [getattr(estimators, name)() for name in estimators.__all__]
CASES.append(estimators.SparseRegressor(loss="poisson", penalty="elastic_net"))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", CASES, ids=repr)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_skip=None)
    # That one needs an environment variable set before SciPy is loaded.
    others = {one["check_name"] for one in results if one["status"] != "passed"}
    assert len(results) > 40 and others <= {"check_array_api_input"}
