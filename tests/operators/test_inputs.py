"""Operators take what users have at hand, and refuse what they cannot use."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import jaxnn
from jaxnn import functions
from jaxnn import operators as op

ONES, WIDE = np.ones(3), np.ones((2, 3))
NOT_LINEAR = [jnp.sin, jnp.abs, jnp.sort, lambda x: x + 1, lambda x: jnp.clip(x, -5, 5)]


def test_lists_numbers_and_integers():
    assert_allclose(op.Dense([[1, 2], [3, 4]])([1, 1]), [3, 7])
    assert_allclose(op.Hankel(3, 2).adjoint(y=[[1, 2], [3, 4]]), [1, 5, 4])
    assert_allclose(op.FiniteDifference(3)(np.array([3, 1, 2], np.uint8)), [[-2, 1, 0]])
    assert op.Diagonal(2)(3) == 6
    assert_allclose(op.BlockRow(None, None)(([1, 2], [3, 4])), [4, 6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: op.Dense(ONES), "non-empty matrix"),
        (lambda: op.Dense([[1, np.nan]]), "NaN"),
        (lambda: op.Dense([[1, 2], [3]]), "rectangular"),
        (lambda: op.Dense(WIDE)(np.ones(2)), "cannot multiply"),
        (lambda: op.Dense(WIDE)(np.ones((3, 3, 3))), "cannot multiply"),
        (lambda: op.Dense(WIDE).adjoint(ONES), "cannot multiply"),
        (lambda: op.Dense(WIDE) @ ONES, r"A\(x\)"),
        (lambda: op.Sparse(WIDE), "SciPy sparse"),
        (lambda: op.Sparse(scipy.sparse.csr_array(WIDE))(np.ones(2)), "cannot multiply"),
        (lambda: op.Diagonal(ONES).adjoint(np.ones((3, 1))), "broadcast"),
        (lambda: op.Mask([0, 2]), "boolean"),
        (lambda: op.Hankel(3, 4), "fewer rows"),
        (lambda: op.Hankel((3, 0), 1), "integer"),
        (lambda: op.Hankel(4, 2)(ONES), "takes shape"),
        (lambda: op.Hankel(4, 2).adjoint(WIDE.T), "takes shape"),
        (lambda: op.Toeplitz(4, 2).adjoint(WIDE.T), "takes shape"),
        (lambda: op.Moment(2, 1).adjoint(ONES), "takes shape"),
        (lambda: op.FiniteDifference(3, 1), "axis"),
        (lambda: op.FiniteDifference(3).adjoint(np.ones((1, 4))), "takes shape"),
        (lambda: op.Reshape(4, (2, 3)), "differ in size"),
        (lambda: op.Reshape(6, (2, 3)).adjoint(WIDE.T), "takes shape"),
        (lambda: op.Weights(WIDE)(WIDE), "takes shape"),
        (lambda: op.Stack(), "at least one"),
        (lambda: op.Stack(None, None).adjoint(ONES), "tuple of 2"),
        (lambda: (op.Identity() + WIDE)(ONES), "cannot be added"),
        (lambda: 1j * op.Identity(), "real"),
        (lambda: op.Identity()("text"), "must be a number"),
        (lambda: op.Linear(jnp.cumsum).adjoint(ONES), "`like`"),
        (lambda: op.Linear(jnp.cumsum, ONES).adjoint(WIDE), "takes shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("function", NOT_LINEAR)
def test_a_callable_that_is_not_linear_is_refused(function):
    with pytest.raises(ValueError, match="not linear"):
        op.Linear(function, ONES)
    assert np.isnan(jax.jit(lambda y: op.Linear(function, y).adjoint(y))(ONES)).all()


def test_a_solve_with_a_callable_that_is_not_linear_fails():
    @jax.jit
    def status(offset):
        f, g = functions.SquaredError(ONES), functions.L1(0.1)
        return jaxnn.solve(jaxnn.Problem(f, g, lambda x: x + offset), throw=False).status

    assert status(0.0) == jaxnn.Status.CONVERGED
    assert status(1.0) == jaxnn.Status.INVALID_INPUT
