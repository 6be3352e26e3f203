"""Other libraries' containers give the numbers that they hold, or are refused by name."""

from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO, BCSR
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from jaxnn import functions, operators, problems
from jaxnn._support import checks

FULL = np.array([[1.0, 2], [3, 4]])
GAP = np.array([[1.0, np.nan], [3, 4]])
HIDDEN = np.isnan(GAP)
TALL = np.array([[1.0, 0], [2, -3], [0, 4]])


@pytest.mark.parametrize(
    ("value", "expected", "dtype"),
    [
        (pd.DataFrame(GAP).convert_dtypes(), GAP, float),
        (pd.DataFrame(GAP, dtype="Float32"), GAP, np.float32),
        (pd.DataFrame({"a": [1, 3], "b": pd.array([None, 4], "Int8")}), GAP, float),
        (pd.Series([True, None], dtype="boolean"), GAP[0], float),
        (pd.Series([1, None], dtype="category"), GAP[0], float),
        ([[1, pd.NA], [Decimal(3), Fraction(8, 2)]], GAP, float),
        (np.array([1j, None], object), [1j, np.nan], complex),
        (Decimal("0.5"), 0.5, float),
        (["1", "2.5"], [1, 2.5], float),
        (FULL.astype(">f8"), FULL, float),
        (FULL.astype(">f4"), FULL, np.float32),
        (FULL.astype(">i2"), FULL, float),
        (FULL.astype(np.float16), FULL, np.float32),
        (jnp.asarray(FULL, jnp.bfloat16), FULL, np.float32),
        (FULL.astype(np.longdouble), FULL, float),
        (FULL.astype(np.clongdouble), FULL, complex),
        (FULL.view(np.matrix), FULL, float),
        (np.ma.array(FULL.astype(int), mask=HIDDEN), GAP, float),
        (np.ma.array([["1", "?"], ["3", "4"]], mask=HIDDEN), GAP, float),
        (list(np.ma.array(FULL, mask=HIDDEN)), GAP, float),
        (scipy.sparse.csr_array(TALL), TALL, float),
        (BCOO.fromdense(TALL), TALL, float),
    ],
)
def test_values_and_precision(value, expected, dtype):
    array = checks.as_array(value, "b")
    assert array.dtype == dtype
    assert_array_equal(array, expected)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.array(["2020-01-01"], "M8[ns]"), "`b` holds dates"),
        (pd.Series(pd.to_timedelta([1, 2], "s")), "`b` holds dates"),
        (pd.DataFrame({"t": pd.date_range("2020", periods=2), "y": [1, 2]}), "`b` holds dates"),
        (pd.DataFrame({"y": [1, 2], "site": ["north", "south"]}), "`b` must be.*north"),
        (10**400, "`b` must be"),
        (1e39, "`b` holds values too large for float32"),
        ([1, -1e39], "`b` holds values too large for float32"),
        ([0, np.nan, 1e-40], "`b` is too small for float32"),
    ],
    ids=range(8),
)
def test_refusals(value, message):
    with jax.enable_x64(False), pytest.raises(ValueError, match=message):
        checks.as_array(value, "b")


def test_what_single_precision_may_round_away():
    with jax.enable_x64(False):
        assert_array_equal(checks.as_array([1e-60, 1, np.inf], "b"), [0, 1, np.inf])
        assert functions.Box(0, 1e300).upper == np.inf
    with pytest.raises(ValueError, match="`mu` is too small for float32"):
        problems.lasso(FULL.astype(np.float32), np.ones(2, np.float32), 1e-60)


def test_half_precision_data_do_not_round_the_weight():
    assert problems.lasso(FULL.astype(np.float16), np.ones(2, np.float16), 1e5).f.weight == 1e5


def test_columns_stand_for_vectors():
    b, mu, x = np.array([1.0, 2, 3]), np.array([0.5, 2]), np.array([1.0, -1])
    expected = 0.5 * np.sum((TALL @ x - b) ** 2) + 2.5
    mapped = operators.Linear(lambda x: jnp.dot(TALL, x), like=x)
    assert problems.lasso(TALL, b, mu[:, None])(x) == expected
    assert problems.lasso(TALL, b[:, None], mu)(x[:, None]) == expected
    assert problems.lasso(mapped, b[:, None], mu)(x) == expected
    assert problems.group_lasso(TALL, b, mu[:, None], [0, 1])(x) == expected
    logistic = problems.sparse_logistic(TALL, [[1], [0], [1]], mu)
    assert_allclose(logistic(x[:, None]), np.logaddexp(0, [-1, 5, 4]).sum() + 2.5)


RATINGS = scipy.sparse.coo_array(([5.0, 0, 1, 2], ([0, 0, 1, 1], [0, 1, 2, 2])), shape=(2, 3))


@pytest.mark.parametrize(
    "Y",
    [
        RATINGS,
        RATINGS.tocsr().astype(int),
        BCOO.from_scipy_sparse(RATINGS),
        BCSR.from_scipy_sparse(RATINGS.tocsr()),
    ],
)
def test_stored_entries_are_the_observations_of_a_completion(Y):
    misfit = problems.matrix_completion(Y, 0.1).g
    assert misfit(np.ones((2, 3))) == 0.5 * (4**2 + 1**2 + 2**2)
    assert_array_equal(problems.robust_pca(Y).g.target, [[5, 0, 0], [0, 0, 3]])
    assert np.all(problems.robust_pca(Y).g.known)


@pytest.mark.parametrize("recipe", [problems.matrix_completion, problems.robust_pca])
def test_a_sparse_matrix_too_large_to_fill_is_refused(recipe):
    with pytest.raises(ValueError, match="`Y` is sparse, but is needed in full"):
        recipe(scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**7, 10**7)))


@pytest.mark.parametrize(
    "A",
    [
        aslinearoperator(TALL),
        aslinearoperator(scipy.sparse.csr_array(TALL)),
        aslinearoperator(TALL.T).T,
        LinearOperator((3, 2), matvec=lambda x: TALL @ x),
    ],
)
def test_a_scipy_operator_is_its_matrix(A):
    x, y = np.array([1.0, -2]), np.array([1.0, 2, 3])
    for operator in (problems.lasso(A, y, 1.0).A, operators.Linear(A, like=x)):
        assert_array_equal(operator(x), TALL @ x)
        assert_array_equal(operator.adjoint(y), TALL.T @ y)
    assert_allclose(functions.LeastSquares(A, y)(x), 0.5 * np.sum((TALL @ x - y) ** 2))


def test_operators_that_cannot_be_used_are_refused_with_advice():
    size = 10**5
    with pytest.raises(ValueError, match="`A` is a LinearOperator.*sparse matrix"):
        problems.lasso(LinearOperator((size, size), np.cumsum, dtype=float), np.ones(size), 1.0)
    wrapped = aslinearoperator(scipy.sparse.eye_array(size))
    assert isinstance(problems.lasso(wrapped, np.ones(size), 1.0).A, operators.Sparse)
    with pytest.raises(ValueError, match="`A` is not linear"):
        problems.lasso(LinearOperator((2, 2), np.abs), np.ones(2), 1.0)
    with pytest.raises(ValueError, match="cannot trace the callable `A`"):
        operators.Linear(np.fft.fft, like=np.ones(2))


def test_a_large_table_that_is_stored_by_column_arrives_whole():
    table = np.arange(7 * 15_001.0).reshape(7, -1).T
    np.testing.assert_array_equal(problems.lasso(table, table[:, 0], 1.0).A.matrix, table)
