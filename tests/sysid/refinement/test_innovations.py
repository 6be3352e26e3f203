import numpy as np
import scipy.linalg
import scipy.signal

from jaxnn.sysid.refinement.innovations import kalman_gain
from tests.sysid.plants import PLANT


def test_the_kalman_gain_matches_the_riccati_equation():
    A, _, C, _ = PLANT
    noise = np.random.default_rng(4).standard_normal((20_000, 5))
    y = scipy.signal.dlsim((A, np.eye(3, 5), C, np.eye(2, 5, 3), 1), noise)[1]
    P = scipy.linalg.solve_discrete_are(A.T, C.T, np.eye(3), np.eye(2))
    covariance = C @ P @ C.T + np.eye(2)
    found = kalman_gain(A, C, y)
    np.testing.assert_allclose(C @ found.K, C @ A @ P @ C.T @ np.linalg.inv(covariance), atol=0.03)
    np.testing.assert_allclose(found.covariance, covariance, atol=0.03 * covariance.max())
