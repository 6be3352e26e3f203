"""How a problem is spelt decides neither its route, nor its answer, nor its work."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxnn
from benchmarks.records import random_record, with_gaps
from jaxnn import Problem, problems
from jaxnn import functions as fn
from jaxnn import operators as op
from jaxnn.solvers._routes import long_record
from tests.marks import slow_unless

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 600))
b = A[:, :4] @ [3, -2, 2, 1] + 0.1 * rng.standard_normal(40)
Y = rng.standard_normal((300, 3)) @ rng.standard_normal((3, 300))
GAPS = np.where(rng.random(Y.shape) < 0.5, Y, np.nan)
SPIKED = Y[:20, :20] + 10 * (rng.random((20, 20)) < 0.05)
IMAGE = np.kron(rng.random((4, 4)), np.ones((32, 32))) + 0.1 * rng.standard_normal((128, 128))
u, y = random_record(120, order=3, outputs=1, inputs=1)
H, D = op.Hankel(y.shape, 8), op.FiniteDifference(IMAGE.shape)


class OwnL1(fn.Function):
    """The first entry is free, which no parameter tells."""

    weight: jax.Array
    traits = fn.Traits(separable=True)

    def value(self, x):
        return self.weight * jnp.sum(jnp.abs(x[1:]))

    def prox(self, x, step):
        level = (step * self.weight + jnp.zeros_like(x)).at[0].set(0)
        return x - jnp.clip(x, -level, level)


def two_norms(weight):
    return fn.SeparableSum((weight * fn.NuclearNorm(), 0.2 * weight * fn.L1()))


def sum_of_two(f, g):
    return Problem(f, g, op.BlockRow(op.Identity(), op.Identity()), start=(0 * SPIKED,) * 2)


# route: the recipe, and the same problem by hand
SPELLINGS = {
    "table": (
        lambda: problems.lasso(A, b, 4.0),
        lambda: Problem(4 * fn.L1(), fn.SquaredError(b), A),
        lambda: Problem(2 * (2 * fn.L1()), 0.5 * fn.SquaredError(b, 2.0), A),
        lambda: Problem(fn.L1(4.0), fn.Shifted(fn.SquaredError(), b), 2 * op.Dense(A / 2)),
        lambda: Problem(fn.L1(4.0), fn.LeastSquares(A, b)),
        lambda: Problem(4 * fn.LeastSquares(A / 2, b / 2), 4 * fn.L1()),
    ),
    "linear programme": (
        lambda: problems.quantile_regression(A[:, :8], b, 1.0, intercept=False),
        lambda: Problem(2 * fn.L1(0.5), 2 * fn.Pinball(b, 0.5, 0.5), A[:, :8]),
    ),
    "sparse remainder": (
        lambda: problems.robust_pca(SPIKED, 0.2),
        lambda: sum_of_two(two_norms(1), fn.Equal(SPIKED)),
        lambda: sum_of_two(2 * two_norms(0.5), 3 * fn.Shifted(fn.Equal(), SPIKED)),
    ),
    "large matrix": (
        lambda: problems.matrix_completion(GAPS, 3.0),
        lambda: Problem(3 * fn.NuclearNorm(), 2 * fn.SquaredError(GAPS, 0.5)),
        lambda: Problem(fn.SquaredError(GAPS), 3 * fn.NuclearNorm()),
    ),
    "large image": (
        lambda: problems.tv_denoise(IMAGE, 0.1),
        lambda: Problem(2 * fn.SquaredError(IMAGE, 0.5), 0.1 * fn.L1(), D),
    ),
    "Hankel": (
        lambda: problems.system_id(u, y, 0.5, rows=8),
        lambda: Problem(2 * fn.SquaredError(y, 0.5), 0.5 * fn.NuclearNorm(ignore=H(u)), H),
    ),
}
BY_HAND = [(name, index) for name, own in SPELLINGS.items() for index in range(1, len(own))]


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_takes_the_recipes_route(name):
    assert {jaxnn.route(make(), solves=8).name for make in SPELLINGS[name]} == {name}


@pytest.mark.parametrize(
    ("name", "index"),
    [pytest.param(*case, marks=slow_unless(case == ("table", 5))) for case in BY_HAND],
)
def test_every_spelling_has_the_recipes_answer_for_its_work(name, index):
    problem = SPELLINGS[name][index]()
    expected, found = jaxnn.solve(SPELLINGS[name][0]()), jaxnn.solve(problem)
    assert found.objective == pytest.approx(float(expected.objective), rel=2e-6)
    assert found.steps <= 1.2 * expected.steps + 1
    # The dual is that of the problem as it was written.
    image = problem.A(found.x)
    np.testing.assert_allclose(problem.g.prox(image + found.dual, 1.0), image, atol=2e-2)


def test_a_route_says_why_and_falls_back_on_the_general_solvers():
    narrow = jaxnn.route(problems.lasso(A[:, :50], b, 1.0))
    assert str(narrow) == f"tall table: {narrow.reason}"
    assert jaxnn.route(problems.lasso(scipy.sparse.csr_array(A), b, 1.0)).name == "sparse table"
    free = jaxnn.route(problems.lasso(op.Dense(A) @ op.Diagonal(np.ones(600)), b, 1.0))
    assert free.name == "gradient"
    assert isinstance(free.solver, jaxnn.solvers.FISTA)
    assert jaxnn.route(problems.system_id(None, y, 0.5, rows=8)).name == "splitting"
    assert jaxnn.route(problems.tv_denoise(IMAGE.ravel(), 0.1)).name == "splitting"


def test_only_a_grid_repays_the_set_up_on_a_middling_record():
    problem = problems.system_id(*random_record(1400, order=3, outputs=1, inputs=1), 0.5, rows=40)
    assert [jaxnn.route(problem, solves=n).name for n in (1, 32)] == ["splitting", "Hankel"]


@pytest.mark.slow
def test_a_hankel_solve_with_gaps_matches_plain_admm_in_fewer_steps():
    u, y = random_record(300, order=4, outputs=2, inputs=2)
    make = lambda mu: problems.system_id(u, with_gaps(y, 0.25), mu, rows=14)
    assert jaxnn.route(make(1.0)).name == "Hankel"
    shares = []
    for mu in (1e-4, 0.003, 0.03, 0.3, 3.0):
        plain, found = (jaxnn.solve(make(mu), own) for own in (jaxnn.solvers.ADMM(), None))
        assert found.objective == pytest.approx(float(plain.objective), rel=2e-6)
        shares.append(found.steps / plain.steps)
    assert np.exp(np.mean(np.log(shares))) < 0.7


@pytest.mark.slow
def test_a_hankel_solve_comes_to_rest_where_the_inputs_explain_the_outputs():
    for gaps, mu in [(0, 1e-4), (0, 1.0), (0, 1e4), (0.2, 1.0)]:
        problem = problems.system_id(u, with_gaps(2 * u, gaps), mu, rows=8)
        np.testing.assert_allclose(jaxnn.solve(problem, max_steps=1000).x, 2 * u, atol=1e-10)


@pytest.mark.slow
def test_a_long_record_in_pieces_matches_plain_admm():
    problem = problems.system_id(*random_record(16_500, order=2, outputs=2, inputs=1), 2.0, rows=5)
    solver = long_record.find(problem, 1).solver
    plain, found = (jaxnn.solve(problem, own) for own in (jaxnn.solvers.ADMM(), solver))
    assert found.objective == pytest.approx(float(plain.objective), rel=2e-6)
    np.testing.assert_allclose(found.dual, plain.dual, atol=1e-4)
    wider = problems.system_id(*random_record(16_500, order=2, outputs=1, inputs=1), 2.0, rows=20)
    assert jaxnn.route(wider).name == "long record"


@pytest.mark.slow
def test_a_users_sum_over_entries_gets_working_sets():
    own = Problem(OwnL1(jnp.asarray(4.0)), fn.SquaredError(b), A)
    assert jaxnn.route(own).name == "wide table"
    expected = jaxnn.solve(problems.lasso(A, b, np.r_[0, np.full(599, 4.0)]), tol=1e-10)
    np.testing.assert_allclose(jaxnn.solve(own).x, expected.x, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "penalty", [fn.ElasticNet(4.0, 1.0), fn.NonNegative(), fn.Bounded(fn.L1(4.0), -1.0, 1.0)]
)
def test_working_sets_agree_with_admm_on_other_sums(penalty):
    problem = Problem(penalty, fn.SquaredError(np.r_[b, -1]), np.r_[A, np.ones((1, 600))])
    assert jaxnn.route(problem).name in ("table", "wide table")
    expected = jaxnn.solve(problem, jaxnn.solvers.ADMM())
    assert jaxnn.solve(problem).objective == pytest.approx(float(expected.objective), rel=1e-5)


@pytest.mark.slow
def test_a_folded_weight_keeps_its_derivative_and_its_check():
    def loss(weight):
        problem = Problem(weight * fn.LeastSquares(A[:, :30], b), fn.L1(4.0))
        return jnp.sum(jaxnn.solve(problem, tol=1e-12).x ** 2)

    np.testing.assert_allclose(jax.grad(loss)(1.0), (loss(1.0001) - loss(0.9999)) / 2e-4, rtol=1e-5)
    make = lambda weight: Problem(weight * fn.L1(), fn.SquaredError(b), A[:, :30])
    statuses = jax.vmap(lambda weight: jaxnn.solve(make(weight), throw=False).status)
    assert statuses(np.array([1.0, -1.0])).tolist() == [0, jaxnn.Status.INVALID_INPUT]


@pytest.mark.slow
def test_two_conjugate_methods_give_a_users_function_a_certificate():
    class Absolute(fn.Function):
        def value(self, x):
            return jnp.sum(jnp.abs(x))

        def prox(self, x, step):
            return x - jnp.clip(x, -step, step)

        def conjugate_value(self, y):
            return jnp.zeros((), y.dtype)

        def conjugate_project(self, y):
            return jnp.clip(y, -1, 1)

    assert Absolute().traits == fn.Traits(closed_conjugate=True)
    found = jaxnn.solve(Problem(Absolute(), fn.SquaredError(b), A[:, :30]), tol=1e-3)
    best = jaxnn.solve(problems.lasso(A[:, :30], b, 1.0), tol=1e-12).objective
    assert 0 <= found.objective / best - 1 <= found.gap <= 1e-3
