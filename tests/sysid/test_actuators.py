"""Plants that do not get the input that was logged."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from jaxnn import identify


def with_backlash(u):
    moved = u.copy()
    for t in range(1, len(u)):
        moved[t] = np.clip(moved[t - 1], u[t] - 0.4, u[t] + 0.4)
    return moved


ACTUATORS = {
    "two limits": lambda u: np.clip(u, -0.8, 0.8),
    "one limit": lambda u: np.minimum(u, 0.3),
    "backlash": with_backlash,
}


def log(seed, actuator):
    rng = np.random.default_rng(seed)
    u = np.column_stack([plants.excitation(rng, "levels", 1000, 20) for _ in range(2)])
    u = (u - u.mean(axis=0)) / u.std(axis=0)
    y = lfilter([0] * 5 + [0.1], [1, -0.95], 0.3 * u[:, 0] + actuator(u[:, 1]))
    return 45 + 3 * u, 180 + y + 0.05 * rng.standard_normal(1000)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ACTUATORS)
def test_a_faulty_actuator_is_named(name, seed):
    result = identify(*log(seed, ACTUATORS[name]), input_names=["feed", "valve"])
    assert any("non-linear in 'valve'," in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(2))
def test_a_sound_one_is_not(seed):
    assert not identify(*log(seed, lambda u: u)).warnings
