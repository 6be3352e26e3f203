import numpy as np
import scipy.linalg
import scipy.signal

from jaxnn.sysid.candidates.subspace import dynamics, stabilised, weighting
from tests.sysid.plants import DRIVE, PLANT, RECORD


def test_subspace_estimates_recover_the_poles():
    y = PLANT.simulate(DRIVE)
    for method in ("classical", "moesp"):
        A, _ = dynamics(
            weighting(RECORD._replace(y=y), method, 6, 4).subspace(y).basis, 2, 3, 0.999
        )
        np.testing.assert_allclose(np.poly(A), np.poly(PLANT.A), atol=1e-7)


def test_unstable_poles_are_reflected():
    A = scipy.linalg.block_diag(0.3, 2.0, 1.0, [[0, 1.25], [-1.25, 0]])
    moduli = np.sort(np.abs(np.linalg.eigvals(stabilised(A, 0.99))))
    np.testing.assert_allclose(moduli, [0.3, 0.5, 0.8, 0.8, 0.99])
