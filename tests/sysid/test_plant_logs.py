"""Planted plants under the faults of real logs."""

import copy
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from benchmarks.identification import random_plant
from benchmarks.records import fit_percent, with_gaps
from jaxnn import StateSpace, identify, io
from tests.marks import sampled

N = 600
PLANT, GAIN = ([0, 0.1, 0.05], [1, -1.5, 0.7]), 0.75


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return identify(*args, **options)


def says(result, words):
    return any(words in warning for warning in result.warnings)


def steps(rng, hold=10, samples=N):
    return np.repeat(rng.choice([-1.0, 1.0], samples // hold), hold)


def closed_loop(pole, push, gains, target, noise):
    """A first-order plant under a PI controller."""
    u, y, x, total = np.zeros(len(noise)), np.zeros(len(noise)), 0.0, 0.0
    for t in range(len(noise)):
        y[t] = x + noise[t]
        u[t] = gains[0] * (target[t] - y[t]) + gains[1] * total
        x, total = pole * x + push * u[t], total + target[t] - y[t]
    return u, y


@pytest.mark.parametrize("delay", [None, 45])
def test_a_long_delay_costs_no_order(delay):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(N)
    y = lfilter([0] * 46 + [0.2], [1, -0.8], u) + 0.015 * rng.standard_normal(N)
    result = identify(u, y, delay=delay)
    assert (result.order, result.model.delays, result.model.A.shape) == (1, (45,), (46, 46))
    assert result.model.gains() == pytest.approx(1, abs=0.02)
    assert [end.tolist() for end in result.delay_interval()] == [[45], [45]]
    np.testing.assert_allclose(result.response, result.model.simulate(u), atol=1e-8)
    assert result.fit > 94
    assert "passed every check" in result.summary()


def test_each_input_has_its_own_delay_in_a_plant_that_was_already_running():
    rng = np.random.default_rng(1)
    u = np.column_stack([steps(rng, 7, 700), steps(rng, 10, 700)])
    y = lfilter([0] * 31 + [0.2], [1, -0.8], u[:, 0]) - lfilter([0] * 6 + [0.1], [1, -0.8], u[:, 1])
    result = identify(100 * u[100:] + 3, (y + 0.03 * rng.standard_normal(700))[100:])
    assert (result.order, result.model.delays) == (1, (30, 5))
    assert fit_percent(y[100:, None], result.model.simulate(100 * u[100:] + 3)) > 98


def test_a_given_order_keeps_its_states_unless_a_delay_is_needed():
    rng = np.random.default_rng(2)
    u, noise = rng.standard_normal(300), 0.02 * rng.standard_normal(300)
    assert identify(u, lfilter([0, 0, 0.2], [1, -0.8], u) + noise, order=2).model.A.shape == (2, 2)
    late = identify(u, lfilter([0] * 13 + [0.2], [1, -0.8], u) + noise, order=1)
    assert late.model.delays == (12,)


DRIFTS = {
    "ramp": lambda rng: np.linspace(0, 3, N),
    "warming": lambda rng: 2 * np.exp(-np.arange(N) / 200),
    "random walk": lambda rng: np.cumsum(0.05 * rng.standard_normal(N)),
    "swell": lambda rng: np.sin(np.arange(N) / 100),
}


@pytest.mark.parametrize("drift", sampled(DRIFTS))
def test_drift_is_noise_and_no_pole(drift):
    rng = np.random.default_rng(0)
    u = steps(rng)
    y = lfilter(*PLANT, u) + 0.03 * rng.standard_normal(N) + DRIFTS[drift](rng)
    model = quietly(u, y).model
    assert model.gains() == pytest.approx(GAIN, abs=0.03)
    assert abs(model.poles()[0]) < 0.9
    assert np.std((y - model.predict(u, y)[:, 0])[20:]) < 0.08


@pytest.mark.parametrize("levels", [(20, 23, 18), (20, 20, 20)])
def test_experiments_have_their_own_baselines_if_they_need_them(levels):
    rng = np.random.default_rng(0)
    us = [rng.standard_normal(200) for _ in levels]
    ys = [lfilter(*PLANT, u) + 0.03 * rng.standard_normal(200) for u in us]
    result = identify(us, [y + level for y, level in zip(ys, levels, strict=True)])
    assert result.model.gains() == pytest.approx(GAIN, abs=0.02)
    np.testing.assert_allclose(
        result.baselines[:, 0] - result.baselines[0], np.subtract(levels, 20), atol=0.02
    )
    assert ("own baseline" in result.summary()) == (len(set(levels)) > 1)
    assert 90 < result.fit < 95


@pytest.mark.parametrize("spikes", [{300: 850}, {0: -1e6, 70: 1.5, 400: 9, 401: 9, 599: 5}])
def test_spikes_are_set_aside(spikes):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(N)
    y = lfilter(*PLANT, u) + 0.03 * rng.standard_normal(N)
    y[list(spikes)] += list(spikes.values())
    result = identify(u, y)
    assert np.flatnonzero(result.outliers).tolist() == list(spikes)
    assert result.model.gains() == pytest.approx(GAIN, abs=0.02)
    assert np.abs(result.cleaned_y).max() < 2


def test_the_response_to_an_impulse_is_no_spike():
    rng = np.random.default_rng(0)
    u = 1.0 * (rng.random(N) < 0.02)
    result = identify(u, lfilter([0, 1], [1, -0.2], u) + 0.005 * rng.standard_normal(N))
    assert not result.outliers.any()
    assert result.model.gains() == pytest.approx(1.25, abs=0.02)


@pytest.mark.parametrize("seed", sampled(range(3)))
def test_the_estimate_is_consistent_under_feedback(seed):
    rng = np.random.default_rng(seed)
    noise = lfilter([1], [1, -0.9], 0.15 * rng.standard_normal(3000))
    result = quietly(*closed_loop(0.9, 0.2, (1.5, 0.2), 0.3 * steps(rng, 30, 3000), noise))
    assert result.feedback
    assert says(result, "feedback")
    low, high = result.interval(lambda model: model.gains().item(), 0.99)
    assert 1 < low < 2 < high < 3
    assert not result.model.D.any()


def test_a_loop_at_a_fixed_set_point_is_not_taken_for_its_controller():
    noise = lfilter([1], [1, -0.9], 0.15 * np.random.default_rng(0).standard_normal(N))
    result = quietly(*closed_loop(0.9, 0.2, (1.5, 0.2), np.zeros(N), noise))
    assert says(result, "step the set point")
    assert result.model.gains() > 0
    assert not result.model.D.any()


def test_an_unstable_plant_is_found_or_named():
    rng = np.random.default_rng(0)
    u, y = closed_loop(1.1, 0.5, (1, 0), steps(rng), 0.02 * rng.standard_normal(N))
    assert says(quietly(u + 4, y + 9), "pole of size 1.1, but the model was forced to be stable")
    result = quietly(u + 4, y + 9, stable=False)
    np.testing.assert_allclose(result.model.poles(), [1.1], atol=0.005)
    assert result.fit_kind == "predicted"
    assert np.std(y + 9 - result.model.predict(u + 4, y + 9)[:, 0]) < 0.03
    low, high = result.interval(lambda model: model.poles()[0].real)
    assert 1.09 < low < 1.1 < high < 1.11


@pytest.mark.parametrize("stable", sampled([True, False]))
def test_an_integrator_off_its_resting_input(stable):
    rng = np.random.default_rng(0)
    u = steps(rng) + 0.3
    y = lfilter([0, 0.05], np.convolve([1, -1], [1, -0.7]), u) + 0.05 * rng.standard_normal(N)
    result = quietly(u + 5, y, stable=stable)
    assert says(result, "integrating")
    assert "integrating" in result.summary().splitlines()[0]
    assert "stable" not in result.summary().splitlines()[0]
    low, high = result.interval(lambda m: np.r_[m.gains()[0], m.impulse_response(40)[-1, 0]])
    assert (low[0], high[0]) == (-np.inf, np.inf)
    assert 0.16 < low[1] < high[1] < 0.175
    assert result.model.impulse_response(40)[-1] == pytest.approx(0.05 / 0.3, rel=0.02)
    assert result.model.u_offset == pytest.approx(5, abs=0.02)
    assert fit_percent(y[:, None], result.model.simulate(u + 5)) > 97


@pytest.mark.parametrize(
    ("fault", "words"),
    [("change", "poor on the last quarter"), ("order", "correlate with the input"),
     ("bend", "non-linear"), ("noise", "gain is uncertain")],
)  # fmt: skip
def test_the_verdict_names_the_fault(fault, words):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(400)
    y = lfilter(*PLANT, u)
    y = {
        "change": y * np.where(np.arange(400) < 300, 1, -1),
        "bend": y + y**2,
        "noise": y + rng.standard_normal(400),
    }.get(fault, y) + 0.02 * rng.standard_normal(400)
    result = quietly(u, y, order=1 if fault == "order" else 2, delay=0)
    assert says(result, words)
    assert "Do not rely" in result.verdict


def late_and_coloured(seed, gaps=0.0):
    rng = np.random.default_rng(seed)
    u = steps(rng, 8, 400)
    noise = lfilter([0.08], [1, -0.9], rng.standard_normal(400))
    return u, with_gaps(lfilter([0] * 8 + [0.2], [1, -0.8], u) + noise, gaps, seed + 1000)


def test_intervals_take_any_function_and_widen_with_the_level():
    result = identify(*late_and_coloured(0))
    both = lambda m: {"step": m.step_response(30), "gain": m.frequency_response([0.0, 0.1])}
    (low, high), value = result.interval(both), both(result.model)
    assert low["step"].shape == (30, 1, 1)
    assert np.all((low["step"] <= value["step"]) & (value["step"] <= high["step"]))
    assert low["gain"][1].imag < value["gain"][1].imag < high["gain"][1].imag
    narrow = copy.deepcopy(result).interval(lambda m: m.gains().item(), 0.6827)
    width = (high["gain"][0] - low["gain"][0]).real.item()
    assert width == pytest.approx(1.96 * (narrow[1] - narrow[0]), rel=1e-3)
    for function, level, message in [(3, 0.9, "Pass a function"), (str, 0.9, "Return a number"),
                                     (both, 95, "level is 95")]:  # fmt: skip
        with pytest.raises(ValueError, match=message):
            result.interval(function, level)


def test_the_interval_of_a_static_gain_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(2000)
    result = identify(u, 2 * u + lfilter([0, 1], [1, -0.5], u) + rng.standard_normal(2000), order=1)
    low, high = result.interval(lambda model: model.D.item())
    assert (high - low) / 2 == pytest.approx(1.96 / np.sqrt(2000), rel=0.1)


def test_outputs_alone_have_the_interval_of_an_autoregression():
    y = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(2000))
    low, high = identify(None, y, mu=0, order=1).interval(lambda model: model.poles()[0].real)
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(0.36 / 2000), rel=0.35)


