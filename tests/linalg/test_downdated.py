import jax
import numpy as np
import pytest
import scipy.linalg

from jaxnn.linalg import downdated, low_rank
from jaxnn.operators import hankel_overlap

rng = np.random.default_rng(0)


@pytest.mark.parametrize("way", range(3))
def test_the_overlap_is_below_the_exact_one_and_close(way):
    samples, rows = 150, 15
    u, width = rng.standard_normal(samples), samples - rows + 1
    basis = scipy.linalg.orth(np.stack([u[i : i + width] for i in range(rows)], axis=1)).T
    basis = np.vstack([basis, np.zeros(width)])  # as a dependent input leaves
    exact = np.zeros((samples, samples))
    for i in range(rows):
        exact[i : i + width, i : i + width] += basis.T @ basis
    found = jax.jit(hankel_overlap.ways(basis, rows)[way].find)(basis)
    is_full = isinstance(found, downdated.Full)
    left = np.linalg.eigvalsh(exact - (found.matrix if is_full else found.rows.T @ found.rows))
    assert left.min() > -1e-12
    assert left.max() < (1e-5 if is_full else 0.1) * np.linalg.norm(exact, 2)


@pytest.mark.parametrize("is_full", [True, False])
def test_each_channel_is_solved_with_its_own_diagonal(is_full):
    rows, rhs = rng.standard_normal((4, 30)), rng.standard_normal((3, 30))
    downdate = downdated.Full(rows.T @ rows) if is_full else downdated.Thin(rows)
    solve = jax.jit(lambda own, d: own.solve(d, own.factorise(d, 1.5), rhs))
    for pattern in ([0, 0, 1], [0, 0, 0]):
        diagonals = 100 + 50 * rng.random((2, 30))[pattern]
        for x, diagonal, b in zip(solve(downdate, diagonals), diagonals, rhs, strict=True):
            np.testing.assert_allclose((np.diag(diagonal) - 1.5 * rows.T @ rows) @ x, b, atol=1e-12)


def test_the_typical_size_is_the_geometric_mean_of_the_singular_values():
    matrix = rng.standard_normal((40, 6)) * np.geomspace(1, 1e3, 6)
    expected = np.exp(np.log(scipy.linalg.svdvals(matrix)).mean())
    assert low_rank.typical_size(matrix) == pytest.approx(expected, rel=1e-6)
    assert low_rank.typical_size(0 * matrix) == 0
