"""ADMM holds the Hankel matrix of a long record in pieces, and nothing else changes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record
from jaxnn import functions, operators, problems, solvers
from jaxnn.functions.nuclear_pieces import NuclearNormOfPieces
from jaxnn.linalg import pieces
from jaxnn.operators.hankel_pieces import HankelPieces

LONG = 16_501


def long_problem(mu, dtype=np.float64):
    u, y = random_record(LONG, order=2, outputs=1, inputs=1)
    y[8240:8260] = np.nan  # across the cut
    return problems.system_id(u.astype(dtype), y.astype(dtype), mu, rows=4)


@pytest.mark.parametrize("shape", [(23,), (23, 2), (23, 2, 3)])
def test_the_pieces_join_to_the_hankel_matrix(shape):
    rng, whole = np.random.default_rng(0), operators.Hankel(shape, 5)
    parts, x = HankelPieces(whole, 4), rng.standard_normal((*shape, 2)) @ [1, 1j]
    y = rng.standard_normal(whole(x).shape)
    np.testing.assert_array_equal(pieces.join(parts(x)), whole(x))
    np.testing.assert_allclose(parts.adjoint(pieces.cut(y, parts.widths)), whole.adjoint(y))


@pytest.mark.parametrize("ignored", [0, 2])
def test_a_clip_in_pieces_matches_the_svd_over_a_wide_range_of_values(ignored):
    rng, widths = np.random.default_rng(1), [10, 9, 11]
    left, _, right = np.linalg.svd(rng.standard_normal((4, 30, 2)) @ [1, 1j])
    matrix, clipped = ((left * s) @ right[:4] for s in ([1e7, 3, 2, 0.1], [1, 1, 1, 0.1]))
    ignore = right[4 : 4 + ignored]
    whole = functions.NuclearNorm(1.0, ignore=ignore if ignored else None)
    given = pieces.cut(matrix + np.ones((4, ignored)) @ ignore, widths)
    found = NuclearNormOfPieces(whole, widths).conjugate_prox(given, 1.0)
    np.testing.assert_allclose(pieces.join(found), clipped, atol=1e-7)


def test_a_clip_in_pieces_has_the_derivative_of_finite_differences():
    matrix, way, ignore = np.random.default_rng(2).standard_normal((3, 3, 12))

    @jax.jit
    def clip(t):
        norm = NuclearNormOfPieces(functions.NuclearNorm(2.5 + t, ignore=ignore), [5, 7])
        return pieces.join(norm.conjugate_prox(pieces.cut(matrix + t * way, [5, 7]), 1.0))

    expected = (clip(1e-6) - clip(-1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jvp(clip, (0.0,), (1.0,))[1], expected, atol=1e-7)


def test_a_long_record_has_the_solution_that_a_solver_without_pieces_finds():
    problem = long_problem(1.0)
    assert isinstance(solvers.ADMM().pose(problem).problem.A, HankelPieces)
    found, expected = jaxnn.solve(problem), jaxnn.solve(problem, solvers.ChambollePock())
    assert found.dual.shape == (4, LONG - 3)
    np.testing.assert_allclose(found.objective, expected.objective, rtol=2e-6)
    assert jaxnn.solve(problem, init=found).steps < found.steps


@pytest.mark.slow
def test_a_long_record_solves_in_float32_and_under_vmap():
    mus = np.array([0.3, 1.0])
    solve = lambda mu: jaxnn.solve(long_problem(mu, np.float32))
    found = jax.vmap(solve)(mus)
    assert found.x.dtype == np.float32
    expected = [jaxnn.solve(long_problem(mu)).objective for mu in mus]
    np.testing.assert_allclose(found.objective, expected, rtol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("adjoint", [jaxnn.Implicit(), jaxnn.Unrolled()])
def test_the_gradient_on_a_long_record_matches_finite_differences(adjoint):
    def loss(mu, **options):
        return jnp.sum(jaxnn.solve(long_problem(mu), tol=1e-10, max_steps=500, **options).x ** 2)

    expected = (loss(1.001) - loss(0.999)) / 0.002
    np.testing.assert_allclose(jax.grad(loss)(1.0, adjoint=adjoint), expected, rtol=1e-3)
