import numpy as np
import scipy.linalg
import scipy.signal

from jaxnn.sysid.refinement.noise import Noise


def test_whitening_works_across_gaps():
    rng = np.random.default_rng(3)
    error = scipy.signal.lfilter([2], [1, -1.5, 0.7], rng.standard_normal((5000, 2)), axis=0)
    error[rng.random(error.shape) < 0.3] = np.nan
    present, noise = ~np.isnan(error), Noise.of(error, coloured=True)
    error[present] = noise.whitener(present) @ error[present]
    for channel in error.T:
        white = channel[~np.isnan(channel)]
        assert abs(white.std() - 1) < 0.05
        assert abs(np.corrcoef(white[1:], white[:-1])[0, 1]) < 0.05
