import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.io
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
    passed = jax.jit(lambda method: method(single))(MODEL.simulate)
    unbound = jax.jit(StateSpace.simulate)(MODEL, single)
    for y in (MODEL.simulate(single), jax.jit(MODEL.simulate)(single), unbound, passed):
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


K, R = 0.2 * draw((3, 2)), np.array([[1.0, 0.3], [0.3, 0.5]])
NOISY = StateSpace(A, B, C, D, X0, K=K, noise_covariance=R, dt=0.5, input_names=["a.1", "b"])


@pytest.mark.parametrize("steps", [1, 3])
def test_prediction_is_the_conditional_mean_through_gaps(steps):
    rng = np.random.default_rng(1)
    terms = StateSpace(A, K, C, np.eye(2)).impulse_response(40)
    mix = sum(np.kron(np.eye(40, k=-lag), term) for lag, term in enumerate(terms))
    covariance = mix @ np.kron(np.eye(40), R) @ mix.T
    error = np.where(rng.random(80) < 0.3, np.nan, rng.standard_normal(80))
    predicted = NOISY.predict(U, NOISY.simulate(U) + error.reshape(40, 2), steps)
    for t in (0, 3, 20, 39):
        known = np.flatnonzero(~np.isnan(error) & (np.arange(80) // 2 <= t - steps))
        weights = np.linalg.solve(covariance[np.ix_(known, known)], error[known])
        expected = NOISY.simulate(U)[t] + covariance[2 * t : 2 * t + 2, known] @ weights
        np.testing.assert_allclose(predicted[t], expected, atol=1e-9)


def test_dataframes_are_matched_by_name():
    model = StateSpace(A, B, C, D, X0, K=K, input_names=["a", "b"], output_names=["c", "d"])
    u, y = pd.DataFrame(U, columns=["a", "b"]), pd.DataFrame(EXPECTED, columns=["c", "d"])
    swapped = u[["b", "a"]], y[["d", "c"]]
    np.testing.assert_array_equal(model.simulate(swapped[0]), model.simulate(U))
    np.testing.assert_array_equal(model.simulate(pd.DataFrame(U)), model.simulate(U))
    for method in (model.predict, model.initial_state):
        np.testing.assert_allclose(method(*swapped), method(U, EXPECTED), rtol=1e-12)
    with pytest.raises(ValueError, match="u has the columns"):
        model.simulate(u.set_axis(["b", "e"], axis=1))


def test_every_product_asks_for_full_precision():
    program = str(jax.make_jaxpr(lambda u, y: NOISY.predict(u, y, steps=4))(U, EXPECTED))
    precisions = re.findall(r"dot_general\[(.*?)\] ", program, re.DOTALL)
    assert len(precisions) > 10
    assert all("HIGHEST" in text for text in precisions)


def test_initial_state():
    y = MODEL.simulate(U, x0=[3.0, -1.0, 2.0])
    y[1] = np.nan
    np.testing.assert_allclose(MODEL.initial_state(U, y), [3, -1, 2], atol=1e-8)


def test_responses_match_scipy_and_control():
    steps = np.stack(scipy.signal.dstep(NOISY.to_scipy(), n=9)[1], axis=2)
    np.testing.assert_allclose(NOISY.step_response(9), steps, atol=1e-12)
    pytest.importorskip("control")
    system = NOISY.to_control()
    assert (system.dt, system.input_labels) == (0.5, ["a_1", "b"])
    expected = system(np.exp(2j * np.pi * 0.3 * 0.5))
    np.testing.assert_allclose(NOISY.frequency_response([0.3])[0], expected, atol=1e-12)
    with pytest.raises(ValueError, match="Nyquist"):
        NOISY.frequency_response(1.1)


def test_continuous_time_samples_back_to_the_model():
    dynamics = np.array([[1, 0.1, 0], [0, 0.5, 0.6], [0, -0.6, 0.5]])
    sampled = StateSpace(dynamics, B, C, D, dt=0.5).to_continuous().to_discrete(0.5)
    np.testing.assert_allclose(
        np.hstack([sampled.A, sampled.B]), np.hstack([dynamics, B]), atol=1e-9
    )
    with pytest.raises(ValueError, match="no sample time"):
        MODEL.to_continuous()
    with pytest.raises(ValueError, match="real and not positive"):
        StateSpace(-np.eye(3) / 2, B, C, D, dt=1).to_continuous()


def test_mat_file(tmp_path):
    NOISY.save_mat(tmp_path / "model.mat")
    saved = scipy.io.loadmat(tmp_path / "model.mat", squeeze_me=True)
    assert (saved["Ts"], list(saved["input_names"])) == (0.5, ["a.1", "b"])
    np.testing.assert_array_equal(saved["K"], K)


def test_a_frame_with_only_some_of_the_names_draws_a_warning():
    model = StateSpace(A, B, C, D, X0, input_names=["a", "b"])
    with pytest.warns(UserWarning, match="taken as the model's"):
        simulated = model.simulate(pd.DataFrame(U, columns=["a", "e"]))
    np.testing.assert_array_equal(simulated, model.simulate(U))


@pytest.mark.parametrize(("dt", "unit"), [(60, "s"), (1, "min")])
def test_rows_that_are_not_a_sample_time_apart_draw_a_warning(dt, unit):
    model = StateSpace(A, B, C, D, X0, dt=dt, time_unit=unit)
    u = pd.DataFrame(U, pd.date_range("2020-01-01", periods=len(U), freq="min"))
    jittered = u.set_axis(u.index + pd.to_timedelta(np.linspace(-9, 9, len(U)) ** 2 % 9, "s"))
    for even in (u, jittered, u.reset_index(drop=True)):
        np.testing.assert_array_equal(model.simulate(even), model.simulate(U))
    with pytest.warns(UserWarning, match=f"300 s apart .* one step of {dt} {unit}"):
        model.simulate(u[::5])
    with pytest.warns(UserWarning, match="rows of u"):
        model.initial_state(holed := u.drop(u.index[7:9]), holed)
