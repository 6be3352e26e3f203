"""Networks on data of other sizes and other kinds than those of their training."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from jaxnn import learned, problems, solvers
from jaxnn.learned import scaling
from tests.learned.test_networks import soft
from tests.learned.test_training import KEY, SMALL, A, B, X, sample

NETWORKS = {
    "alista": lambda: learned.ALISTA(A, 6),
    "unroll": lambda: learned.unroll(solvers.FISTA(), lambda b: problems.lasso(A, b, 0.1), 6),
}


def relative_error(net, scale):
    return float(jnp.sum((jax.vmap(net)(scale * B) / scale - X) ** 2) / jnp.sum(X**2))


@pytest.mark.parametrize("name", ["alista", pytest.param("unroll", marks=pytest.mark.slow)])
def test_training_and_use_are_indifferent_to_scale(name):
    errors = []
    for scale in (1, 1e-5, 1e4):
        net = learned.train(NETWORKS[name](), (scale * B[:250], scale * X[:250]), **SMALL)
        errors.append(relative_error(net, scale))
    np.testing.assert_allclose([relative_error(net, s) for s in (0.01, 1e8)], errors[-1], 1e-6)
    assert max(errors) < 1.2 * min(errors) < 0.5 * relative_error(NETWORKS[name](), 1)
    assert not np.any(net(0 * B[0]))


@pytest.mark.slow
def test_sizes_are_kept_apart_where_the_targets_depend_on_them():
    """The lasso's solution for a fixed μ is not proportional to b."""
    inputs = B * np.random.default_rng(0).uniform(0.1, 2, (len(B), 1))
    solutions, errors = soft(inputs, 0.3), {}
    untrained = learned.unroll(solvers.FISTA(), lambda b: problems.lasso(np.eye(20), b, 0.1), 2)
    for scale_free in (None, True):
        net = learned.train(untrained, (inputs, solutions), scale_free=scale_free, **SMALL)
        errors[scale_free] = jnp.sum((jax.vmap(net)(inputs) - solutions) ** 2)
    assert errors[None] < 0.01 * errors[True]


def test_only_what_is_in_the_units_of_x_is_scaled():
    inputs = {"A": np.stack([A] * 4), "b": B[:4], "count": np.arange(4), "mu": np.full(4, 0.1)}
    found = scaling.measured(lambda d: problems.lasso(d["A"], d["b"], d["mu"]), inputs)
    assert found.carriers.tolist() == [False, True, False, True]
    sizes = np.sqrt(np.mean(np.c_[B[:4], inputs["mu"]] ** 2, axis=1))
    np.testing.assert_allclose(found.typical, np.median(sizes))
    assert scaling.measured(lambda A: problems.lasso(A, B[0], 0.1), inputs["A"]) is None


@pytest.mark.parametrize("kind", [learned.ALISTA, learned.HyperLISTA])
def test_a_coder_tells_dense_signals_from_its_own(kind):
    rng = np.random.default_rng(1)
    wide = rng.standard_normal((60, 120)) / 60**0.5
    sparse = rng.standard_normal((900, 120)) * (rng.random((900, 120)) < 0.05)
    with pytest.raises(ValueError, match="no record"):
        kind(wide, 8).is_familiar(wide[:, 0])
    pairs = lambda x: (x @ wide.T, x)
    net = learned.train(
        kind(wide, 8), pairs(sparse[:400]), validation=pairs(sparse[400:700]), **SMALL
    )
    assert net.is_familiar(100 * sparse[700:] @ wide.T).mean() > 0.97
    assert net.is_familiar(rng.standard_normal((200, 60))).mean() < 0.03
    assert not net.is_familiar(np.full(60, np.inf))


@pytest.mark.slow
def test_the_gap_bounds_the_excess_and_tells_other_data():
    net = learned.train(NETWORKS["unroll"](), B[:250], supervised=False, **SMALL)

    def excess(b):
        return net.problem(b)(net(b)) / jaxnn.solve(net.problem(b), tol=1e-10).objective - 1

    inputs = B[250:][np.any(X[250:], axis=1)]
    assert np.all(jax.vmap(excess)(inputs) <= jax.vmap(net.gap)(inputs) + 1e-9)
    assert jax.vmap(net.is_familiar)(inputs).mean() > 0.9
    assert jax.vmap(net.is_familiar)(100 * inputs).mean() < 0.1


def test_scale_free_is_refused_without_pairs():
    with pytest.raises(ValueError, match="needs pairs"):
        learned.train(NETWORKS["alista"](), sample, key=KEY, supervised=False, scale_free=True)


OTHER = np.abs(B[4:8]) + 1


@pytest.mark.parametrize(
    ("recipe", "other", "expected"),
    [
        (lambda b, dark: problems.lasso(A, b - dark, 0.1), OTHER, [True, True]),
        (lambda b, gain: problems.lasso(A, b / gain, 0.1), OTHER, [True, False]),
        (lambda b, mask: problems.lasso(A, b * mask, 0.1), 1.0 * (OTHER > 1.2), [True, False]),
        (lambda b, top: problems.tv_denoise(b, 0.1, upper=top), OTHER, [True, True]),
        (lambda b, _: problems.tv_denoise(b, 0.1, lower=0.0), OTHER, [True, False]),
        (lambda b, _: problems.tv_denoise(b, 0.1, lower=0.0, upper=5.0), OTHER, None),
        (lambda b, _: problems.lasso(A, b - 0.5, 0.1), OTHER, None),
    ],
)
def test_a_recipe_is_scaled_whole_or_not_at_all(recipe, other, expected):
    found = scaling.measured(lambda given: recipe(*given), (B[:4], other))
    assert (found and found.carriers.tolist()) == expected


@pytest.mark.slow
def test_an_offset_that_the_problem_ignores_counts_for_no_size(tmp_path):
    rng = np.random.default_rng(0)
    clean = 300 + np.repeat(rng.standard_normal((200, 4)), 8, axis=1)
    noisy = clean + 0.3 * rng.standard_normal(clean.shape)
    untrained = learned.unroll(solvers.ADMM(), lambda y: problems.tv_denoise(y, 0.3), 4)
    learned.save(learned.train(untrained, (noisy, clean), **SMALL), tmp_path / "net.zip")
    net = learned.load(tmp_path / "net.zip", like=untrained)
    np.testing.assert_allclose(net(noisy[0] + 3000) - 3000, net(noisy[0]), atol=1e-6)
    np.testing.assert_allclose(net(100 * noisy[0]) / 100, net(noisy[0]), atol=1e-6)


@pytest.mark.slow
def test_a_learned_weight_is_in_the_units_of_the_data():
    learn = {"mu": learned.shared(0.1, positive=True)}
    untrained = learned.unroll(
        solvers.FISTA(), lambda b, mu: problems.lasso(A, b, mu), 6, learn=learn
    )
    small, large = (learned.train(untrained, (c * B, c * X), **SMALL) for c in (1e-4, 1e4))
    np.testing.assert_allclose(large.arrays["mu"] / small.arrays["mu"], 1e8, rtol=0.01)
    assert relative_error(small, 1e-4) < 0.5 * relative_error(untrained, 1)
    solved = jax.vmap(lambda b: small.solve(b).x)(1e-4 * B[:20]) / 1e-4
    assert np.sum((solved - X[:20]) ** 2) < 0.5 * np.sum(X[:20] ** 2)
