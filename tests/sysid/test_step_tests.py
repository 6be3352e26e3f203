"""Logs whose inputs hold still, and then move once or twice."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from jaxnn import StateSpace, identify

TIME = np.arange(200)
SEEDS = range(4)


def early_steps(seed, settling=0.0):
    """Two inputs in turn, the first after 6 samples, with a delay that is longer than that."""
    u = np.column_stack([TIME >= 6, TIME >= 100]) * 1.0
    y = lfilter([0] * 11 + [0.16], [1, -0.92], u[:, 0]) - lfilter([0, 0.1], [1, -0.9], u[:, 1])
    noise = 0.03 * np.random.default_rng(seed).standard_normal(len(y))
    return [40, 300] + 5 * u, 180 + 5 * (y + settling * 0.92**TIME + noise)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_early_step_is_not_taken_for_an_initial_state(seed):
    u, y = early_steps(seed)
    result = identify(u, y)
    assert result.at_rest
    assert "start at rest" in result.summary()
    np.testing.assert_allclose(result.model.u_offset, [40, 300])
    np.testing.assert_allclose(result.model.x0, 0, atol=1e-6)
    np.testing.assert_allclose(result.model.gains(), [[2, -1]], rtol=0.04)
    np.testing.assert_allclose(result.model.simulate(u), result.response)
    low, high = result.interval(StateSpace.gains)
    assert np.all(high - low < 0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_plant_that_is_plainly_settling_keeps_its_initial_state(seed):
    result = identify(*early_steps(seed, settling=-1.5))
    assert not result.at_rest
    low, high = result.interval(StateSpace.gains)
    assert low[0, 0] < 2 < high[0, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_without_offsets_gets_none_from_its_rest():
    u, y = early_steps(0)
    result = identify(u - u[0] + 1, y - 180, standardise=False)
    assert not result.at_rest
    assert not result.model.u_offset.any()


@pytest.mark.slow
def test_simulated_step_tests_give_good_models_without_warnings():
    logs = [plants.step_test(seed) for seed in range(12)]
    fits = [log.fit(identify(log.u, log.y).model.simulate(log.fresh_u)) for log in logs]
    assert min(fits) > 90
