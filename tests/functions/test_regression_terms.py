"""What regression asks of its losses and penalties, beyond the conformance suite."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnn import functions as F
from jaxnn._support import tree
from jaxnn.formulation import units
from tests.functions.cases import CASES
from tests.marks import sampled

PENALTIES = [name for name in CASES if name.startswith(("SparseGroup", "Positive"))]


@pytest.mark.parametrize("name", sampled([*PENALTIES, "Poisson", "Multinomial", "Pinball"]))
def test_a_weight_folds_in_and_units_go_entry_by_entry(name):
    case = CASES[name]
    f, x = case.build(*case.parameters), case.draw(1)
    folded = units.folded(1.7 * f)
    assert not any(isinstance(part, F.Scaled) for part in tree.parts(folded))
    assert units.has_units_by_entry(folded) == (name != "Multinomial")
    factor = units.pooled(folded, np.exp(case.draw(2)))

    @jax.jit
    def run(x):
        moved = units.dilated(folded, factor)
        point = moved.prox(x, 0.8)
        # What the prox took away is a subgradient of the original, in its own units.
        slope = (x - point) / 0.8 * factor / 1.7
        back = f.prox(point / factor + slope, 1.0)
        return (moved.value(point), back), (1.7 * f.value(point / factor), point / factor)

    for found, wanted in zip(*run(x), strict=True):
        assert_allclose(found, wanted, atol=1e-9)


def test_group_penalties_are_blockwise_through_wrappers():
    groups = [F.GroupL2(), F.GroupL2(groups=[0, 1, 0]), F.SparseGroup()]
    for f in groups:
        wrapped = [f, 2 * f, F.Positive(f), units.dilated(F.Positive(f), np.ones(3))]
        assert all(own.traits.blockwise and not own.traits.separable for own in wrapped)
    others = [F.L1(), F.L2(), F.GroupL2(axis=0), F.SeparableSum(groups)]
    assert not any(f.traits.blockwise for f in others)


@pytest.mark.parametrize("dtype", sampled([np.float64, np.float32]))
def test_sparse_group_shrinks_to_the_edge_of_its_dual_ball_at_any_mix(dtype):
    y = (50 * np.random.default_rng(0).normal(size=(30, 40))).astype(dtype)

    @jax.jit
    def excess(l1, l2):
        f = F.SparseGroup(l1, l2)
        inside = f.conjugate_shrink(y) * y
        return [tree.norm(f.prox(scale * inside, 1.0)) for scale in (1 - 1e-5, 1 + 1e-4)]

    for l1, l2 in [(1, 0), (1, 1e-7), (1, 1e-3), (1, 1), (1e-7, 1), (0, 1)]:
        inside, outside = excess(dtype(l1), dtype(l2))
        assert inside == 0 < outside


def test_an_entry_without_weight_cannot_overflow_the_poisson_loss():
    f, x = F.Poisson([1.0, np.nan, 2], [1, 1, 0]), np.array([0, 1e4, 1e4])
    value, slope, prox = jax.jit(lambda x: (f.value(x), f.grad(x), f.prox(x, 1.0)))(x)
    assert value == 0 and not np.any(slope)
    assert_allclose(prox, x)


def test_large_counts_do_not_cancel():
    f, x = F.Poisson([1e12]), np.log([1e12]) + 1e-6
    assert jax.jit(f.value)(x) == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: F.Poisson([1, -1]), "`counts`"),
        (lambda: F.Poisson([1, 2], [1, 1, 1]), "`weights`"),
        (lambda: F.Multinomial([0, 1, 2]), "column for each"),
        (lambda: F.Multinomial(np.ones((2, 2))), "sum to 1"),
        (lambda: F.Multinomial(np.eye(2), np.ones(3)), "`weights`"),
        (lambda: F.Multinomial(np.eye(2))(np.eye(3)), "`targets` has shape"),
        (lambda: F.Pinball(0, 1), "`quantile`"),
        (lambda: F.SparseGroup(1, -1), "`l2`"),
        (lambda: F.Positive(F.NuclearNorm()), "sizes of entries"),
        (lambda: F.Positive(F.L1(), [0, 2]), "`where`"),
        (lambda: F.Positive(F.L1(), [True, False])(np.ones(3)), "`where`"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
