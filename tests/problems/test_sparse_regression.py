"""Each loss with each convex penalty, against CVXPY and finite differences."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

import jaxnn
from jaxnn import functions, operators, problems
from tests.marks import sampled, slow_unless
from tests.problems.regressions import (
    FEATURES,
    GROUPS,
    PLAIN,
    RAW,
    ROWS,
    TARGETS,
    WEIGHTS,
    options,
    oracle,
    targets,
)

PENALTIES = ("l1", "elastic_net", "group", "sparse_group", "multi_task")
PAIRS = list(itertools.product(TARGETS, PENALTIES))
# Each loss and each penalty occurs once in these.
POSITIVE = PAIRS[::6]
SPARSE = [("multinomial", "l1"), ("poisson", "elastic_net"), ("squared", "multi_task")]
Y, LABELS = TARGETS["squared"][:, 0], TARGETS["multinomial"].argmax(axis=1)


def predictions(fit, loss):
    """Adding a constant to the scores of every class changes nothing."""
    return fit - fit.mean(axis=1, keepdims=True) if loss == "multinomial" else fit


def check_pair(loss, penalty, positive=False, is_sparse=False):
    y, chosen = targets(loss, penalty), options(loss, penalty) | {"positive": positive}
    as_given = (lambda A: BCOO.fromdense(A, nse=A.size)) if is_sparse else jnp.asarray

    def score(mu, A, weights):
        problem = problems.sparse_regression(A, y, mu, weights=weights, **chosen)
        assert type(problem.A) is (operators.Sparse if is_sparse else operators.Dense)
        # A sparse table is not centred, so its offsets add to the rounding.
        sol = jaxnn.solve(problem, tol=1e-9 if is_sparse else 1e-10)
        fit = predictions(problem.A(sol.x), loss)
        return jnp.sum(fit * np.cos(np.arange(y.size)).reshape(y.shape)), (sol, fit)

    run = jax.jit(jax.value_and_grad(score, has_aux=True))
    count = 3 if "group" in penalty else FEATURES
    even, uneven = np.full(count, 2.0), np.array([1, 0, np.inf, 3, 0, 0.5])[:count]
    for A, mu in [(PLAIN, even), (RAW, even), (RAW, uneven)]:
        (_, (sol, fit)), slope = run(mu, as_given(A), WEIGHTS)
        least, expected = oracle(A, y, mu, weights=WEIGHTS, **chosen)
        assert sol.objective == pytest.approx(least, rel=1e-7)
        assert_allclose(fit, predictions(expected.reshape(y.shape), loss), atol=2e-3)
        assert sol.x.shape == (FEATURES + 1, *y.shape[1:])
        assert not positive or sol.x[:-1].min() >= 0
        move = 1e-3 * np.where(mu == np.inf, 0, mu) * np.linspace(0.5, 1.5, count)
        ahead, behind = (run(mu + side * move, as_given(A), WEIGHTS)[0][0] for side in (1, -1))
        assert slope @ move == pytest.approx(float(ahead - behind) / 2, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [pytest.param(*pair, marks=slow_unless(pair == ("poisson", "l1"))) for pair in PAIRS],
)
def test_each_pair_and_its_hypergradient(loss, penalty):
    check_pair(loss, penalty)


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "penalty"), POSITIVE)
def test_positive_coefficients(loss, penalty):
    check_pair(loss, penalty, positive=True)


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "penalty"), SPARSE)
def test_a_sparse_table(loss, penalty):
    check_pair(loss, penalty, is_sparse=True)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["huber", "poisson", "multinomial"])
def test_gaps_without_an_intercept_and_derivatives_in_every_argument(loss):
    y = targets(loss, "multi_task").copy()
    y[5], y[8, 1] = np.nan, np.nan
    # A class cannot be missing alone.
    known = np.where(np.isnan(y.sum(axis=1, keepdims=True)), np.nan, y)
    chosen = options(loss, "elastic_net") | {"intercept": False, "weights": WEIGHTS + 0.1}

    def solve(t):
        moved = {name: chosen[name] * (1 + t) for name in chosen.keys() & {"l1_ratio", "delta"}}
        moved["weights"] = chosen["weights"] ** (1 + t)
        seen = np.nan_to_num(y) * (1 + t * (loss != "multinomial")) + 0 * y
        problem = problems.sparse_regression(PLAIN + t, seen, 2 + t, **chosen | moved)
        sol = jaxnn.solve(problem, tol=1e-12)
        return jnp.sum(sol.x**2), sol.objective

    run = jax.jit(jax.value_and_grad(solve, has_aux=True))
    (_, objective), slope = run(0.0)
    least = oracle(PLAIN, known if loss == "multinomial" else y, 2.0, **chosen)[0]
    assert objective == pytest.approx(least, rel=1e-7)
    assert slope == pytest.approx(float(run(1e-4)[0][0] - run(-1e-4)[0][0]) / 2e-4, rel=1e-3)


@pytest.mark.slow
def test_the_gap_is_a_bound_for_positive_coefficients_without_a_penalty():
    # A small slope along the difference of two near twins hides a large fall.
    signal = Y + np.cos(np.arange(ROWS))
    A = np.column_stack([-PLAIN[:, 0], PLAIN[:, 0] + 1e-5 * signal])
    fit = np.column_stack([PLAIN[:, 0], signal, np.ones(ROWS)])
    least = np.linalg.lstsq(fit, Y)[1][0] / 2
    problem = problems.sparse_regression(A, Y, 0.0, positive=True)
    sol = jaxnn.solve(problem, jaxnn.solvers.FISTA(), tol=1e-3, max_steps=50, throw=False)
    assert sol.objective - least <= 1.001 * sol.gap * least


@pytest.mark.slow
@pytest.mark.parametrize("table", [np.asarray, scipy.sparse.csr_array])
def test_quantile_regression(table):
    make = lambda mu, q: problems.quantile_regression(
        table(RAW), Y, mu, quantile=q, weights=WEIGHTS
    )
    solve = jax.jit(lambda mu, q: jaxnn.solve(make(mu, q)))
    for mu, quantile in [(0.0, 0.5), (1.0, 0.1), (3.0, 0.8)]:
        least = oracle(RAW, Y, mu, loss="pinball", quantile=quantile, weights=WEIGHTS)[0]
        assert solve(mu, quantile).objective == pytest.approx(least, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "penalty"), POSITIVE)
def test_single_precision_is_kept_under_strict_promotion(loss, penalty):
    single = lambda array: array.astype(np.float32)
    chosen = options(loss, penalty) | {"weights": WEIGHTS, "positive": True}
    y = LABELS if loss == "multinomial" else single(targets(loss, penalty))
    solve = lambda mu: jaxnn.solve(problems.sparse_regression(single(PLAIN), y, mu, **chosen))
    with jax.numpy_dtype_promotion("strict"):
        sols = jax.eval_shape(jax.vmap(solve), np.ones(2))
    assert sols.x.dtype == sols.objective.dtype == np.float32


TABLES = {
    "list": lambda A: A.tolist(),
    "Fortran order": np.asfortranarray,
    "DataFrame": pd.DataFrame,
    "JAX": jnp.asarray,
    "Dense": operators.Dense,
    "CSR": scipy.sparse.csr_matrix,
    "CSC": scipy.sparse.csc_array,
    "COO": scipy.sparse.coo_array,
    "padded BCOO": lambda A: BCOO.fromdense(A, nse=A.size),
    "Sparse": lambda A: operators.Sparse(scipy.sparse.coo_array(A)),
}


@pytest.mark.parametrize("kind", sampled(TABLES, every=3))
def test_any_table_gains_a_last_column_of_ones(kind):
    for intercept in (True, False):
        A = problems.sparse_regression(TABLES[kind](PLAIN), Y, 1.0, intercept=intercept).A
        full = np.column_stack([PLAIN, np.ones((ROWS, int(intercept)))])
        x = np.arange(1.0, full.shape[1] + 1)
        assert_allclose(A(x), full @ x, atol=1e-12)
        is_sparse = kind.endswith(("CSR", "CSC", "COO", "Sparse"))
        assert type(A) is (operators.Sparse if is_sparse else operators.Dense)
        if kind in ("CSR", "CSC", "COO"):
            assert np.all(np.diff(A.columns) >= 0)


def test_a_vast_sparse_table_stays_sparse_and_the_given_one_is_not_shared():
    A = scipy.sparse.eye_array(10**6, format="csr")
    assert problems.sparse_regression(A, np.ones(10**6), 1.0).A.values.size == 2 * 10**6
    given = PLAIN.copy()
    problem = problems.sparse_regression(given, Y, 1.0, intercept=False)
    given[:] = 0
    assert_allclose(problem.A.matrix, PLAIN)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "kind"), [("mcp", functions.MCP), ("scad", functions.SCAD)])
def test_a_tapered_penalty_leaves_out_the_intercept(penalty, kind):
    x, mu = np.array([0.2, 1, 2, 5, 0, 9, -4]), np.array([1, 1, 0.7, 1, np.inf, 0])
    for given in ({}, {"gamma": 2.5}):
        problem = problems.sparse_regression(PLAIN, Y, mu, penalty=penalty, positive=True, **given)
        assert not problem.f.traits.convex
        assert problem.f(x) == pytest.approx(float(kind(mu, **given)(x[:-1])))
    assert problem.f(-x) == np.inf


@pytest.mark.slow
def test_other_spellings_give_the_same_objective():
    x = np.random.default_rng(0).normal(size=(FEATURES + 1, 3))
    mu, hot = np.array([1.0, 2, 3]), TARGETS["multinomial"]
    make = lambda y, groups: problems.sparse_regression(
        PLAIN, y, mu, loss="multinomial", penalty="sparse_group", groups=groups
    )
    expected = float(jax.jit(lambda: make(hot, GROUPS)(x))())
    assert jax.jit(lambda: make(LABELS, [[1, 2], [3, 5], [0, 4]])(x))() == pytest.approx(expected)
    assert jax.jit(lambda *given: make(*given)(x))(hot, GROUPS) == pytest.approx(expected)


def test_an_infinite_mu_excludes_whatever_the_mix():
    mu = np.array([np.inf, 1, 1, 1, 1, 1])
    for l1_ratio in (0.0, 1.0):
        f = problems.sparse_regression(PLAIN, Y, mu, penalty="elastic_net", l1_ratio=l1_ratio).f
        assert_allclose(f.prox(np.full(FEATURES + 1, 2.0), 1.0), [0, 1, 1, 1, 1, 1, 2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A", "y", "mu", "weights", "l1_ratio"])
def test_a_bad_traced_value_fails_the_solve(name):
    given = {"A": PLAIN, "y": TARGETS["poisson"][:, 0], "mu": 1.0, "weights": WEIGHTS}
    given |= {"l1_ratio": 0.5}
    make = lambda bad: problems.sparse_regression(
        loss="poisson", penalty="elastic_net", **given | {name: bad}
    )
    bad = np.nan * PLAIN if name == "A" else -given[name]
    sol = jax.jit(lambda bad: jaxnn.solve(make(bad), throw=False))(bad)
    assert sol.status == jaxnn.Status.INVALID_INPUT


GAP = np.where(np.arange(PLAIN.size).reshape(PLAIN.shape) == 14, np.nan, PLAIN)
BAD = [
    ({"A": GAP}, "NaN.*row 2 of column 2"),
    ({"A": scipy.sparse.csr_array(GAP)}, "`A` holds NaN"),
    ({"A": Y}, "column for each feature"),
    ({"A": 1j * PLAIN}, "`A` must be real"),
    ({"A": operators.Identity()}, "dense or sparse matrix"),
    ({"y": Y[1:]}, "`y` has shape .59,., but `A` has 60 rows"),
    ({"y": np.inf * Y}, "`y` holds an infinity"),
    ({"y": np.nan * Y}, "nothing to fit"),
    ({"mu": -1}, "`mu` is negative"),
    ({"mu": np.ones(7)}, "one for each feature: 6"),
    ({"weights": -WEIGHTS}, "`weights` is negative"),
    ({"weights": WEIGHTS[1:]}, "`weights` has shape"),
    ({"weights": 0 * WEIGHTS}, "nothing to fit"),
    ({"loss": "hinge"}, "`loss` must be one of"),
    ({"penalty": "l0"}, "`penalty` must be one of"),
    ({"loss": "poisson"}, "negative counts"),
    ({"loss": "poisson", "y": 0 * Y}, "Every count"),
    ({"loss": "logistic", "y": LABELS}, "multinomial"),
    ({"loss": "logistic", "y": np.ones(ROWS)}, "one class"),
    ({"loss": "logistic", "y": Y > -5, "weights": Y > -5}, "one class"),
    ({"loss": "multinomial", "y": 0 * LABELS}, "one class"),
    ({"loss": "multinomial", "y": 2 * LABELS}, "Class 1 has no row"),
    ({"loss": "multinomial"}, "number the classes"),
    ({"loss": "multinomial", "y": np.ones((ROWS, 2))}, "sum to 1"),
    ({"loss": "huber", "delta": 0}, "`delta` is not positive"),
    ({"penalty": "elastic_net", "l1_ratio": 2}, "between 0 and 1"),
    ({"penalty": "group"}, "needs `groups`"),
    ({"penalty": "group", "groups": [0, 1]}, "6 columns"),
    ({"penalty": "group", "groups": GROUPS, "mu": np.ones(6)}, "one for each group: 3"),
    ({"penalty": "multi_task"}, "several columns"),
    ({"penalty": "scad", "gamma": 1}, "`gamma`"),
    ({"l1_ratio": 0.2}, "`l1_ratio` has no effect"),
    ({"groups": GROUPS}, "`groups` has no effect"),
    ({"gamma": 3}, "`gamma` has no effect"),
    ({"delta": 2}, "`delta` has no effect"),
    ({"positive": "yes"}, "`positive` must be True or False"),
]


@pytest.mark.parametrize(("changes", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named_inside_and_outside_jit(changes, message):
    make = lambda: problems.sparse_regression(**{"A": PLAIN, "y": Y, "mu": 1.0} | changes)
    for run in (make, jax.jit(make)):
        with pytest.raises(ValueError, match=message):
            run()
