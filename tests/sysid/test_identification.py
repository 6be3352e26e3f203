import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal

from benchmarks.identification import random_plant
from benchmarks.records import fit_percent, with_gaps
from jaxnn import identify

# Every record here is 300 samples of one input and one output, so the sweep compiles once.
N = 300


def planted(order, seed=0, noise=0.05):
    rng = np.random.default_rng(seed)
    system = random_plant(rng, order, 1, 1)
    u = rng.standard_normal((2 * N, 1))
    y = scipy.signal.dlsim((*system, 1), u)[1]
    return u, y, (y + noise * y.std() * rng.standard_normal(y.shape))[:N]


U, _, Y = planted(2)


def test_hair_dryer(record):
    u, y = record("hair_dryer")
    model = identify(u[:N], with_gaps(y[:N], 0.3)).model
    assert fit_percent(y[N:], model.simulate(u)[N:]) >= 80


@pytest.mark.parametrize(("order", "gaps"), [(2, 0.7), (2, 0.3), (5, 0.3)])
def test_finds_a_planted_system_through_gaps(order, gaps):
    u, exact, measured = planted(order, seed=order)
    result = identify(u[:N], with_gaps(measured, gaps))
    assert result.order == order
    assert (len(result.mus) > 1) == (
        gaps > 0.6
    )  # The default pays for a sweep only where it helps.
    assert fit_percent(exact[N:], result.model.simulate(u)[N:]) > 97


def test_units_and_x64_mode_do_not_change_the_answer():
    plain = identify(U[:N, 0].tolist(), Y[:, 0].tolist())
    with jax.enable_x64(False):
        scaled = identify(1e6 * (U[:N] + 7), 1e-6 * (Y - 300))
        y = scaled.model.simulate(1e6 * (U + 7))
    assert (scaled.order, scaled.mu) == (plain.order, plain.mu)
    np.testing.assert_allclose(1e6 * y + 300, plain.model.simulate(U), atol=1e-5)


def test_fixed_settings_are_kept_and_the_fit_is_the_models():
    result = identify(U[:N], Y, order=3, mu=0, rows=8, dt=0.5)
    assert (result.model.A.shape, result.mu, result.rows, result.model.dt) == ((3, 3), 0, 8, 0.5)
    assert result.fit == pytest.approx(fit_percent(Y, result.model.simulate(U[:N])))


@pytest.mark.slow
def test_progress_rises_to_its_total():
    calls = []
    identify(U[:N], Y, progress=lambda done, total: calls.append(done / total))
    assert len(calls) > 5
    assert calls == sorted(calls)
    assert calls[-1] == 1


@pytest.mark.parametrize("pole", [1.0, 1.01])
def test_the_model_is_stable_when_the_plant_is_not(pole):
    with pytest.warns(UserWarning) as caught:
        model = identify(U[:N], scipy.signal.lfilter([0, 1], [1, -pole], U[:N, 0]), mu=0).model
    assert np.abs(np.linalg.eigvals(model.A)).max() < 1
    cause = "integrating" if pole == 1 else "forced to be stable"
    assert any(cause in str(warning.message) for warning in caught)


def test_a_constant_input_is_named_and_ignored():
    with pytest.warns(UserWarning, match=r"u\[:, 1\] is constant"):
        result = identify(np.column_stack([U[:N], np.full(N, 3.0)]), Y, mu=0)
    assert not result.model.B[:, 1].any()
    assert result.fit > 90


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (3 - 2 * U[:N, 0], "'fan' repeats 'valve'"),
        (np.sin(0.3 * np.arange(N)), "'fan' barely excites"),
        (np.sin(0.2 * np.arange(N)).round(2), "'fan' barely excites"),
        (np.sin(0.2 * np.arange(N)).round(1), "'fan' barely excites"),
        (np.linspace(0, 1, N).round(2), "'fan' barely excites"),
        (np.arange(N) == 100, "'fan' barely excites"),
    ],
)
def test_poor_inputs_are_named(extra, message):
    u = pd.DataFrame({"valve": U[:N, 0], "fan": extra})
    with pytest.warns(UserWarning):
        result = identify(u, Y, mu=0, order=2)
    assert message in result.summary()


