import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import jaxnn
from benchmarks.baseline import hankel
from benchmarks.recipes import instances
from benchmarks.records import random_record, with_gaps
from jaxnn import problems, solvers
from tests.marks import slow_unless

# For each of μ = 0.01, 0.1, 1 and 10, with 42 block rows: the rank and error of Table 4.4 in
# Fazel et al. (2013), and the objective at a relative gap of 1e-6.
TABLE = {
    ("cd_player", 513): [
        (35, 0.32, 0.4598068), (23, 1.6, 2.690486), (5, 2.8, 4.481805), (3, 3.2, 5.573322)],
    ("stirred_tank", 1876): [
        (6, 0.27, 57.14033), (6, 2.0, 569.1487), (3, 14, 5579.497), (1, 65, 52896.23)],
    ("hair_dryer", 251): [
        (19, 0.30, 0.537525), (6, 0.99, 4.148532), (3, 2.6, 33.6606), (1, 12, 205.4517)],
    ("heat_exchanger", 1001): [
        (2, 0.40, 44.98019), (2, 3.4, 443.3837), (2, 11, 4281.123), (1, 60, 40687.16)],
    ("wall", 421): [
        (42, 0.38, 0.7789336), (10, 2.0, 3.619592), (3, 2.8, 14.83194), (1, 7.1, 79.98226)],
    ("winding", 626): [
        (79, 0.49, 2.038661), (49, 3.3, 13.12516), (5, 5.8, 45.9135), (2, 14, 217.5912)],
    ("glass_furnace", 312): [
        (100, 0.59, 3.350418), (37, 3.4, 24.44951), (8, 8.5, 141.7193), (2, 28, 450.0216)],
    ("industrial_dryer", 217): [
        (38, 0.27, 1.433488), (23, 1.8, 12.24181), (11, 6.9, 66.9179), (2, 16, 248.6827)],
}  # fmt: skip

U, Y = random_record(40, order=2, outputs=2, inputs=1)


LONG = ("cd_player", "glass_furnace", "industrial_dryer", "stirred_tank", "winding")


@pytest.mark.parametrize(
    ("name", "samples"),
    [pytest.param(*key, marks=slow_unless(key[0] not in LONG)) for key in TABLE],
)
def test_published_solutions(record, name, samples):
    u, y = record(name, samples)
    basis = np.linalg.qr(hankel(u, 42).T)[0]

    def singular_values(x):
        matrix = hankel(np.asarray(x), 42)
        return np.linalg.svd(matrix - matrix @ basis @ basis.T, compute_uv=False)

    for mu, (rank, error, optimum) in zip(
        (0.01, 0.1, 1.0, 10.0), TABLE[name, samples], strict=True
    ):
        problem = problems.system_id(u, y, mu, rows=42)
        sol = jaxnn.solve(problem, tol=1e-4)
        objective = 0.5 * np.sum((y - np.asarray(sol.x)) ** 2) + mu * singular_values(sol.x).sum()
        assert float(sol.objective) == pytest.approx(objective, rel=1e-9)
        assert objective == pytest.approx(optimum, rel=2e-4)
        assert sol.gap >= objective / optimum - 1 - 2e-7  # the table has seven digits
        if (name, mu) != ("cd_player", 10):  # many thousands of steps
            sol = jaxnn.solve(problem, tol=1e-6)
        values = singular_values(sol.x)
        assert abs(np.sum(values > 0.005 * values[0]) - rank) <= 1
        assert np.linalg.norm(sol.x - y) == pytest.approx(error, rel=0.05)


def cvxpy_optimum(u, y, mu, rows, weights):
    x, columns = cp.Variable(y.shape), len(y) - rows + 1
    matrix = cp.vstack([x[i : i + columns].T for i in range(rows)])
    misfit = cp.multiply(np.sqrt(weights * ~np.isnan(y)), x - np.nan_to_num(y))
    penalty = cp.normNuc(matrix @ scipy.linalg.null_space(hankel(u, rows)))
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(misfit) + mu * penalty))
    return problem.solve("SCS", eps=1e-10)


