import jax
import numpy as np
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


@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_hair_dryer(record, gaps):
    u, y = record("hair_dryer")
    model = identify(u[:N], with_gaps(y[:N], gaps)).model
    assert fit_percent(y[N:], model.simulate(u)[N:]) >= 80


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_finds_a_planted_system_through_gaps(order):
    u, exact, measured = planted(order, seed=order)
    result = identify(u[:N], with_gaps(measured, 0.3))
    assert result.order == order
    assert result.mu > 0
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


def test_progress_rises_to_its_total():
    calls = []
    identify(U[:N], Y, progress=lambda done, total: calls.append(done / total))
    assert len(calls) > 5
    assert calls == sorted(calls)
    assert calls[-1] == 1


@pytest.mark.parametrize("pole", [1.0, 1.01])
def test_the_model_is_stable_when_the_plant_is_not(pole):
    model = identify(U[:N], scipy.signal.lfilter([0, 1], [1, -pole], U[:N, 0])).model
    assert np.abs(np.linalg.eigvals(model.A)).max() < 1


def test_a_constant_input_is_named_and_ignored():
    with pytest.warns(UserWarning, match=r"u\[:, 1\] is constant"):
        result = identify(np.column_stack([U[:N], np.full(N, 3.0)]), Y, mu=0)
    assert not result.model.B[:, 1].any()
    assert result.fit > 90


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
    ],
)
def test_bad_input_names_the_argument(change, message):
    with pytest.raises(ValueError, match=message):
        identify(**{"u": U[:N], "y": Y} | change)
