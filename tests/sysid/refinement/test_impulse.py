"""Impulse responses under the stable-spline prior."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.impulse import regularised
from jaxnn.sysid.search import averaging, blending

LAG = [0, 0, 0, 0.2], [1, -0.8]


def test_a_delayed_response_is_found_and_an_idle_input_is_shrunk():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((300, 2))
    # Two experiments, with gaps and their own baselines. Each starts with the plant under way.
    y = lfilter(*LAG, u[:, 0]) + 0.05 * rng.standard_normal(300) + 3 * (np.arange(300) >= 150)
    y[rng.random(300) < 0.1] = np.nan
    record = Record(u, y[:, None], (150, 150), baselines=True)
    found = regularised(
        record, Structure((2, 0), (False, True)), rng.standard_normal((300, 1)) + 0 * record.y
    )

    def step(channel):
        steps = np.outer(np.arange(300) >= 250, np.eye(2)[channel])
        return (
            found.response(record._replace(u=steps)) - found.response(record._replace(u=0 * u))
        )[250:, 0]

    np.testing.assert_allclose(step(0), lfilter(*LAG, np.ones(50)), atol=0.07)
    assert np.abs(step(1)).max() < 0.01
    assert 0 < found.variances(record).item() < 0.05**2


@pytest.mark.parametrize(("poles", "moves"), [([0.8], True), (0.995 * np.exp([1j, -1j]), False)])
def test_the_blend_mends_a_doubtful_average_unless_the_prior_cannot_follow(poles, moves):
    rng = np.random.default_rng(0)
    record = Record(rng.standard_normal((300, 1)), np.zeros((300, 1)), (300,))
    target = averaging._extended(record)
    truth = lfilter([0, 1], np.poly(poles).real, target.u, axis=0)
    truth /= truth.std()
    record = record._replace(y=truth[:300] + 0.03 * rng.standard_normal((300, 1)))
    # Right on the record, and wrong on the probe.
    target = target._replace(y=truth + 0.3 * (np.arange(600) >= 300)[:, None])
    blend = blending.blended(record, target, Structure.plain(1), np.array([0.03**2]), np.ones(1))
    assert np.sqrt(np.mean((blend.y - (truth if moves else target.y)) ** 2)) < 0.05