@pytest.mark.parametrize("u", [U, np.ones_like(U), np.zeros_like(U)], ids=["rich", "flat", "zero"])
def test_gaps_and_weights_match_cvxpy_and_the_gap_is_a_bound(u):
    y, weights = with_gaps(Y, 0.3), np.random.default_rng(0).uniform(0.5, 2, Y.shape)
    optimum = cvxpy_optimum(u, y, 0.2, 4, weights)
    problem = problems.system_id(u, y, 0.2, rows=4, weights=weights)
    sol = jaxnn.solve(problem, tol=1e-7, history=True, max_steps=2000)
    assert float(sol.objective) == pytest.approx(optimum, rel=1e-6)
    taken = slice(int(sol.steps))
    assert np.all(sol.history.gap[taken] >= sol.history.objective[taken] / optimum - 1 - 1e-7)


@pytest.mark.slow
def test_fista_on_the_dual_agrees_with_admm():
    problem = problems.system_id(U, Y, 0.2, rows=4)
    fista, admm = (jaxnn.solve(problem, s, tol=1e-9) for s in (solvers.FISTA(), solvers.ADMM()))
    np.testing.assert_allclose(fista.x, admm.x, atol=1e-4)
    with pytest.raises(ValueError, match="missing samples.*ADMM"):
        jaxnn.solve(problems.system_id(U, with_gaps(Y, 0.3), 0.2, rows=4), solvers.FISTA())


