import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io
import scipy.signal

from jaxnn import StateSpace

draw = np.random.default_rng(0).standard_normal
A = np.array([[0.8, 0.2], [-0.1, 0.7]])
PROMPT = StateSpace(A, draw((2, 3)), draw((2, 2)), draw((2, 3)), K=0.2 * draw((2, 2)), dt=0.5)
DELAYS = (4, 0, 1)
LATE, U = PROMPT.delayed(DELAYS), draw((40, 3))
SHIFTED = np.column_stack([np.pad(u, (d, 0))[:40] for u, d in zip(U.T, DELAYS, strict=True)])
WHOLE = StateSpace(LATE.A, LATE.B, LATE.C, LATE.D, K=LATE.K, dt=0.5)


def test_delays_shift_the_inputs_and_cost_no_order():
    assert (LATE.order, LATE.A.shape) == (2, (7, 7))
    np.testing.assert_allclose(LATE.poles(), PROMPT.poles())
    np.testing.assert_allclose(LATE.simulate(U, [1, 2]), PROMPT.simulate(SHIFTED, [1, 2]))
    assert eqx.tree_equal(LATE.delayed(0), PROMPT)


def test_the_matrices_are_the_whole_system(tmp_path):
    np.testing.assert_allclose(scipy.signal.dlsim(LATE.to_scipy(), U)[1], LATE.simulate(U))
    np.testing.assert_allclose(LATE.step_response(9), WHOLE.step_response(9), atol=1e-12)
    np.testing.assert_allclose(*(m.frequency_response([0, 0.3]) for m in (LATE, WHOLE)))
    assert LATE.to_control().nstates == 7
    LATE.save_mat(tmp_path / "model.mat")
    assert scipy.io.loadmat(tmp_path / "model.mat")["delays"].ravel().tolist() == [4, 0, 1]


@pytest.mark.parametrize("steps", [1, 3])
def test_prediction_with_delays_is_that_of_the_whole_system(steps):
    y = np.where(draw((40, 2)) > 1, np.nan, draw((40, 2)))
    np.testing.assert_allclose(LATE.predict(U, y, steps), WHOLE.predict(U, y, steps), atol=1e-10)


def test_prediction_whitens_noise_with_its_own_dynamics():
    colour = {"noise_A": [[0.95]], "noise_B": [[0.65]], "noise_C": [[1.0]]}
    model, white = StateSpace([[0.5]], [[1]], [[1]], [[0]], **colour), draw(40)
    y = model.simulate(U[:, 0])[:, 0] + scipy.signal.lfilter([1, -0.3], [1, -0.95], white)
    np.testing.assert_allclose(y - model.predict(U[:, 0], y)[:, 0], white, atol=1e-10)


def test_responses_work_under_jit_and_grad():
    both = lambda model: (model.step_response(9), model.frequency_response([0.3]))
    for traced, plain in zip(jax.jit(both)(LATE), both(LATE), strict=True):
        np.testing.assert_allclose(traced, plain, atol=1e-10)
    slopes = jax.grad(lambda model: jnp.sum(model.gains()))(PROMPT)
    expected = (PROMPT.C @ np.linalg.inv(np.eye(2) - A)).sum(axis=0)
    np.testing.assert_allclose(slopes.B[:, 0], expected)


def test_continuous_time_has_pade_delays_and_says_so():
    with pytest.warns(UserWarning, match="Padé"):
        late = LATE.to_continuous()
    gain = lambda m, s: m.C @ np.linalg.solve(s * np.eye(len(m.A)) - m.A, m.B) + m.D
    expected = gain(LATE.to_continuous(pade=0), 1j) * np.exp(-0.5j * np.array(DELAYS))
    np.testing.assert_allclose(gain(late, 1j), expected, atol=1e-8)


def test_zeros_gains_and_time_constants():
    model = StateSpace(*scipy.signal.tf2ss([0.1, 0.05], [1, -1.3, 0.4]), dt=2)
    np.testing.assert_allclose(model.zeros(), [-0.5])
    np.testing.assert_allclose(model.gains(), [[1.5]])
    np.testing.assert_allclose(model.time_constants(), -2 / np.log([0.8, 0.5]))


def test_delays_that_the_matrices_lack_are_refused():
    with pytest.raises(ValueError, match="not the delay lines"):
        StateSpace(A, np.ones((2, 1)), np.ones((1, 2)), [[0]], delays=1)


def test_a_model_without_inputs_goes_to_python_control_or_says_how():
    model = StateSpace(A, np.zeros((2, 0)), [[1.0, 1.0]], np.zeros((1, 0)))
    with pytest.raises(ValueError, match="Make the noise its input"):
        model.to_control()
