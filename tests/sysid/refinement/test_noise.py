import numpy as np
import pytest
import scipy.linalg
from scipy.signal import lfilter

from jaxnn.sysid.refinement.noise import Arma, Timeline, best, misfit


@pytest.mark.parametrize("share", [0.7, 1])
@pytest.mark.parametrize(("poles", "size"), [(1, 1), (3, 3), (1, 2), (2, 4), (4, 6)])
def test_the_likelihood_is_the_gaussian_one_across_gaps_and_experiments(poles, size, share):
    rng = np.random.default_rng(size)
    noise, error = Arma(poles, rng.uniform(-1, 1, size)), rng.standard_normal(90)
    seen, experiment = rng.random(90) < share, np.repeat([0, 1], [50, 40])
    a, c = noise.polynomials
    response = lfilter(c, a, np.eye(1, 3000)[0])
    covariance = scipy.linalg.toeplitz(np.correlate(response, response, "full")[2999:3089])
    covariance = (covariance * np.equal.outer(experiment, experiment))[np.ix_(seen, seen)]
    count, values = seen.sum(), error[seen]
    expected = count * np.log(values @ np.linalg.solve(covariance, values) / count)
    line = Timeline.of(seen, experiment)
    found = misfit(noise.whitener(line)(line.spread(error[None])), count)
    assert found == pytest.approx((expected + np.linalg.slogdet(covariance)[1]) / 2, abs=0.02)


def test_a_planted_noise_is_found_through_gaps():
    rng = np.random.default_rng(0)
    error = lfilter([1, -0.5], [1, -1.5, 0.7], rng.standard_normal(3000))
    a, c = best(error, Timeline.of(rng.random(3000) < 0.7, np.zeros(3000, int))).noise.polynomials
    np.testing.assert_allclose(np.r_[a, c], [1, -1.5, 0.7, 1, -0.5], atol=0.06)