@pytest.mark.slow
def test_one_channel_lists_and_float32():
    sol = jaxnn.solve(problems.system_id(U[:, 0].tolist(), Y[:, 0].tolist(), 0.2, rows=4))
    single = jaxnn.solve(problems.system_id(U, Y[:, 0].astype(np.float32), 0.2, rows=4))
    assert sol.x.shape == (40,)
    assert single.x.dtype == single.objective.dtype == jnp.float32
    assert abs(single.objective / sol.objective - 1) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "samples", "rows"),
    [
        ("hair_dryer", 251, [(0.1, 0.092156161, 0.91601), (1.0, 1.3052743, 1.58897)]),
        ("cd_player", 201, [(0.1, 0.10191868, 0.91743), (1.0, 0.38435973, 0.1052)]),
    ],
)
def test_hypergradients_match_long_run_finite_differences(record, name, samples, rows):
    u, y = record(name, samples)
    gappy = y.copy()
    gappy[2::5] = np.nan

    @jax.jit
    @jax.value_and_grad
    def loss(mu):
        x = jaxnn.solve(problems.system_id(u, gappy, mu, rows=16)).x
        return 0.5 * jnp.sum((x - y)[2::5] ** 2)

    for mu, *expected in rows:
        assert list(map(float, loss(mu))) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": U[1:]}, "`u` has 39 samples and `y` has 40"),
        ({"u": U * np.nan}, "`u` holds NaN"),
        ({"y": Y * np.inf}, "`y` holds an infinity"),
        ({"y": Y * [1, np.nan]}, "Channel 1 of `y` has no samples"),
        ({"y": ["a"] * 40}, "`y` must be"),
        ({"mu": -1}, "`mu` is negative"),
        ({"mu": [1, 2]}, "jaxnn.path"),
        ({"rows": 21}, "`rows` is 21.*at most 20"),
        ({"rows": 2.5}, "`rows` must be"),
        ({"weights": np.ones(3)}, "`weights` has shape"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        problems.system_id(**{"u": U, "y": Y, "mu": 1, "rows": 4} | change)


@pytest.mark.slow
def test_float32_converges_through_gaps():
    """A penalty that is too large drowns the dual in rounding, and the gap stalls."""
    make, y, mu, _ = instances(size=3, seed=1)["system_id"]
    assert jaxnn.solve(make(y.astype(np.float32), mu)).steps < 500


def raw_record(is_step, offsets, dtype):
    noise, u = np.random.default_rng(0).standard_normal((2, 300))
    u = 1.0 * (np.arange(300) > 30) if is_step else u
    y = scipy.signal.lfilter([0, 0.5, 0.2], [1, -1.2, 0.6], u) + (0.01 if is_step else 0.1) * noise
    return (u + offsets[0]).astype(dtype), (y + offsets[1]).astype(dtype)


@pytest.mark.slow
@pytest.mark.parametrize("mu", [0.01, 1.0, 10.0])
@pytest.mark.parametrize(("is_step", "offsets"), [(True, (0, 0)), (False, (50, 100))])
def test_float32_is_certified_where_the_ignored_part_dwarfs_the_rest(is_step, offsets, mu):
    u, y = raw_record(is_step, offsets, np.float32)
    sol = jaxnn.solve(problems.system_id(u, y, mu, rows=15))
    double = problems.system_id(u.astype(float), y.astype(float), mu, rows=15)
    x = sol.x.astype(float)
    reached = double.f.value(x) + double.g.value(double.A(x))
    assert sol.steps < 300
    np.testing.assert_allclose(reached, jaxnn.solve(double).objective, rtol=1.2e-4)


@pytest.mark.slow
def test_a_large_offset_is_solved_in_float64_and_soon_given_up_in_float32():
    u, y = raw_record(False, (1e5, 1e6), float)
    assert jaxnn.solve(problems.system_id(u, y, 1.0, rows=15)).steps < 300
    u, y = raw_record(False, (1000, 1000), np.float32)
    sol = jaxnn.solve(problems.system_id(u, y, 10.0, rows=15), throw=False)
    assert sol.status == jaxnn.Status.PRECISION_LIMIT
    assert sol.steps < 4000


@pytest.mark.slow
def test_experiments_huber_and_bounds_match_cvxpy():
    u, y = np.random.default_rng(0).standard_normal((2, 40))
    x, starts = cp.Variable(40), np.r_[0:23, 25:38]
    H = lambda signal: [signal[starts + row] for row in range(3)]
    G = cp.vstack(H(x)) @ scipy.linalg.null_space(np.array(H(u)))
    loss = cp.sum(cp.huber(x - y, 0.7)) / 2
    best = cp.Problem(cp.Minimize(loss + 0.5 * cp.normNuc(G)), [x <= 0.6]).solve(cp.CLARABEL)
    problem = problems.system_id(u, y, 0.5, rows=3, lengths=[25, 15], huber=0.7, bounds=(None, 0.6))
    assert jaxnn.solve(problem, tol=1e-6).objective == pytest.approx(best, rel=1e-5)


def test_a_start_lets_a_channel_be_empty():
    y = np.column_stack([np.arange(20.0), np.full(20, np.nan)])
    problem = problems.system_id(None, y, 0.1, rows=3, start=np.nan_to_num(y))
    np.testing.assert_array_equal(problem.start, np.nan_to_num(y))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lengths": [10, 9]}, "add up to 19"),
        ({"lengths": [21, -1]}, "`lengths` must be"),
        ({"huber": -1}, "`huber` is negative"),
        ({"start": np.zeros(3)}, "`start` has shape"),
        ({"sides": jaxnn.operators.Weights()}, "Pass None for `u`"),
    ],
)
def test_unusable_structure_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        problems.system_id(np.arange(20.0), np.ones(20), 0.1, rows=3, **change)


@pytest.mark.slow
def test_a_dual_that_cannot_move_has_a_zero_derivative():
    u, y = np.random.default_rng(0).standard_normal((2, 40))
    total = lambda y: jaxnn.solve(problems.system_id(u, y, 0.0, rows=4)).dual.sum()
    np.testing.assert_array_equal(jax.grad(total)(y), 0)
