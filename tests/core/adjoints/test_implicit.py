"""Implicit derivatives in hard places, and their failures."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record, with_gaps
from jaxnn import Problem, problems, solvers
from jaxnn import functions as fn

rng = np.random.default_rng(0)
A = rng.standard_normal((10, 6))
b = A[:, :2] @ [2, -1] + 0.3 * rng.standard_normal(10)
U, Y = random_record(30, order=2, outputs=1, inputs=1)


def assert_slope(function, rtol=1e-5):
    """Of a function of one number, at zero, in reverse mode."""
    both = jax.jit(jax.value_and_grad(function))
    np.testing.assert_allclose(both(0.0)[1], (both(1e-5)[0] - both(-1e-5)[0]) / 2e-5, rtol=rtol)


@pytest.mark.slow
def test_in_the_inputs_and_weights_of_a_record():
    du, dw = rng.standard_normal(U.shape), rng.standard_normal(Y.shape)

    def loss(t):
        problem = problems.system_id(U + t * du, with_gaps(Y, 0.2), 0.1, rows=4, weights=1 + t * dw)
        return jnp.sum((jaxnn.solve(problem, tol=1e-13).x - Y) ** 2)

    assert_slope(loss)


def test_of_the_dual_in_an_operators_own_entries():
    dA = rng.standard_normal(A.shape)
    assert_slope(
        lambda t: jaxnn.solve(problems.basis_pursuit((A + t * dA).T, b[:6]), tol=1e-13).dual[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "adjoint", [jaxnn.Implicit(), jaxnn.Unrolled()], ids=["implicit", "unrolled"]
)
def test_in_values_that_callables_close_over(adjoint):
    def loss(t):
        soft = lambda x, step: jnp.sign(x) * jnp.maximum(jnp.abs(x) - (0.5 + t) * step, 0)
        f = fn.Proximable(soft, lambda x: (0.5 + t) * jnp.abs(x).sum())
        g = fn.Smooth(lambda z: jnp.sum(jnp.logaddexp(z - b + t, b - z)))
        problem = Problem(f, g, lambda x: A @ x + t * x[0], start=np.zeros(6))
        sol = jaxnn.solve(problem, tol=1e-12, adjoint=adjoint)
        return jnp.sum(sol.x**2) + sol.objective

    assert_slope(loss)


def test_path_through_a_closure_over_mu():
    make = lambda mu: Problem(
        fn.L1(), fn.Smooth(lambda x: mu * jnp.sum((x - 3) ** 2)), start=np.zeros(1)
    )
    total = lambda mus: jaxnn.path(make, mus, tol=1e-10).x.sum()
    np.testing.assert_allclose(jax.grad(total)(np.array([1.0, 2.0])), [0.5, 0.125], rtol=1e-6)


def on_the_support(mu):
    """d‖x‖²/dμ of the lasso, in closed form."""
    x = np.asarray(jaxnn.solve(problems.lasso(A, b, mu), tol=1e-12).x)
    on = x != 0
    return -2 * x[on] @ np.linalg.solve(A[:, on].T @ A[:, on], np.sign(x[on]))


EVERY_SOLVER = [getattr(solvers, name)() for name in solvers.__all__ if name != "Solver"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", EVERY_SOLVER, ids=lambda solver: type(solver).__name__)
def test_does_not_depend_on_the_solver_or_the_adjoint(solver):
    is_slow = isinstance(solver, solvers.Subgradient)

    def slope(adjoint):
        options = {"tol": 1e-3 if is_slow else 1e-11, "adjoint": adjoint}
        loss = lambda mu: jnp.sum(jaxnn.solve(problems.lasso(A, b, mu), solver, **options).x ** 2)
        return float(jax.jit(jax.grad(loss))(3.0))

    expected = on_the_support(3.0)
    assert slope(jaxnn.Implicit()) == pytest.approx(expected, rel=1e-2 if is_slow else 1e-5)
    if isinstance(solver, solvers.ProximalNewton):
        with pytest.raises(ValueError, match="cannot be unrolled"):
            slope(jaxnn.Unrolled())
    elif not is_slow:
        assert slope(jaxnn.Unrolled()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_unrolled_differentiates_a_truncated_run_under_vmap_and_in_both_modes():
    solver = solvers.ProximalGradient(backtracking=False, step_size=0.03)

    def ours(mu):
        options = {"adjoint": jaxnn.Unrolled(), "max_steps": 20, "tol": 0, "throw": False}
        return jaxnn.solve(problems.lasso(A, b, mu), solver, **options).x

    def by_hand(mu):
        x = jnp.zeros(6)
        for _ in range(20):
            x = x - 0.03 * A.T @ (A @ x - b)
            x = jnp.sign(x) * jnp.maximum(jnp.abs(x) - 0.03 * mu, 0)
        return x

    mus = jnp.array([0.5, 3.0])
    expected = jax.jit(jax.vmap(jax.jacfwd(by_hand)))(mus)
    for jacobian in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(jax.jit(jax.vmap(jacobian(ours)))(mus), expected, atol=1e-12)


@pytest.mark.slow
def test_unrolled_through_the_nuclear_norm():
    def slope(adjoint):
        solve = lambda mu: jaxnn.solve(
            problems.system_id(U, Y, mu, rows=4), tol=1e-12, adjoint=adjoint
        )
        return jax.jit(jax.grad(lambda mu: jnp.sum(solve(mu).x ** 2)))(0.1)

    np.testing.assert_allclose(slope(jaxnn.Unrolled()), slope(jaxnn.Implicit()), rtol=1e-4)


@jax.jit
def completion_slopes(Y, mu, dY):
    solve = lambda Y, mu: jaxnn.solve(problems.matrix_completion(Y, mu)).x
    forward = jax.jvp(solve, (Y, mu), (dY, 0 * mu))[1]
    return forward, jax.vjp(solve, Y, mu)[1](dY)[0]  # the Jacobian of a prox is symmetric


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-5), (np.float32, 2e-3)])
@pytest.mark.parametrize("values", [[2, 2, 2], [3, 0, 0], [3, 0.5, 0.5], [0, 0, 0]])
def test_at_repeated_and_zero_singular_values_in_any_units(values, dtype, rtol):
    left, right = (np.linalg.qr(rng.standard_normal((size, 3)))[0] for size in (3, 5))
    matrix, direction = (left * values) @ right.T, rng.standard_normal((3, 5))

    def shrink(matrix):
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return (left * np.maximum(values - 1, 0)) @ right

    expected = (shrink(matrix + 1e-6 * direction) - shrink(matrix - 1e-6 * direction)) / 2e-6
    for scale in (1e-6, 1, 1e6):
        for found in completion_slopes(dtype(scale * matrix), dtype(scale), dtype(direction)):
            assert found.dtype == dtype
            np.testing.assert_allclose(found, expected, atol=rtol * np.linalg.norm(direction))


@pytest.mark.slow
def test_completions_in_float32_have_the_gradients_of_float64():
    draws = np.random.default_rng(1)
    X = draws.standard_normal((200, 10, 2)) @ draws.standard_normal((200, 2, 12))
    Y = np.where(draws.random(X.shape) < 0.8, X + 0.5 * draws.standard_normal(X.shape), np.nan)

    def error(weights, X, Y):
        problem = Problem(fn.NuclearNorm(), fn.SquaredError(Y, weights=weights))
        return jnp.sum((jaxnn.solve(problem).x - X) ** 2)

    gradients = jax.jit(jax.vmap(jax.grad(error), (None, 0, 0)))
    given = (np.geomspace(0.2, 5, 12), X, Y)
    found, expected = gradients(*map(np.float32, given)), gradients(*given)
    errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert errors.max() < 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("offset", [100, 1000])
def test_of_robust_pca_under_an_offset(offset):
    normal = np.random.default_rng(0).standard_normal
    truth = normal((12, 2)) @ normal((2, 9)) + offset
    seen = truth + 0.05 * normal(truth.shape) + 8 * (normal(truth.shape) > 1.6)

    def loss(mu, tol):
        low_rank = jaxnn.solve(problems.robust_pca(seen, mu), tol=tol, throw=False).x[0]
        return jnp.sum((low_rank - truth) ** 2)

    expected = (loss(0.37 + 1e-4, 1e-13) - loss(0.37 - 1e-4, 1e-13)) / 2e-4
    np.testing.assert_allclose(jax.grad(loss)(0.37, 1e-6), expected, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "plateau"), [([7.3, 7.3], 400), ([0, 1], 200)])
def test_a_plateau_in_float32_moves_as_its_mean(signal, plateau):
    first = lambda y: jaxnn.solve(problems.tv_denoise(y, 1.0)).x[0]
    slopes = jax.jit(jax.grad(first))(np.repeat(signal, 200).astype(np.float32))
    np.testing.assert_allclose(slopes, (np.arange(400) < plateau) / plateau, atol=0.03 / plateau)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "hidden", "cases"),
    [
        (problems.robust_pca, 0.0, [(0, 0.17)]),
        (problems.matrix_completion, 0.5, [(0, 0.03), (100, 1.0), (300, 1.0)]),
    ],
)
def test_of_a_nuclear_norm_in_float32(recipe, hidden, cases):
    random = np.random.default_rng(0)
    truth = random.standard_normal((40, 2)) @ random.standard_normal((2, 30))
    noise = 0.1 * random.standard_normal(truth.shape)
    noise[random.random(truth.shape) < hidden] = np.nan

    def loss(mu, truth, noise, tol=None):
        x = jaxnn.solve(recipe(truth + noise, mu), tol=tol).x
        return jnp.sum((jax.tree.leaves(x)[0] - truth) ** 2)

    slope, exact = jax.jit(jax.grad(loss)), jax.jit(lambda *given: loss(*given, 1e-11))
    for offset, mu in cases:
        low, high = (exact(mu + step, truth + offset, noise) for step in (-1e-5, 1e-5))
        found = slope(*map(np.float32, (mu, truth + offset, noise)))
        np.testing.assert_allclose(found, (high - low) / 2e-5, rtol=0.03)


@pytest.mark.slow
def test_float32_follows_float64_where_mu_nears_the_rounding_of_an_offset():
    """About one solve in eight ends at the limit of precision, and rounding decides which."""
    x_of = lambda Y: jaxnn.solve(problems.matrix_completion(Y, 0.3), throw=False).x
    slopes, errors = jax.jit(jax.grad(lambda Y, truth: jnp.sum((x_of(Y) - truth) ** 2))), []
    for seed in range(16):
        random = np.random.default_rng(seed)
        truth = random.standard_normal((14, 2)) @ random.standard_normal((2, 10)) + 1000
        is_seen = random.random(truth.shape) < 0.75
        Y = np.float32(np.where(is_seen, truth + 0.1 * random.standard_normal(truth.shape), np.nan))
        found, expected = slopes(Y, np.float32(truth)), slopes(np.float64(Y), truth)
        assert found.dtype == jnp.float32
        errors.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    assert np.sum(np.array(errors) < 0.01) >= 9
    assert not any(error >= 0.03 for error in errors[2:4])
    assert np.nanmax(errors) < 0.05


@pytest.mark.slow
def test_duplicate_columns_give_the_derivative_of_the_fit():
    def fit_slope(A):
        fit = lambda mu: A @ jaxnn.solve(problems.lasso(A, b, mu), tol=1e-12).x
        return jax.jit(jax.jacrev(fit))(3.0)

    np.testing.assert_allclose(fit_slope(np.c_[A, A[:, :2]]), fit_slope(A), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("field", ["x", "objective"])
def test_an_unconverged_solve_raises_or_gives_nan(field):
    def loss(mu, throw):
        return jnp.sum(
            getattr(jaxnn.solve(problems.lasso(A, b, mu), max_steps=2, throw=throw), field)
        )

    assert jnp.isnan(jax.grad(loss)(0.1, False))
    assert jnp.isnan(jax.jacfwd(loss)(0.1, False))
    with pytest.raises(Exception, match="ran out of steps"):
        eqx.filter_jit(jax.grad(loss))(jnp.asarray(0.1), True)


@pytest.mark.slow
def test_a_stalled_backward_solve_raises_or_gives_nan():
    def loss(mu, throw):
        options = {"adjoint": jaxnn.Implicit(max_steps=1), "throw": throw}
        return jnp.sum(jaxnn.solve(problems.lasso(A, b, mu), **options).x)

    assert jnp.isnan(jax.grad(loss)(0.1, False))
    with pytest.raises(Exception, match="derivative stalled"):
        eqx.filter_jit(jax.grad(loss))(jnp.asarray(0.1), True)