@pytest.mark.slow
def test_intervals_hold_the_gain_through_coloured_noise_and_gaps():
    runs = [quietly(*late_and_coloured(seed, 0.1)) for seed in range(30)]
    low, high = np.array([run.interval(lambda m: m.gains().item()) for run in runs]).T
    assert np.mean((low < 1) & (high > 1)) >= 0.85
    assert np.median(high - low) < 2 * 2 * 1.96 * np.std((low + high) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", plants.DEVELOPMENT[1:7])
def test_logs_of_the_bank(seed):
    log = plants.log(seed)
    result = quietly(log.u, log.y)
    assert log.fit(result.model.simulate(log.fresh_u)) > 88
    assert not (log.good and result.warnings)


@pytest.mark.slow
def test_a_long_oversampled_record_with_a_delay():
    rng = np.random.default_rng(0)
    u = steps(rng, 2500, 30_000)
    y = lfilter([0.002], [1, -0.998], np.pad(u, (300, 0), "edge")[:30_000])
    model = quietly(u, y + 0.05 * rng.standard_normal(30_000)).model
    assert model.gains() == pytest.approx(1, abs=0.01)
    assert model.time_constants()[0] == pytest.approx(500, rel=0.03)
    assert model.delays[0] == pytest.approx(300, abs=5)


def lag(u, delay, pole=0.9):
    """A first-order plant with a gain of 2."""
    return lfilter([0] * (delay + 1) + [2 * (1 - pole)], [1, -pole], u)


@pytest.mark.parametrize(("size", "gaps"), [(1, 0.0), pytest.param(3, 0.2, marks=pytest.mark.slow)])
def test_a_cycle_in_the_outputs_is_noise(size, gaps):
    rng = np.random.default_rng(size)
    u = steps(rng, 8)
    y = lag(u, 5) + 0.1 * rng.standard_normal(N) + size * np.sin(2 * np.pi * np.arange(N) / 96)
    result = quietly(u, with_gaps(y, gaps))
    assert (result.order, result.model.delays) == (1, (5,))
    np.testing.assert_allclose(result.model.gains(), 2, rtol=0.03)
    assert np.std((y - result.model.predict(u, y)[:, 0])[100:]) < 0.2


@pytest.mark.slow
def test_a_resonance_that_the_input_drives_stays_in_the_plant():
    rng, pole = np.random.default_rng(0), 0.9995 * np.exp(0.3j)
    u = rng.standard_normal(N)
    y = lfilter([0, 0.1], np.poly([pole, pole.conjugate()]), u) + 0.1 * rng.standard_normal(N)
    result = quietly(u, y)
    assert np.abs(result.model.poles() - pole).min() < 1e-3
    assert says(result, "oscillation with a period of 20.9")


def test_a_square_wave_leaves_the_sign_of_the_gain_open_unless_the_delay_is_given():
    u = np.tile(np.repeat([1.0, -1.0], 20), 20)
    y = lag(u, 22, 0.8)[200:] + 0.1 * np.random.default_rng(0).standard_normal(N)
    assert says(quietly(u[200:], y), "mirrors itself every 20 samples")
    np.testing.assert_allclose(identify(u[200:], y, delay=22).model.gains(), 2, rtol=0.03)


@pytest.mark.slow
def test_outputs_with_different_dead_times_share_the_shorter():
    rng = np.random.default_rng(0)
    u = steps(rng, 8)
    y = np.column_stack([lag(u, 0), lag(u, 20, 0.7)]) + 0.1 * rng.standard_normal((N, 2))
    model = quietly(u, y).model
    assert model.delays[0] <= 1
    np.testing.assert_allclose(model.gains(), 2, rtol=0.03)
    assert says(quietly(u, y, order=3), "y[:, 1] answers u[:, 0] after about 20 samples")


@pytest.mark.slow
def test_an_output_that_starts_slowly_is_not_said_to_have_a_dead_time():
    rng = np.random.default_rng(0)
    u = slow = steps(rng, 40, 2000)
    for _ in range(8):
        slow = lag(slow, 0, 0.88) / 2
    y = np.column_stack([lag(u, 0, 0.5) / 2, slow]) + 0.04 * rng.standard_normal((2000, 2))
    assert not quietly(u, y).warnings


@pytest.mark.slow
def test_the_motor_step():
    if not (file := Path(os.environ.get("JAXNN_DATA", ""), "logs", "motor_step.mat")).exists():
        pytest.skip("JAXNN_DATA has no logs/motor_step.mat.")
    record = io.read_record(file, "data.5", "data.4")
    assert quietly(record.u, record.y).fit > 90


@pytest.mark.slow
def test_a_sign_of_feedback_does_not_hand_the_choice_to_a_poor_simulator(record):
    u, y = (signal[220:] for signal in record("robot_arm"))
    model = quietly(u[:300], y[:300]).model
    assert fit_percent(y[300:], model.simulate(u)[300:]) > 88


@pytest.mark.parametrize("seed", sampled([18, 12, 3, 9, 19]))
def test_a_delay_that_a_low_order_needed_is_given_up(seed):
    rng, order, channels = np.random.default_rng(seed), 2 + seed % 5, 1 + seed % 2
    u = rng.standard_normal((1000, channels))[:500]
    result = identify(u, StateSpace(*random_plant(rng, order, channels, channels)).simulate(u))
    assert (result.order, any(result.model.delays)) == (order, False)
    assert result.fit > 99.99


def test_two_lags_that_are_fitted_as_a_complex_pair_stay_in_their_interval():
    random = np.random.default_rng(24)
    u = np.repeat(random.standard_normal(60), 10)
    y = lfilter([0, 0.02], np.poly([0.9, 0.85]), u) + 0.1 * random.standard_normal(600)
    result = quietly(u, y, order=2, delay=0)
    assert np.iscomplex(result.model.poles()).all()
    low, high = result.interval(lambda model: model.time_constants())
    truth = -1 / np.log([0.9, 0.85])
    assert np.all((low < truth) & (truth < high))


def levels(rng, samples, inputs):
    """Inputs that each move to a new level about every ten samples."""
    moves = np.cumsum(rng.random((samples, inputs)) < 0.1, axis=0)
    return np.take_along_axis(rng.uniform(-1, 1, (samples + 1, inputs)), moves, axis=0)


@pytest.mark.parametrize("seed", sampled(range(8)))
def test_the_answer_to_one_early_step_is_not_taken_for_drift(seed):
    rng = np.random.default_rng(seed)
    u = np.column_stack([levels(rng, 250, 1), np.arange(250) >= 20])
    y = lfilter([0, 0, 0, 0.12], [1, -0.88], u[:, 0]) + lfilter(
        [0] * 6 + [0.05], [1, -0.95], u[:, 1]
    )
    result = quietly(u, y + 0.05 * y.std() * rng.standard_normal(250))
    low, high = result.interval(lambda model: model.gains()[0, 1], level=0.99)
    assert low < 1 < high
    assert result.warnings or result.model.gains()[0, 1] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("seed", sampled(range(4)))
def test_the_delays_of_many_inputs_are_found_on_a_short_record(seed):
    rng, delays = np.random.default_rng(seed), [0, 20, 10, 30, 5]
    u = levels(rng, 260, 5)
    y = sum(lag(*each) for each in zip(u.T, delays, rng.uniform(0.7, 0.88, 5), strict=True))
    result = quietly(u[100:], (y + 0.05 * y.std() * rng.standard_normal(260))[100:])
    np.testing.assert_allclose(result.model.delays, delays, atol=2)


@pytest.mark.slow
def test_a_record_that_is_mostly_drift_does_not_pass_every_check():
    log = plants.log(190)
    result = quietly(log.u, log.y)
    assert result.fits.min() < 25 < result.held_out_fits.min()
    assert says(result, "explain little")


@pytest.mark.parametrize("hold", sampled([80, 100, 120]))
def test_in_a_test_of_few_steps_no_input_passes_for_the_next_to_move(hold):
    rng, time = np.random.default_rng(hold), np.arange(3 * hold + 30) - 30
    u = np.column_stack([(time >= 0) & (time < 2 * hold), time >= hold]).astype(float)
    y = lfilter([0, 0, 0, 0.04], [1, -1.6, 0.64], u[:, 0]) + lag(u[:, 1], 6, 0.85)
    result = quietly(u, y + 0.01 * rng.standard_normal(len(y)))
    np.testing.assert_allclose(result.model.gains(), [[1, 2]], rtol=0.03)


@pytest.mark.parametrize("seed", sampled(range(4)))
def test_the_plant_does_not_take_over_a_real_drift(seed):
    rng, time = np.random.default_rng(seed), np.linspace(-1, 1, N)
    u = np.repeat(rng.uniform(-1, 1, 10), 60)
    y = lag(lag(u, 2, 0.935), 0, 0.935) / 4
    result = quietly(u, y + y.std() * (3 * time**3 - time + 0.05 * rng.standard_normal(N)))
    assert result.model.gains() == pytest.approx(1, abs=0.1)
