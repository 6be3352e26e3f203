"""Controllers, and open loops that resemble them."""

import numpy as np
import pytest
from scipy.signal import chirp, lfilter

from benchmarks import plants
from benchmarks.records import fit_percent
from jaxnn import identify
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.signals import Standardised
from jaxnn.sysid.survey.feedback import answering

N, SEEDS = 1000, range(5)
LAG = [0] * 5 + [0.08], [1, -0.96]
STEPS = np.repeat([0, 1.5, 0, -1], N // 4)


def loop(seed, set_point, kick=1.0):
    """Under a PI controller, with a load that moves the output more than the set point does."""
    rng = np.random.default_rng(seed)
    noise = lfilter([0.1], [1, -0.98], rng.standard_normal(N)) + 0.05 * rng.standard_normal(N)
    u, y, x, total = np.zeros(N), np.zeros(N), 0.0, 0.0
    for t in range(N):
        y[t] = x + noise[t]
        u[t] = 1.2 * (kick * set_point[t] - y[t]) + total
        x, total = 0.96 * x + 0.08 * u[t - 4] * (t >= 4), total + 0.048 * (set_point[t] - y[t])
    return 45 + u, 180 + y


def has_feedback(u, y):
    record = Record(*(Standardised.of(own[:, None]).values for own in (u, y)), (len(u),))
    return answering(record, np.ones((len(u), 1), bool))[0]


@pytest.mark.parametrize("digits", [9, 2])
@pytest.mark.parametrize("set_point", [0 * STEPS, STEPS], ids=["fixed", "stepped"])
def test_a_controller_is_found(set_point, digits):
    assert all(has_feedback(*np.round(loop(seed, set_point), digits)) for seed in SEEDS)


@pytest.mark.parametrize("kind", ["binary", "levels"])
@pytest.mark.parametrize(
    "plant",
    [([2], [1]), ([-2, 2.2], [1, -0.8]), ([1, -1], [1, -0.9])],
    ids=["static", "inverse response", "washout"],
)
def test_a_direct_term_is_no_controller(plant, kind):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        u = plants.excitation(rng, kind, N, 8)
        assert not has_feedback(u, lfilter(*plant, u) + 0.003 * rng.standard_normal(N))


@pytest.mark.parametrize("ends", [(0.005, 0.08), (0.08, 0.005)])
def test_a_sweep_through_a_long_delay_is_no_feedback(ends):
    u = chirp(np.arange(N), ends[0], N, ends[1], phi=-90)
    noise = 0.02 * np.random.default_rng(0).standard_normal(N)
    assert not has_feedback(u, lfilter([0] * 31 + [0.1], [1, -0.95], u) + noise)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_few_steps_of_the_set_point_give_the_plant():
    fresh = plants.excitation(np.random.default_rng(9), "levels", N, 25)
    fits = []
    for seed in SEEDS:
        model = identify(*loop(seed, STEPS)).model
        response = np.convolve(model.impulse_response(N)[:, 0, 0], fresh)[:N, None]
        fits.append(fit_percent(lfilter(*LAG, fresh)[:, None], response))
    assert np.median(fits) > 75
    assert min(fits) > 55


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_fixed_set_point_gives_no_model_to_rely_on(seed):
    result = identify(*loop(seed, 0 * STEPS))
    assert any("controller's inverse" in w or "gain is uncertain" in w for w in result.warnings)


OPEN_INPUTS = {
    "jittering steps": lambda rng: STEPS + 0.02 * rng.standard_normal(N),
    "slow valve": lambda rng: lfilter([0.2], [1, -0.8], plants.excitation(rng, "levels", N, 20)),
    "rounded sine": lambda rng: np.sin(rng.uniform(0.03, 0.2) * np.arange(N)).round(2),
}


@pytest.mark.parametrize("name", OPEN_INPUTS)
@pytest.mark.parametrize("direct", [0, 1])
def test_an_input_with_a_law_of_its_own_is_no_controller(name, direct):
    for seed in SEEDS:
        u = OPEN_INPUTS[name](rng := np.random.default_rng(seed))
        y = direct * u + lfilter([0, 0.1], [1, -0.9], u) + 0.003 * rng.standard_normal(N)
        assert not has_feedback(u, y)
