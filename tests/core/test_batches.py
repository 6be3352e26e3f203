"""The user's own `vmap`: each member as if alone, in turn on a CPU and at once elsewhere."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record
from jaxnn import problems

rng = np.random.default_rng(0)
A, SIDES = rng.standard_normal((12, 20)), rng.standard_normal((7, 12))
U, Y = random_record(40, order=2, outputs=1, inputs=1)
MUS = np.geomspace(0.02, 2, 7)


def hankel(mu, y=Y, **options):
    return jaxnn.solve(problems.system_id(U, y, mu, rows=5), throw=False, **options)


def lasso(b, mu=0.5, **options):
    return jaxnn.solve(problems.lasso(A, b, mu), throw=False, **options)


def products(function, batch, platform):
    """The shapes that come out of the program's matrix products."""
    text = jax.export.export(jax.jit(jax.vmap(function)), platforms=[platform])(batch).mlir_module()
    return set(re.findall(r"dot_general.*-> tensor<([\dx]*)xf64>", text))


def test_members_in_turn_take_their_own_steps_and_keep_their_own_status():
    mus = np.r_[MUS[:3], -1.0, MUS[3:]]
    found = jax.vmap(hankel)(mus)
    assert found.status.tolist() == [0, 0, 0, jaxnn.Status.INVALID_INPUT, 0, 0, 0, 0]
    alone = [hankel(mu) for mu in MUS]
    assert np.delete(found.steps, 3).tolist() == [own.steps for own in alone]
    np.testing.assert_allclose(np.delete(found.x, 3, 0), [own.x for own in alone], atol=1e-8)


@pytest.mark.slow
def test_members_at_once_keep_their_own_status():
    found = jax.vmap(lasso)(SIDES, np.r_[MUS[:6], -1.0])
    assert found.status.tolist() == [0] * 6 + [jaxnn.Status.INVALID_INPUT]
    alone = [lasso(b, mu).objective for b, mu in zip(SIDES[:6], MUS[:6], strict=True)]
    np.testing.assert_allclose(found.objective[:6], alone, rtol=2e-6)


@pytest.mark.slow
def test_only_an_accelerator_vectorises_a_spectral_problem():
    x_of = lambda mu: hankel(mu).x
    # The Gram matrix of the Hankel matrix is 5 × 5.
    assert "7x5x5" in products(x_of, MUS, "cuda")
    assert not any(shape.startswith("7x") for shape in products(x_of, MUS, "cpu"))


@pytest.mark.slow
def test_a_shared_matrix_gives_one_product_for_the_batch():
    sides = np.tile(SIDES, (3, 1))
    assert "21x20" in products(lambda b: lasso(b).x, sides, "cpu")
    found = jax.vmap(lasso)(sides, np.r_[np.full(20, 0.5), -1.0])
    assert found.status.tolist() == [0] * 20 + [jaxnn.Status.INVALID_INPUT]
    np.testing.assert_allclose(found.objective[:7], [lasso(b).objective for b in SIDES], rtol=2e-6)


@pytest.mark.slow
def test_nested_batches_over_data_and_mu():
    ys = np.stack([Y, 2 * Y])
    found = jax.vmap(lambda y: jax.vmap(lambda mu: hankel(mu, y).objective)(MUS[:3]))(ys)
    expected = [[hankel(mu, y).objective for mu in MUS[:3]] for y in ys]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["vmap of grad", "grad of vmap", "vmap of jvp", "jvp of vmap"])
def test_derivatives_of_a_batch_in_either_order(order):
    size, mus = lambda mu: jnp.sum(hankel(mu, tol=1e-12).x ** 2), MUS[:3]
    slopes = {
        "vmap of grad": jax.vmap(jax.grad(size)),
        "grad of vmap": jax.grad(lambda mus: jax.vmap(size)(mus).sum()),
        "vmap of jvp": jax.vmap(lambda mu: jax.jvp(size, (mu,), (1.0,))[1]),
        "jvp of vmap": lambda mus: jax.jvp(jax.vmap(size), (mus,), (np.ones(3),))[1],
    }[order](mus)
    expected = [(size(mu + 1e-5) - size(mu - 1e-5)) / 2e-5 for mu in mus]
    np.testing.assert_allclose(slopes, expected, rtol=1e-4)
