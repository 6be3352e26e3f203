"""scikit-learn's own checks, on every estimator."""

import pytest
from sklearn.utils.estimator_checks import check_estimator

from jaxnn import estimators

# The checks fit each about a hundred times, so the searches are kept short.
SHORT = {"alphas": [0.1, 0.01], "steps": 1}


def shortened(estimator):
    return estimator.set_params(**{k: v for k, v in SHORT.items() if k in estimator.get_params()})


CASES = [shortened(getattr(estimators, name)()) for name in estimators.__all__]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", CASES, ids=estimators.__all__)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_skip=None)
    # That one needs an environment variable set before SciPy is loaded.
    others = {one["check_name"] for one in results if one["status"] != "passed"}
    assert len(results) > 40 and others <= {"check_array_api_input"}
