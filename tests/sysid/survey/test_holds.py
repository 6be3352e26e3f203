"""Stale outputs, and repeats that are real."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from benchmarks.records import fit_percent
from jaxnn import identify
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.survey.holds import stale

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


def within_a_band(y):
    kept = y.copy()
    for t in TIME[1:]:
        kept[t] = y[t] if abs(y[t] - kept[t - 1]) > 0.3 else kept[t - 1]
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
            assert not found(u, REAL[name](u, y)).any()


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