def test_the_result_describes_the_record():
    y = pd.Series(with_gaps(Y[:, 0], 0.1), name="level", dtype="Float64")
    result = identify(pd.DataFrame({"valve": U[:N, 0]}), y)
    assert (result.model.input_names, result.model.output_names) == (("valve",), ("level",))
    np.testing.assert_allclose(result.response, result.model.simulate(U[:N]), atol=1e-9)
    assert np.array_equal(np.isnan(result.residuals[:, 0]), y.isna())
    assert fit_percent(Y, result.cleaned_y) > 70
    assert result.mu == result.mus[result.mu_errors.argmin()]
    assert result.singular_values_after.sum() < result.singular_values_before.sum()
    for words in ("order 2", "simulated", "'level'", f"{y.isna().sum()} output values missing"):
        assert words in result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_the_order_is_found_in_coloured_noise(gaps):
    found = []
    for seed in range(4):
        u, exact, _ = planted(3, seed)
        noise = scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(seed + 9).normal(size=N))
        y = exact[:N, 0] + 0.1 * exact.std() * noise / noise.std()
        found.append(identify(u[:N], with_gaps(y, gaps), mu=0).order)
    assert found == [3] * 4


def spoiled(signal, value):
    return np.where(np.arange(N)[:, None] == 7, value, signal[:N])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y[:-1]}, "u has 300 samples and y has 299"),
        ({"y": spoiled(Y, np.inf)}, r"y\[7, 0\] is infinite"),
        ({"u": spoiled(U, -np.inf)}, r"u\[7, 0\] is infinite"),
        ({"y": np.column_stack([Y, np.full(N, np.nan)])}, r"y\[:, 1\] has no samples"),
        ({"y": np.ones(N)}, "y is constant"),
        ({"u": np.ones(N)}, "u is constant"),
        ({"y": Y + 1j}, "y is not an array of real numbers"),
        ({"u": []}, "u has shape"),
        ({"u": U[:5], "y": Y[:5]}, "longer record"),
        ({"mu": -1}, "mu is -1"),
        ({"mu": np.nan}, "mu is nan"),
        ({"rows": 200}, "rows is 200.*at most 149"),
        ({"rows": 2.5}, "rows is 2.5"),
        ({"order": 0}, "order is 0"),
        ({"order": 9, "rows": 5}, "order is 9.*at most 4"),
        ({"dt": 0}, "dt is 0"),
        ({"delay": -1}, "delay is -1"),
        ({"delay": 1.5}, "delay is 1.5"),
        ({"delay": [1, 2]}, "delay has 2 entries for 1"),
        ({"delay": 200}, "over half of the 300 samples"),
        ({"spikes": "no"}, "spikes is 'no'"),
        ({"order": "best"}, "order is 'best'.*'aic'"),
        ({"method": "pem"}, "method is 'pem'.*'moesp'"),
        ({"refine": False}, "refine is False.*'none'"),
        ({"stable": "no"}, "stable is 'no'"),
        ({"threshold": 0.1}, "unless order is 'threshold'"),
        ({"time_unit": "s"}, "Pass dt with it"),
        ({"dt": 1, "time_unit": 60}, "time_unit is 60"),
        ({"order": "threshold", "threshold": 2}, "threshold is 2"),
        ({"mu": []}, "mu is empty"),
        ({"bounds": (1, 0)}, "lower exceeds upper"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"input_names": ["a", "b"]}, "input_names is"),
        ({"u": [U[:N], U[:N]]}, "u has 2 experiment"),
        ({"u": None, "robust": True}, "robust needs a record with inputs"),
        ({"method": "cva", "rows": 149}, "no samples for the instruments"),
        ({"y": pd.DataFrame({"level": Y[:, 0], "pH": np.nan})}, "'pH' has no samples"),
        ({"y": pd.DataFrame({"level": Y[:, 0], "tag": "a"})}, "column 'tag' holds"),
        ({"u": pd.Series(U[:N, 0]), "y": pd.Series(Y[:, 0])[::-1]}, "different indexes"),
    ],
)
def test_bad_input_names_the_argument(change, message):
    with pytest.raises(ValueError, match=message):
        identify(**{"u": U[:N], "y": Y} | change)


def test_a_model_without_offsets_carries_the_mean_in_a_pole_or_warns():
    plain = {"mu": 0, "refine": "none", "standardise": False, "method": "classical"}
    u = np.random.default_rng(0).standard_normal(N)
    y = 1000 + scipy.signal.lfilter([0, 1], [1, -0.5], u)
    assert identify(u, y, order=2, **plain).fit > 85
    with pytest.warns(UserWarning, match="worse than its mean"):
        identify(u, np.r_[y[0], -y[1:]], order=1, **plain)
