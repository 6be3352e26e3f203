import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from jaxnn.sysid import from_impulse_response, from_step_bounds

rng = np.random.default_rng(0)


def test_realizing_an_impulse_response():
    system = (
        np.diag([0.8, -0.5, 0.3]),
        rng.normal(size=(3, 2)),
        rng.normal(size=(2, 3)),
        np.eye(2),
    )
    response = np.stack(scipy.signal.dimpulse((*system, 1), n=20)[1], axis=2)
    gappy = response.copy()
    gappy[[7, 11], 0] = np.nan
    for given in (response, gappy):
        model = from_impulse_response(given, threshold=1e-3)
        np.testing.assert_allclose(model.poles(), [0.8, -0.5, 0.3], atol=1e-3)
        np.testing.assert_allclose(model.impulse_response(20), response, atol=1e-4)
    with pytest.raises(ValueError, match="order is 40"):
        from_impulse_response(response, order=40)


@pytest.mark.slow
def test_a_model_within_step_bounds():
    time = np.arange(1, 17)
    lower = np.where(time > 8, 0.95, -0.05)
    upper = np.where(time <= 3, 0.05, np.where(time > 8, 1.05, 1.2))
    model = from_step_bounds(lower, upper)
    step = scipy.signal.dstep(model.to_scipy(), n=17)[1][0][1:, 0]
    assert np.all((lower - 2e-3 <= step) & (step <= upper + 2e-3))
    assert len(model.A) <= 5
    with pytest.raises(ValueError, match="exceeds"):
        from_step_bounds(upper, lower)
