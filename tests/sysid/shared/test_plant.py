import numpy as np
import scipy.linalg
import scipy.signal

from jaxnn.sysid.shared import plant
from tests.sysid.plants import DRIVE, PLANT, U


def test_simulation_matches_scipy():
    A, B, C, D = PLANT
    expected = scipy.signal.dlsim((A, B[:, :2], C, D[:, :2], 1), U, x0=B[:, 2])[1] + D[:, 2]
    np.testing.assert_allclose(PLANT.simulate(DRIVE), expected, atol=1e-12)


def test_jacobian_matches_finite_differences():
    (J,) = PLANT.jacobian(DRIVE)
    step = 1e-6 * np.random.default_rng(2).standard_normal(J.shape[2])
    change = PLANT.moved(step).simulate(DRIVE) - PLANT.moved(-step).simulate(DRIVE)
    np.testing.assert_allclose(2 * J @ step, change, atol=1e-11)


def test_balancing_makes_both_gramians_the_hankel_values():
    (A, B, C, _), values = PLANT.balanced()
    for M, Q in ((A, B @ B.T), (A.T, C.T @ C)):
        gramian = scipy.linalg.solve_discrete_lyapunov(M, Q)
        np.testing.assert_allclose(gramian, np.diag(values), atol=1e-9)


def test_the_jacobian_is_the_same_in_blocks(monkeypatch):
    (whole,) = PLANT.jacobian(DRIVE)
    monkeypatch.setattr(plant, "blocks", lambda *_: [slice(0, 40), slice(40, 101)])
    np.testing.assert_allclose(np.concatenate(list(PLANT.jacobian(DRIVE))), whole, atol=1e-12)
