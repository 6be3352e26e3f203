"""What `cross_validate` and the criteria make of data that are constraints, sparse or raw."""

import numpy as np
import pytest
import scipy.sparse

import jaxnn
from jaxnn import criteria, problems

rng = np.random.default_rng(0)
Y = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 10)) + 0.1 * rng.standard_normal(
    (12, 10)
)
A = rng.standard_normal((30, 30))
B = A[:, :3] @ [2, -1, 1] + 0.1 * rng.standard_normal(30)
CONSTRAINED = {
    "completion": (Y, lambda n, y: problems.matrix_completion(y, noise=n), lambda x: x),
    "pursuit": (B, lambda n, y: problems.basis_pursuit(A, y, noise=n), lambda x: A @ x),
    "robust": (Y, lambda mu, y: problems.stable_pcp(y, mu, noise=1.0), lambda x: x[0] + x[1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_constraint_on_the_misfit_is_scored_by_its_predictions(name):
    y, make, predict = CONSTRAINED[name]
    labels = np.random.default_rng(1).permutation(y.size).reshape(y.shape) % 3
    errors = []
    for hidden in labels == np.arange(3).reshape(3, *[1] * y.ndim):
        x = jaxnn.solve(make(0.5, np.where(hidden, np.nan, y))).x
        errors.append(np.mean((predict(x) - y)[hidden] ** 2))
    assert np.mean(errors) < 0.5 * np.mean(y**2)
    found = jaxnn.cross_validate(make, y, [0.5, 2.0], folds=labels)
    np.testing.assert_allclose(found.losses[:, 0], errors, rtol=0.01)
    np.testing.assert_allclose(criteria.k_fold(make, y, labels)(0.5)[0], np.mean(errors), rtol=0.01)


def test_a_sparse_y_is_remarked_on():
    with pytest.warns(UserWarning, match="count as observed zeros"):
        criteria.k_fold(problems.matrix_completion, scipy.sparse.csr_array(Y * (Y > 0)))


@pytest.mark.slow
def test_a_default_grid_that_ends_too_soon_is_remarked_on():
    make = lambda mu, y: problems.matrix_completion(y, mu)
    with pytest.warns(UserWarning, match="still falling"):
        jaxnn.cross_validate(make, Y + 3000, folds=3)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_tuning_in_float32_ignores_the_units_of_the_loss(unit):
    criterion = lambda mu, init: (np.float32(unit**2) * (mu - 2) ** 2, mu)
    assert jaxnn.tune(criterion, np.float32(0.5)).best == pytest.approx(2, rel=0.05)
