import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

from jaxnn import StateSpace

draw = np.random.default_rng(0).standard_normal
A, B, C, D, X0 = 0.3 * draw((3, 3)), draw((3, 2)), draw((2, 3)), draw((2, 2)), draw(3)
U = draw((40, 2))
MODEL = StateSpace(A, B, C, D, X0, u_offset=[1, 2], y_offset=[30, 40])
EXPECTED = scipy.signal.dlsim((A, B, C, D, 1), U - [1, 2], x0=X0)[1] + [30, 40]


@pytest.mark.parametrize("x64", [True, False])
def test_simulate_matches_scipy_in_double_precision(x64):
    with jax.enable_x64(x64):
        np.testing.assert_allclose(MODEL.simulate(U), EXPECTED, rtol=1e-12)


def test_simulate_keeps_the_dtype_and_works_under_jit():
    single = jnp.asarray(U, jnp.float32)
    for y in (MODEL.simulate(single), jax.jit(StateSpace.simulate)(MODEL, single)):
        assert y.dtype == jnp.float32
        np.testing.assert_allclose(y, EXPECTED, rtol=1e-5)


def test_gradient_matches_finite_differences():
    loss = lambda gain: StateSpace(gain * A, B, C, D).simulate(U).sum()
    np.testing.assert_allclose(jax.grad(loss)(1.0), (loss(1 + 1e-6) - loss(1 - 1e-6)) / 2e-6, 1e-6)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match="2 input"):
        MODEL.simulate(U[:, 0])
    with pytest.raises(ValueError, match="D has shape"):
        StateSpace(A, B, C, D[:1])
