"""MCP and SCAD, against their published formulas and a search over a grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnn import functions as F
from jaxnn.formulation import units
from jaxnn.functions.base import Conjugate
from tests.functions.cases import NOT_CONVEX
from tests.marks import sampled

X = np.linspace(-6, 6, 41) + 0.013
GRID = np.arange(-9000, 9001)[:, None] / 1000
WEIGHT, GAMMA = 0.9, 2.6
each_kind = pytest.mark.parametrize("name", sampled(reversed(NOT_CONVEX), every=2))


def formula(name, x, weight=WEIGHT, gamma=GAMMA):
    size = np.abs(x)
    if name == "MCP":
        inner, level = weight * size - size**2 / (2 * gamma), gamma * weight**2 / 2
    else:
        bent = (2 * gamma * weight * size - size**2 - weight**2) / (2 * gamma - 2)
        inner, level = np.where(size <= weight, weight * size, bent), (gamma + 1) * weight**2 / 2
    return np.where(size <= gamma * weight, inner, level)


@jax.jit
def value_and_prox(f, x, step):
    return f.value(x), f.prox(x, step)


def check_against(f, terms, allowed=lambda z: True):
    """`terms` gives the value entry by entry."""
    for step in (0.0, 0.3, GAMMA - 1, 2.0, GAMMA, 3.1, 40.0):
        value, prox = map(np.asarray, value_and_prox(f, X, step))
        cost = lambda z, step=step: step * terms(z) + (z - X) ** 2 / 2
        least = np.where(allowed(GRID), cost(GRID), np.inf).min(axis=0)
        assert np.all(cost(prox) <= least + 1e-12) and np.all(allowed(prox))
        assert value == pytest.approx(terms(X).sum())


@each_kind
def test_the_prox_is_the_global_minimum_for_any_step(name):
    f = NOT_CONVEX[name](WEIGHT, GAMMA)
    check_against(f, lambda z: formula(name, z))
    check_against(F.Positive(f), lambda z: formula(name, z), lambda z: z >= 0)


@each_kind
def test_a_weight_and_units_fold_into_the_parameters(name):
    factor = np.geomspace(0.4, 2, len(X))
    f = units.dilated(units.folded(1.7 * NOT_CONVEX[name](WEIGHT, GAMMA)), factor)
    assert type(f) is NOT_CONVEX[name]
    check_against(f, lambda z: 1.7 * formula(name, z / factor))
    width = GAMMA - (name == "SCAD")
    assert f.convexity() == pytest.approx(-1.7 / width / 0.4**2)
    off = units.folded(0.0 * NOT_CONVEX[name](np.inf))
    check_against(off, lambda z: 0 * z)


@each_kind
def test_zero_frees_an_entry_and_infinity_excludes_it(name):
    f, x = NOT_CONVEX[name](np.array([0, np.inf, 1])), np.array([0.1, 50, 0.1])
    for step in (0.5, 9.0):
        assert_allclose(value_and_prox(f, x, step)[1], [0.1, 0, 0])
    assert f.value(x) == np.inf and np.isfinite(f.value(f.project(x)))
    assert_allclose(f.flat_part(x), [0.1, 0, 0])
    assert_allclose(f._majorant(x).weight[:2], [0, np.inf])
    assert np.isnan(value_and_prox(f, np.nan * x, 0.5)[1][::2]).all()


@each_kind
@pytest.mark.parametrize("step", [0.7, 5.0])
def test_derivatives_of_the_prox_match_finite_differences(name, step):
    prox = lambda weight, gamma, x: NOT_CONVEX[name](weight, gamma).prox(x, step)
    point, direction = (WEIGHT, GAMMA, X), (0.3, -0.8, np.cos(X))
    run = jax.jit(lambda *point: jax.jvp(prox, point, direction))
    moved = lambda h: run(*(p + h * d for p, d in zip(point, direction, strict=True)))[0]
    assert_allclose(run(*point)[1], (moved(1e-6) - moved(-1e-6)) / 2e-6, atol=1e-7)


WRAPPERS = {
    "plain": lambda f: f,
    "scaled": lambda f: 1.7 * f,
    "shifted": lambda f: F.Shifted(f, np.sin(X)),
    "dilated": lambda f: units.dilated(F.Positive(0.6 * f, X > 1), np.geomspace(0.4, 2, len(X))),
    "tilted and dilated": lambda f: units.dilated(F.Tilted(f, np.cos(X)), jnp.asarray(1.4)),
}


@each_kind
@pytest.mark.parametrize("wrapper", sampled(WRAPPERS, every=3))
def test_the_majorant_is_convex_lies_above_and_touches(name, wrapper):
    f = WRAPPERS[wrapper](NOT_CONVEX[name](WEIGHT, GAMMA))
    at = np.where(np.arange(len(X)) % 7, X, 0)
    assert not f.traits.convex and not f.traits.closed_conjugate and f.traits.separable

    @jax.jit
    def margins(points):
        bound = f._majorant(at)
        assert bound.traits.convex and bound.traits.closed_conjugate
        assert bound.traits.finite == f.traits.finite
        return jax.vmap(lambda x: bound.value(x) - f.value(x))(points)

    moves = np.concatenate([size * np.eye(len(X)) for size in (0, -3, -1e-3, 1e-3, 3)])
    found = np.asarray(margins(at + moves)).reshape(5, -1)
    assert np.all(found >= found[0] - 1e-12)
    # To first order, so it is the tightest such bound.
    assert np.all(found[2:4] <= found[0] + 1e-5)


def test_a_sum_is_convex_only_if_every_part_is():
    both, x = F.SeparableSum((F.MCP(), F.L1())), (np.ones(2), np.ones(2))
    assert not both.traits.convex and both.convexity() == pytest.approx(-1 / 3)
    assert not Conjugate(F.MCP()).traits.convex
    bound = both._majorant(x)
    assert bound.traits.convex and bound.value(x) == pytest.approx(2 * 2 / 3 + 2)
    assert bound._majorant(x) is bound
    assert F.SCAD().convexity() == pytest.approx(-1 / 2.7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: F.MCP(-1), "`weight`"),
        (lambda: F.MCP(1, 0), "`gamma`"),
        (lambda: F.SCAD(1, 1), "`gamma`"),
        (lambda: (2 * F.MCP()).conjugate, "not convex"),
        (lambda: F.SCAD().conjugate_value(X), "not convex"),
        (lambda: F.Bounded(F.MCP(), 0), "not convex"),
        (lambda: F.MoreauEnvelope(F.SCAD()), "not convex"),
    ],
)
def test_what_needs_convexity_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
