import jax
import numpy as np
import pytest
import scipy.linalg

from jaxnn.linalg import low_rank
from jaxnn.operators import hankel_overlap

rng = np.random.default_rng(0)


@pytest.mark.parametrize(("samples", "rows", "route"), [(300, 3, "_apply"), (250, 25, "_form")])
def test_the_overlap_is_below_the_exact_one_and_close(samples, rows, route, monkeypatch):
    u, width = rng.standard_normal(samples), samples - rows + 1
    basis = scipy.linalg.orth(np.stack([u[i : i + width] for i in range(rows)], axis=1)).T
    basis = np.vstack([basis, np.zeros(width)])  # as a dependent input leaves
    exact = np.zeros((samples, samples))
    for i in range(rows):
        exact[i : i + width, i : i + width] += basis.T @ basis
    monkeypatch.delattr(hankel_overlap, ({"_apply", "_form"} - {route}).pop())
    factor = jax.jit(lambda basis: hankel_overlap.factor(basis, rows))(basis)
    left = np.linalg.eigvalsh(exact - factor.T @ factor)
    assert left.min() > -1e-12
    assert left.max() < 0.1 * np.linalg.norm(exact, 2)


def test_woodbury_solves_each_channel():
    rows, rhs = rng.standard_normal((4, 30)), rng.standard_normal((3, 30))
    diagonals = 100 + 50 * rng.random((2, 30))[[0, 0, 1]]
    factors = jax.jit(low_rank.factorise)(diagonals, rows, 1.5)
    solved = jax.jit(low_rank.solve)(diagonals, rows, factors, rhs)
    for x, diagonal, b in zip(solved, diagonals, rhs, strict=True):
        np.testing.assert_allclose((np.diag(diagonal) - 1.5 * rows.T @ rows) @ x, b, atol=1e-12)
