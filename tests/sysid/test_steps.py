import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from jaxnn import problems
from jaxnn._support import checks
from jaxnn.sysid import plant, sweep
from jaxnn.sysid.arguments import as_mu, as_whole
from jaxnn.sysid.innovations import kalman_gain
from jaxnn.sysid.noise import Noise
from jaxnn.sysid.plant import Plant
from jaxnn.sysid.record import Record
from jaxnn.sysid.sizes import Sizes
from jaxnn.sysid.subspace import dynamics, stabilised, weighting

draw = np.random.default_rng(1).standard_normal
PLANT = Plant(0.35 * draw((3, 3)), draw((3, 3)), draw((2, 3)), draw((2, 3)))
U = draw((101, 2))
RECORD = Record(U, U, (101,))
DRIVE = RECORD.drive()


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


def test_the_jacobian_is_the_same_in_blocks(monkeypatch):
    (whole,) = PLANT.jacobian(DRIVE)
    monkeypatch.setattr(plant, "blocks", lambda *_: [slice(0, 40), slice(40, 101)])
    np.testing.assert_allclose(np.concatenate(list(PLANT.jacobian(DRIVE))), whole, atol=1e-12)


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


def test_the_kalman_gain_matches_the_riccati_equation():
    A, _, C, _ = PLANT
    noise = np.random.default_rng(4).standard_normal((20_000, 5))
    y = scipy.signal.dlsim((A, np.eye(3, 5), C, np.eye(2, 5, 3), 1), noise)[1]
    P = scipy.linalg.solve_discrete_are(A.T, C.T, np.eye(3), np.eye(2))
    covariance = C @ P @ C.T + np.eye(2)
    found = kalman_gain(A, C, y)
    np.testing.assert_allclose(C @ found.K, C @ A @ P @ C.T @ np.linalg.inv(covariance), atol=0.03)
    np.testing.assert_allclose(found.covariance, covariance, atol=0.03 * covariance.max())


def test_the_sweep_poses_the_problem_of_the_recipe(monkeypatch):
    posed = []
    monkeypatch.setattr(sweep, "solve_each", lambda make, *_: posed.append(make(0.3)) or {})
    y, x = np.random.default_rng(2).standard_normal((2, 30, 2))
    y[[0, 7, 8], 0] = np.nan
    sweep.clean(Record(U[:30], y, (30,)), np.array([0.3]), sweep.Cleaning(Sizes(4, 0, range(1))))
    own, recipe = posed[0], problems.system_id(U[:30], y, 0.3, rows=4)
    for part in (lambda p: p.f(x), lambda p: p.g(p.A(x)), lambda p: p.start):
        np.testing.assert_allclose(part(own), part(recipe), rtol=1e-10)


@pytest.mark.parametrize("value", [-1, 0, 1, np.int8(3), 2.5, np.nan, np.inf, None, [1, 2]])
def test_settings_are_checked_as_the_solvers_check_them(value):
    def outcome(check, *arguments):
        try:
            return float(check(value, *arguments))
        except ValueError:
            return None

    assert outcome(as_whole, "rows", 1) == outcome(checks.integer, "rows", 1)
    assert outcome(as_mu) == outcome(checks.weight, "mu")
