"""A network's steps, penalties and start follow its input, and so must its gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnn import Problem, functions, learned, operators, problems, solvers
from jaxnn.linalg import lanczos, spectral
from tests.marks import sampled

rng = np.random.default_rng(0)
A = rng.standard_normal((12, 20))
b = A[:, :2] @ [1.0, -2.0] + 0.1 * rng.standard_normal(12)
Y = rng.standard_normal((9, 2)) @ rng.standard_normal((2, 7)) + 5 * (rng.random((9, 7)) < 0.1)
Y += 0.05 * np.random.default_rng(3).standard_normal(Y.shape)  # a norm has a kink at low rank
image = np.kron(rng.random((3, 3)), np.ones((3, 3))) + 0.1 * rng.standard_normal((9, 9))
u, y = rng.standard_normal((2, 40))


def with_gaps(x):
    return jnp.where(np.arange(x.size).reshape(x.shape) % 7 == 3, jnp.nan, x)


def blurred(kernel):
    blur = operators.Convolution(kernel, image.shape, mode="constant")
    return problems.tv_restore(blur, image, 0.05)


RECIPES = {
    "lasso": (lambda A: problems.lasso(A, b, 0.3), A),
    "robust PCA": (problems.robust_pca, Y),
    "TV": (lambda image: problems.tv_denoise(image, 0.1), image),
    "TV with holes": (lambda image: problems.tv_denoise(with_gaps(image), 0.1), image),
    "blur": (blurred, rng.random((3, 3))),
    "Hankel": (lambda y: problems.system_id(u, with_gaps(y), 0.3, rows=4), y),
    "least squares": (lambda A: Problem(functions.L1(0.3), functions.LeastSquares(A, b)), A),
    "zero target": (lambda c: problems.norm_approximation(A, c * (b > 0), 0.1), b),
}
SPLITTING = ["ADMM", "ChambollePock", "AugmentedLagrangian", "ProximalADMM", "DouglasRachford"]
CASES = [(recipe, name) for recipe in RECIPES for name in SPLITTING[:2]]
CASES += [("lasso", name) for name in [*SPLITTING[2:], "FISTA", "Subgradient", "Tseng"]]
CASES += [("least squares", "FISTA")]


def assert_matches_differences(function, x, rtol=1e-5):
    both = jax.jit(jax.value_and_grad(function))
    direction = np.random.default_rng(1).standard_normal(x.shape)
    expected = (both(x + 1e-6 * direction)[0] - both(x - 1e-6 * direction)[0]) / 2e-6
    np.testing.assert_allclose(np.sum(both(x)[1] * direction), expected, rtol=rtol)


@pytest.mark.parametrize("case", sampled(CASES), ids=" ".join)
def test_the_gradient_in_the_input_is_exact(case):
    (make, x), solver = RECIPES[case[0]], getattr(solvers, case[1])()
    net = learned.unroll(solver, make, 4)
    # With holes, ADMM's x-update is solved to a thousandth, and differentiated as if exact.
    rtol = 1e-3 if case == ("TV with holes", "ADMM") else 1e-5
    assert_matches_differences(lambda x: jnp.sin(jax.tree.leaves(net(x))[0] + 1).sum(), x, rtol)


@pytest.mark.parametrize("name", sampled(["AugmentedLagrangian", "ProximalPoint", "ProximalADMM"]))
def test_a_learned_matrix_moves_the_bound_on_its_norm(name):
    make = lambda b, A: problems.norm_approximation(A, b, 0.1)
    solver = getattr(solvers, name)(**{"linearise": True} if name == "ProximalADMM" else {})
    net = learned.unroll(solver, make, 4, learn={"A": A})
    moved = lambda by: type(net)(net.parameters | {"A.0": by}, 4, solver, make, net.marks)
    assert_matches_differences(lambda by: jnp.sin(moved(by)(b) + 1).sum(), net.parameters["A.0"])


@pytest.mark.parametrize("norm", [spectral.spectral_norm, lanczos.nuclear_norm])
@pytest.mark.parametrize("phase", [0, 1j])
def test_estimates_of_norms_have_derivatives(norm, phase):
    real, other = np.random.default_rng(2).standard_normal((2, 40, 30))
    assert_matches_differences(lambda x: norm(x + phase * other), real)


@pytest.mark.parametrize("matrix", [np.zeros((20, 20)), np.ones((20, 20)), np.eye(20)])
def test_those_derivatives_are_finite_at_repeated_values(matrix):
    total = lambda x: spectral.spectral_norm(x) + lanczos.nuclear_norm(x)
    assert np.isfinite(jax.jit(jax.grad(total))(matrix)).all()


def test_the_norm_of_an_operator_follows_a_value_that_it_closes_over():
    norm = lambda c: operators.Linear(lambda x: c * (A @ x), jnp.zeros(20)).norm_bound()
    value, slope = jax.jit(jax.value_and_grad(norm))(2.0)
    np.testing.assert_allclose(slope, value / 2)
