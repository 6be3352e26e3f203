import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxnn
from benchmarks import unrolled
from jaxnn import learned, problems, solvers
from jaxnn.learned import data, hard_examples, training

A = np.random.default_rng(0).standard_normal((20, 40)) / 20**0.5
KEY = jax.random.key(0)
SMALL = {"key": KEY, "steps": 200, "batch_size": 16}


def sample(key):
    values, chances = jax.random.split(key)
    x = jax.random.normal(values, (40,)) * jax.random.bernoulli(chances, 0.1, (40,))
    return A @ x, x


B, X = jax.vmap(sample)(jax.random.split(jax.random.key(1), 300))


def error(net):
    return jnp.sum((net(B) - X) ** 2)


@pytest.mark.parametrize(
    ("net", "options"),
    [
        (learned.ALISTA(A, 6), {}),
        (learned.LISTA(A, 6, tied=True), {"layerwise": True}),
        (learned.LISTACPSS(A, 6), {"optimiser": optax.adam(0.02)}),
    ],
    ids=["alista", "tied-layerwise", "own-optimiser"],
)
def test_training_helps_on_unseen_examples(net, options):
    assert error(learned.train(net, sample, **SMALL, **options)) < 0.3 * error(net)


@pytest.mark.slow
def test_unsupervised_on_arrays_lowers_the_objective_and_warm_starts_a_solve():
    net = learned.LISTACP(A, 6)
    trained = learned.train(net, B[:250], supervised=False, **SMALL)
    excess = lambda net, b: net.problem(b)(net(b)) - jaxnn.solve(net.problem(b)).objective
    before, after = (
        jax.jit(jax.vmap(lambda b, n=n: excess(n, b)))(B[250:]).sum() for n in (net, trained)
    )
    assert 0 <= after < 0.5 * before
    warm, cold = (
        jax.vmap(f)(B[250:]) for f in (trained.solve, lambda b: jaxnn.solve(net.problem(b)))
    )
    np.testing.assert_allclose(warm.objective, cold.objective, rtol=2e-6)
    assert warm.steps.sum() < cold.steps.sum()


@pytest.mark.slow
def test_an_unrolled_low_rank_solver_learns():
    net = learned.unroll(solvers.ADMM(), problems.robust_pca, 3)
    validation, test = (unrolled.examples(unrolled.corrupted, seed, 4) for seed in (1, 2))
    options = {"key": KEY, "steps": 50, "batch_size": 2, "validation": validation}
    trained = learned.train(net, unrolled.corrupted, **options)
    assert unrolled.decibels(trained, *test) < unrolled.decibels(net, *test) - 2


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    net, file, seen = learned.ALISTA(A, 6), tmp_path / "run.zip", []

    def interrupt(steps, loss):
        if steps == 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learned.train(net, sample, checkpoint=file, progress=interrupt, **SMALL)
    resumed = learned.train(
        net, sample, checkpoint=file, progress=lambda n, _: seen.append(n), **SMALL
    )
    assert seen == [150, 200]
    np.testing.assert_array_equal(resumed(B), learned.train(net, sample, **SMALL)(B))
    with pytest.raises(ValueError, match="another run: its `key`"):
        learned.train(net, sample, checkpoint=file, **SMALL | {"key": jax.random.key(5)})


def test_early_stopping_and_no_progress_are_reported():
    seen = []
    options = {
        "optimiser": optax.sgd(0.0),
        "patience": 100,
        "progress": lambda n, _: seen.append(n),
    }
    with pytest.warns(UserWarning, match="did not improve"):
        learned.train(learned.ALISTA(A, 2), (B, X), key=KEY, **options)
    assert seen == [50, 100]


def test_the_hardest_examples_are_stored_and_the_mean_is_kept():
    """Losses with a heavy tail, whose mean is e²."""
    draws = jnp.exp(2 * jax.random.normal(KEY, (4000, 16)))

    def meet(store, given):
        due = store.due(given[0], 6)
        batch = store.joined(given[1], due)
        return store.updated(batch, batch, due), None

    empty = hard_examples.HardExamples(*jnp.zeros((2, hard_examples.STORED)))
    store = jax.lax.scan(meet, empty, (jnp.arange(4000), draws))[0]
    np.testing.assert_array_equal(np.sort(store.examples), np.sort(draws.max(axis=1))[-64:])
    # With ten times the draws claimed, the tail has just its share.
    mean = store.mean(draws.ravel(), store.examples, jnp.asarray(10.0 * draws.size))
    np.testing.assert_allclose(mean, draws.mean(), rtol=0.1)


def test_inputs_that_say_nothing_of_x_are_reported():
    unrelated = lambda key: (sample(key)[0], sample(jax.random.fold_in(key, 1))[1])
    with pytest.warns(UserWarning, match="stalled|did not improve"):
        learned.train(learned.ALISTA(A, 6), unrelated, scale_free=False, **SMALL)


@pytest.mark.slow
def test_a_run_that_diverges_says_so_and_keeps_its_best():
    net, rate = learned.ALISTA(A, 6), lambda step: jnp.where(step < 100, 0.02, 30.0)
    with pytest.warns(UserWarning, match="diverged.*step 100 is returned"):
        trained = learned.train(net, sample, optimiser=optax.adam(rate), **SMALL)
    assert error(trained) < 0.5 * error(net)


@pytest.mark.slow
def test_single_precision_stays_single():
    single = lambda key: jax.tree.map(lambda leaf: leaf.astype(jnp.float32), sample(key))
    net = learned.train(learned.ALISTA(A.astype(np.float32), 6), single, **SMALL)
    assert net(B.astype(np.float32)).dtype == np.float32
    assert net.is_familiar(B).mean() > 0.97


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (B, "must give pairs"),
        ((B, X[1:]), "first axis"),
        ((B, B), "x of shape"),
        ((B, X * np.nan), "NaN"),
    ],
)
def test_bad_data_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        learned.train(learned.ALISTA(A, 2), data, key=KEY)


@pytest.mark.parametrize(("side", "expected"), [(20, True), (1500, False)])
def test_rounds_run_on_one_blas_thread_unless_a_matrix_is_large(side, expected, monkeypatch):
    held = []

    @contextlib.contextmanager
    def limit():
        held.append(True)
        yield

    def first_round(*_):
        raise InterruptedError

    monkeypatch.setattr(training, "one_blas_thread", limit)
    monkeypatch.setattr(training, "train_a_round", first_round)
    matrix = jnp.eye(side)
    solver = solvers.ProximalGradient(step_size=1.0)
    net = learned.unroll(solver, lambda b: problems.lasso(matrix, b, 0.1), 1)
    with pytest.raises(InterruptedError):
        learned.train(net, np.ones((2, side)), key=KEY, supervised=False)
    assert bool(held) == expected


def test_a_sampler_that_ignores_its_key_draws_a_warning():
    with pytest.warns(UserWarning, match="same example for every key"):
        data.split(lambda key: (B[0], X[0]), None, KEY)


def test_a_checkpoint_refuses_labels_of_other_signs(tmp_path):
    options = SMALL | {"steps": 50, "checkpoint": tmp_path / "run.zip"}
    learned.train(learned.HyperLISTA(A, 2), (B, X), **options)
    with pytest.raises(ValueError, match="signs or order"):
        learned.train(learned.HyperLISTA(A, 2), (B, X.at[:5].multiply(-1)), **options)
