import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from sklearn.linear_model import Lasso

import jaxnn
from jaxnn import criteria, problems

rng = np.random.default_rng(0)
A = rng.standard_normal((60, 30))
b = A[:, :3] @ [2, -1, 1] + rng.standard_normal(60)
FOLDS = np.arange(60) % 3


def lasso(mu, b):
    return problems.lasso(A, b, mu)


def scikit_learn_error(mu, hidden):
    model = Lasso(mu / np.sum(~hidden), fit_intercept=False, tol=1e-12).fit(A[~hidden], b[~hidden])
    return np.mean((model.predict(A[hidden]) - b[hidden]) ** 2)


@pytest.mark.slow
def test_held_out_and_k_fold_equal_scikit_learn():
    errors = [scikit_learn_error(5.0, fold == FOLDS) for fold in range(3)]
    np.testing.assert_allclose(
        criteria.held_out(lasso, b, FOLDS == 0)(5.0)[0], errors[0], rtol=1e-4
    )
    np.testing.assert_allclose(criteria.k_fold(lasso, b, FOLDS)(5.0)[0], np.mean(errors), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "optimiser"),
    [
        (0.1, None),
        (60.0, None),
        (1.0, optax.adam(0.3)),
        (3.0, optax.lbfgs()),
    ],
)
def test_reaches_the_best_of_a_grid(start, optimiser):
    best = min(scikit_learn_error(mu, FOLDS == 0) for mu in np.geomspace(0.1, 100, 50))
    tuned = jaxnn.tune(criteria.held_out(lasso, b, FOLDS == 0), start, optimiser, max_steps=15)
    assert tuned.loss <= 1.01 * best
    assert tuned.loss == tuned.losses.min()
    assert tuned.tried[np.argmin(tuned.losses)] == tuned.best


@pytest.mark.slow
def test_a_pytree_with_a_signed_part():
    make = lambda h: problems.lasso(np.eye(2), np.array([3.0, 5.0]) + h["offset"], h["mu"])
    criterion = criteria.validation(make, lambda x: jnp.sum((x - np.array([0.5, 2.5])) ** 2))
    start = {"mu": 1.0, "offset": 0.0}
    tuned = jaxnn.tune(criterion, start, positive={"mu": True, "offset": False}, tol=1e-4)
    assert tuned.best["offset"] < 0 < tuned.best["mu"]
    assert tuned.loss < 1e-4


@pytest.mark.slow
def test_sure_tracks_the_true_error_and_tunes_it():
    clean = np.repeat(rng.standard_normal(10), 100)
    noisy = clean + 0.5 * rng.standard_normal(1000)
    make = lambda mu, y: problems.tv_denoise(y, mu)
    tuned = jaxnn.tune(criteria.sure(make, noisy, 0.5, probes=2), 0.2)
    errors = np.mean(
        (jaxnn.path(lambda mu: make(mu, noisy), [tuned.best, 1, 2, 3, 5]).x - clean) ** 2, 1
    )
    assert errors[0] < 1.5 * errors.min()
    assert abs(tuned.loss - errors[0]) < 0.04  # the noise's own energy varies by 0.011


@pytest.mark.slow
def test_logistic_problems_are_scored_by_their_own_loss():
    make = lambda mu, labels: problems.sparse_logistic(A, labels, mu)
    loss, _ = criteria.k_fold(make, b > 0, 3)(1e3)
    assert float(loss) == pytest.approx(np.log(2))


@pytest.mark.slow
def test_bad_starts_are_reported():
    criterion = criteria.held_out(lasso, b, FOLDS == 0)
    with pytest.raises(ValueError, match="`start` is not positive"):
        jaxnn.tune(criterion, 0.0)
    with pytest.warns(UserWarning, match="flat at `start`"):
        jaxnn.tune(criterion, 1e4)
    with pytest.raises(jaxnn.SolveError, match="ran out of steps"):
        jaxnn.tune(criteria.held_out(lasso, b, FOLDS == 0, max_steps=2), 0.1)
    with pytest.raises(ValueError, match="hold out some"):
        criteria.held_out(lasso, b, FOLDS == 7)


@pytest.mark.slow
def test_a_solve_is_a_layer_that_trains():
    class Coder(eqx.Module):
        atoms: jax.Array

        def __call__(self, signal):
            return self.atoms @ jaxnn.solve(problems.lasso(self.atoms, signal, 0.1)).x

    signals = rng.standard_normal((16, 2)) @ rng.standard_normal((2, 6))
    model, optimiser = Coder(jnp.asarray(rng.standard_normal((6, 2)))), optax.adam(0.05)

    @eqx.filter_jit
    def step(model, state):
        error = lambda model: jnp.mean((jax.vmap(model)(signals) - signals) ** 2)
        loss, gradient = eqx.filter_value_and_grad(error)(model)
        move, state = optimiser.update(gradient, state)
        return eqx.apply_updates(model, move), state, loss

    state, losses = optimiser.init(model), []
    for _ in range(100):
        model, state, loss = step(model, state)
        losses.append(loss)
    assert losses[-1] < 0.01 * losses[0]


def test_it_says_that_it_cannot_be_transformed():
    best = lambda centre: jaxnn.tune(lambda mu, _: ((mu - centre) ** 2, mu), 1.0).best
    with pytest.raises(TypeError, match="Python loop"):
        jax.vmap(best)(np.arange(2.0, 4.0))
