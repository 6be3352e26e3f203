"""Readings that were not measured, and repeats that are real."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from benchmarks.records import fit_percent
from jaxnn import identify
from jaxnn.sysid.holdout import continued, without_faults
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.survey.feedback import answering
from jaxnn.sysid.survey.holds import stale, straight
from jaxnn.sysid.survey.rests import at_limits, frozen

N = 600
TIME = np.arange(N)
LAG = [0, 0.2], [1, -0.8]
FRESH = {
    "slow": TIME % 5 == 0,
    "filled": (np.random.default_rng(1).random(N) < 0.8) | (TIME == 0),
    "stuck": np.abs(TIME - 300) > 30,
}


def draw(seed, noise, kind="levels"):
    rng = np.random.default_rng(seed)
    u = plants.excitation(rng, kind, N, 10)
    return u, lfilter(*LAG, u) + noise * rng.standard_normal(N)


def held(y, fresh):
    return y[np.maximum.accumulate(TIME * fresh)]


def found(u, *ys):
    return stale(Record(u[:, None], np.column_stack(ys), (N,)))


def within_a_band(y, band=0.15):
    kept = y.copy()
    for t in TIME[1:]:
        kept[t] = y[t] if abs(y[t] - kept[t - 1]) > band else kept[t - 1]
    return kept


@pytest.mark.parametrize("fresh", FRESH.values(), ids=FRESH)
def test_only_the_stale_readings_of_the_held_output_are_found(fresh):
    u, y = draw(0, 0.05)
    marked = found(u, y, 1e5 + 300 * held(y, fresh))
    assert not marked[:, 0].any()
    assert np.array_equal(marked[:, 1], ~fresh)


REAL = {
    "as it is": lambda u, y: y,
    "finely rounded": lambda u, y: np.round(y, 2),
    "coarsely rounded": lambda u, y: np.round(y, 1),
    "in three digits": lambda u, y: np.array([float(f"{value:.3g}") for value in y]),
    "clipped": lambda u, y: np.clip(y, -0.5, 0.8),
    "with a dead zone": lambda u, y: y - np.clip(y, -0.5, 0.5),
    "with a dead band": lambda u, y: within_a_band(y),
    "a delayed gain": lambda u, y: lfilter([0] * 20 + [1, 0.5], [1], u) + 3,
    "an integrator": lambda u, y: np.cumsum(np.maximum(u, 0) if len(set(u)) == 2 else u),
}


@pytest.mark.parametrize("name", REAL)
def test_real_repeats_are_kept(name):
    for seed, kind in enumerate(["binary", "levels", "few steps", "smooth"]):
        for noise in (0, 0.003, 0.05):
            u, y = draw(seed, noise, kind)
            record = Record(u[:, None], REAL[name](u, y)[:, None], (N,))
            assert not (stale(record).any() or straight(record).any() or frozen(record).any())


@pytest.mark.parametrize("name", [pytest.param("slow", marks=pytest.mark.slow), "stuck"])
def test_the_model_is_that_of_the_fresh_readings(name):
    u, y = draw(0, 0.05)
    with pytest.warns(UserWarning, match=f"repeats its last reading at {np.sum(~FRESH[name])} of"):
        result = identify(u, held(y, FRESH[name]))
    assert (result.order, result.model.delays, len(result.warnings)) == (1, (0,), 1)
    assert fit_percent(lfilter(*LAG, u)[:, None], result.model.simulate(u)) > 97
    assert np.array_equal(result.outliers[:, 0], ~FRESH[name])


@pytest.mark.parametrize("period", [2, 4])
def test_an_input_at_a_slower_rate_keeps_its_gain(period):
    u, y = draw(0, 0.05)
    with pytest.warns(UserWarning, match="is missing at .*% of the samples"):
        result = identify(np.where(TIME % period, np.nan, u), y, order=1)
    assert result.model.gains() == pytest.approx(1, abs=0.07)


def fit(result, u):
    return fit_percent(lfilter(*LAG, u)[:, None], result.model.simulate(u))


def test_a_wide_dead_band_leaves_only_its_fresh_readings():
    u, y = draw(0, 0.05)
    kept = within_a_band(y, 0.5)
    assert np.array_equal(found(u, kept)[:, 0], kept != y)


@pytest.mark.parametrize("digits", [5, 12])
def test_only_the_corners_of_an_interpolated_output_are_fitted(digits):
    u, y = draw(0, 0.05)
    stored = (np.random.default_rng(2).random(N) < 0.12) | (TIME % (N - 1) == 0)
    drawn = np.round(np.interp(TIME, TIME[stored], y[stored]), digits)
    with pytest.warns(UserWarning, match="runs in straight lines"):
        result = identify(u, drawn, order=1)
    assert result.outliers[~stored].all()
    assert result.outliers[stored].mean() < 0.1
    assert fit(result, u) > 96


@pytest.mark.parametrize("is_off", [False, True])
def test_rows_in_which_everything_stands_still_are_gaps(is_off):
    u, y = draw(0, 0.05)
    logged, still = np.c_[u + 5, y + 40], slice(250, 400)
    logged[still] = 0 if is_off else logged[250]
    with pytest.warns(UserWarning, match="Every channel stands still"):
        result = identify(*logged.T, order=1)
    assert result.model.gains() == pytest.approx(1, abs=0.03)
    assert result.outliers[251:400].all()
    assert result.outliers.sum() <= 152


def test_a_clipped_output_gives_the_model_of_its_range():
    u, y = draw(0, 0.05)
    with pytest.warns(UserWarning, match=f"rests at a limit for {np.sum(y >= 0.5)} samples"):
        result = identify(u, np.minimum(y, 0.5), order=1)
    assert fit(result, u) > 97


def test_a_plant_that_rests_at_zero_keeps_those_readings():
    rng = np.random.default_rng(0)
    u = np.maximum(plants.excitation(rng, "binary", N, 30), 0)
    y = lfilter([0, 0.7], [1, -0.3], u) + 0.02 * rng.standard_normal(N)
    y = np.where(y < 0.06, 0, y)
    assert at_limits(Record(u[:, None], y[:, None], (N,))).any()
    result = identify(u, y, order=1)
    assert not result.outliers.any()
    assert result.model.gains() == pytest.approx(1, abs=0.02)


def test_an_input_that_is_logged_when_it_changes_is_held():
    u, y = draw(0, 0.05)
    logged = np.where(np.diff(u, prepend=np.inf) != 0, u, np.nan)
    with pytest.warns(UserWarning, match="taken to hold each reading"):
        result = identify(logged[:450], y[:450], order=1)
    np.testing.assert_allclose(result.cleaned_u[:, 0], u[:450])
    assert continued(result, [logged[:, None]], [y[:, None]]).fit > 90


@pytest.mark.parametrize("code", [1e20, -3.4e38])
def test_a_huge_code_is_a_spike_like_any_other(code):
    u, y = draw(0, 0.05)
    result = identify(u, np.where(TIME == 300, code, y), order=1)
    assert np.flatnonzero(result.outliers).tolist() == [300]
    assert fit(result, u) > 97


def test_a_timetable_is_not_feedback():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        u = 1.0 * (np.repeat(rng.integers(2, 10, N // 50), 50) > TIME % 50)
        y = lfilter([0, 0.06], [1, -0.94], u) + 0.003 * rng.standard_normal(N)
        record = Record(u[:, None], y[:, None], (N,), True)
        assert answering(record, np.ones((N, 1), bool)) == (False,)


def test_an_output_that_moves_only_with_its_input_really_rests():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        doses = 1.0 * (rng.random(N) < 0.12)
        assert not found(doses, lfilter([0, 1], [1, -1], doses * rng.normal(5, 1.5, N))).any()
        u, offsets = np.repeat(rng.standard_normal((2, N // 12)), 12, axis=1)
        assert not found(u, np.roll(2 * u + 0.6 * offsets, 3)).any()


def test_gaps_do_not_make_an_exact_record_look_filled_in():
    u, gaps = draw(0, 0)[0], np.random.default_rng(0).random(N) < 0.05
    for y in (np.round(np.cumsum(u), 3), 2 * np.roll(u, 3)):
        record = Record(u[:, None], np.where(gaps, np.nan, y)[:, None], (N,))
        assert not (stale(record).any() or straight(record).any())


@pytest.mark.parametrize("fault", [lambda y: held(y, FRESH["slow"]), lambda y: np.minimum(y, 0.5)])
def test_faulty_readings_do_not_count_in_a_held_out_fit(fault):
    u, y = draw(0, 0.05)
    with pytest.warns(UserWarning, match="treated as gaps"):
        result = identify(u[:400], fault(y)[:400], order=1)
    us, ys, count = without_faults(result, [u[:, None]], [fault(y)[:, None]])
    assert count == np.sum((fault(y) != y)[400:])
    assert continued(result, us, ys).fit > 85


def test_an_experiment_without_its_input_is_named():
    u, y = draw(0, 0.05)
    with pytest.warns(UserWarning, match=".") as caught:
        identify([u[:500], np.full(100, np.nan)], [y[:500], y[500:]], order=1)
    assert any("no reading in experiment 2 of 2" in str(own.message) for own in caught)


def test_pulse_width_modulation_is_not_feedback():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        duty = rng.uniform(0.3, 0.7, N)[np.cumsum(rng.random(N) < 0.01)]
        u = 1.0 * (duty * 20 > TIME % 20)
        y = lfilter([0, 0.06], [1, -0.94], u) + 0.005 * rng.standard_normal(N)
        record = Record(u[:, None], y[:, None], (N,), True)
        assert answering(record, np.ones((N, 1), bool)) == (False,)


def test_a_sensor_that_sticks_through_steps_of_the_input_is_no_frozen_logger():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, N // 50), 50)
    fresh = (TIME <= 210) | (TIME > 390)
    y = held(lfilter(*LAG, u) + 0.02 * rng.standard_normal(N), fresh)
    with pytest.warns(UserWarning, match="repeats its last reading at 180"):
        result = identify(u, y)
    assert result.model.gains() == pytest.approx(1, abs=0.02)


def test_heavy_compression_is_found_from_its_few_corners():
    u = np.repeat([0, 1, -1, 0.5, -0.5, 1, 0, -1], N // 8)
    corners = np.r_[0, np.sort(np.r_[TIME[75::75], TIME[90::75]]), N - 1]
    y = lfilter(*LAG, u) + 0.05 * np.random.default_rng(1).standard_normal(N)
    marked = straight(Record(u[:, None], np.interp(TIME, corners, y[corners])[:, None], (N,)))
    np.testing.assert_array_equal(np.flatnonzero(~marked), corners)


def test_a_logger_is_frozen_though_its_output_resumes_a_row_late():
    u, y = draw(0, 0.05, "smooth")
    u, y = held(u, np.abs(TIME - 300) > 30), held(y, (TIME < 270) | (TIME > 331))
    assert frozen(Record(u[:, None], y[:, None], (N,))).sum() == 61


@pytest.mark.parametrize("seed", range(4))
def test_the_lines_of_a_delayed_gain_on_ramps_are_real(seed):
    u = np.interp(TIME, TIME[::30], np.random.default_rng(seed).standard_normal(N // 30))
    assert not straight(Record(u[:, None], 2 * u[np.maximum(TIME - 10, 0), None], (N,))).any()
