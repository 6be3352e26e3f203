import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from benchmarks.records import with_gaps
from jaxnn import identify

DENOMINATOR = [1, -1.2, 0.7]


@pytest.mark.slow
@pytest.mark.parametrize(("gaps", "mu"), [(0.0, None), (0.2, 0)])
def test_outputs_alone(gaps, mu):
    y = scipy.signal.lfilter([1, 0.3], DENOMINATOR, np.random.default_rng(3).normal(size=3000))
    result = identify(None, with_gaps(5 + y, gaps), mu=mu, rows=8)
    assert (result.order, result.fit_kind) == (2, "predicted")
    np.testing.assert_allclose(np.poly(result.model.A), DENOMINATOR, atol=0.06)
    assert np.std(5 + y - result.model.predict(None, 5 + y)[:, 0]) < 1.03
    assert result.model.noise_covariance[0, 0] == pytest.approx(1, abs=0.1 + gaps)
