"""Wild readings of an input, and real pulses that look like them."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from jaxnn import identify
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.survey.glitches import without_glitches
from tests.marks import sampled

N = 600


def logged(u, rng, delay=20, lag=(0, 0.2)):
    """The noisy output of a plant of unit gain."""
    return lfilter([0] * delay + list(lag), [1, -0.8], u) + 0.05 * rng.standard_normal(len(u))


def dropped(u, y, lengths=(N,)):
    record = without_glitches(Record(u.reshape(N, -1), y.reshape(N, -1), lengths))
    return [np.flatnonzero(np.isnan(each).any(axis=1)).tolist() for each in (record.u, record.y)]


@pytest.mark.parametrize("kind", ["binary", "levels", "smooth"])
@pytest.mark.parametrize(
    ("samples", "value"),
    [([300], 12), ([0], -1e308), ([100, 101, 102, 400], 30), (list(range(N - 8, N)), -9999)],
)
def test_a_glitch_becomes_a_gap(kind, samples, value):
    rng = np.random.default_rng(0)
    u = plants.excitation(rng, kind, N, 5)
    y = logged(u, rng)
    u[samples] = value
    assert dropped(u, y) == [samples, []]


def test_a_bad_row_is_dropped_from_every_channel_and_experiment():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((N, 2))
    y = logged(u[:, 0], rng) + 100 * (np.arange(N) >= 300)  # The second input does nothing.
    rows = [50, 51, 52, 53, 299, 300]
    u[rows], y[rows] = -9999, -9999
    record = without_glitches(Record(u, y[:, None], (300, 300)))
    assert np.array_equal(np.isnan(record.u), u == -9999)
    assert np.array_equal(np.isnan(record.y[:, 0]), y == -9999)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("base", [0, 1e-12, 0.01, 1])
@pytest.mark.parametrize(("delay", "lag"), [(0, [0.2]), (0, [1, -0.8]), (25, [0, 0.2])])
def test_real_pulses_and_a_late_step_are_kept(seed, base, delay, lag):
    rng = np.random.default_rng(seed)
    u = base * rng.standard_normal(N)
    for start in rng.integers(N - 100, size=seed):
        u[start : start + rng.integers(1, 6)] += rng.uniform(8, 40)
    u[N - 40 :] += 10
    assert dropped(u, logged(u, rng, delay, lag)) == [[], []]


@pytest.mark.parametrize("seed", range(10))
def test_a_bump_of_the_set_point_is_kept(seed):
    rng = np.random.default_rng(seed)
    plant, noise = plants.channel(rng, 5), lfilter([0.03], [1, -0.9], rng.standard_normal(N))
    u = plants.controlled(*plant, 1.0 * (np.abs(np.arange(N) - 200) < 2 + 2 * seed), noise)
    assert dropped(u, lfilter(*plant, u) + noise) == [[], []]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("pole", [0.9, 1.1])
def test_a_controllers_kicks_are_kept(seed, pole):
    rng = np.random.default_rng(seed)
    target, noise = plants.excitation(rng, "binary", N, 25), 0.02 * rng.standard_normal(N)
    gain, loop = (pole - 0.4) / 0.1, [1, -0.4]
    u = lfilter([gain, -gain * pole], loop, target - noise)
    assert dropped(u, lfilter([0, 0.1 * gain], loop, target - noise) + noise) == [[], []]


@pytest.mark.parametrize("case", sampled([(30, {"mu": 0}), (-9999, {}), (30, {"robust": True})]))
def test_the_model_is_that_of_the_clean_record(case):
    value, options = case
    rng = np.random.default_rng(0)
    real = plants.excitation(rng, "smooth", N, 10)
    u, y = np.where(np.arange(N) == 300, value, real), logged(real, rng, delay=0)
    with pytest.warns(UserWarning, match=f"'valve' has 1 wild reading.* {value} at sample 300"):
        result = identify(u, y, input_names=["valve"], **options)
    assert len(result.warnings) == 1
    assert result.model.gains() == pytest.approx(1, abs=0.01)
    assert np.flatnonzero(result.input_outliers).tolist() == [300]
    assert result.u[300] == value
    assert result.cleaned_u[:, 0] == pytest.approx(real, abs=1)


def test_a_glitch_can_be_kept():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(N)
    y = logged(u, rng, delay=0)
    u[300] = 30
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = identify(u, y, spikes=False, order=1)
    assert not result.input_outliers.any()
    assert result.cleaned_u[300] == 30
