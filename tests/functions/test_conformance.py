"""What holds for every function. Each case compiles a few programs, which all its tests share."""

import functools

import cvxpy as cp
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnn import functions
from jaxnn._support import tree
from tests.functions.cases import CASES, NOT_CONVEX, dot, squares
from tests.marks import sampled

STEP = 0.8


def cases(holds=lambda case: True, every=1):
    chosen = {name: case for name, case in CASES.items() if holds(case)}
    return pytest.mark.parametrize("case", sampled(chosen.values(), every), ids=chosen)


def inner(x, y):
    pairs = zip(jax.tree.leaves(x), jax.tree.leaves(y), strict=True)
    return sum(np.vdot(p, q).real for p, q in pairs)


def close(found, wanted, tol=1e-9):
    for p, q in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        assert_allclose(p, q, rtol=tol, atol=tol, equal_nan=False)


def compiled(function):
    jitted = jax.jit(function)
    return lambda *given: jax.tree.map(np.asarray, jitted(*jax.tree.map(np.asarray, given)))


def written(case, parameters, v):
    formula = case.formula(v, *parameters)
    if isinstance(formula, tuple):
        return formula
    return (cp.Constant(0), formula) if isinstance(formula, list) else (formula, [])


def oracle_value(case, parameters, x):
    value, constraints = written(case, parameters, cp.Constant(x))
    return np.inf if any(np.max(c.violation()) > 1e-9 for c in constraints) else value.value


def oracle_minimum(case, parameters, added):
    v = cp.Variable(case.shape, complex=case.has("complex"))
    value, constraints = written(case, parameters, v)
    problem = cp.Problem(cp.Minimize(value + added(v)), constraints)
    try:
        return problem.solve(cp.CLARABEL), v.value
    except UserWarning:  # that the solution is inaccurate
        return problem.solve(cp.SCS, eps=1e-9), v.value


@functools.cache
def built(case):
    return case.build(*case.parameters)


@functools.cache
def facts(case):
    """(parameters, x, y, step) ↦ every method's result at x, or at y for the conjugate's."""

    def run(parameters, x, y, step):
        f, x, y = case.build(*parameters), case.pack(x), case.pack(y)
        f = f.bind(x)
        results = {
            "value": f(x),
            "prox": f.prox(x, step),
            "conjugate": f.conjugate(y),
            "conjugate_prox": f.conjugate.prox(y, 1 / step),
            "conjugate_project": f.conjugate_project(y),
            "flat": f.flat_part(y),
            "untilted": f.untilted(y),
            "shrink": f.conjugate_shrink(y),
            "lipschitz": f.lipschitz(),
            "convexity": f.convexity(),
            "grad": f.grad(x) if f.traits.smooth else None,
            "conjugate_grad": f.conjugate_grad(y) if f.traits.strongly_convex else None,
        }
        return {name: case.unpack(result) for name, result in results.items()}

    program = compiled(run)
    return lambda parameters, x=None, y=None, step=STEP: program(
        parameters, y if x is None else x, x if y is None else y, step
    )


def settings(case):
    """The parameters, and the same with a weight or a radius of zero."""
    yield case.parameters
    if case.has("zero"):
        yield (0 * case.parameters[0], *case.parameters[1:])


def test_every_exported_function_has_a_case():
    covered = {type(built(case)).__name__ for case in CASES.values()} | set(NOT_CONVEX)
    assert set(functions.__all__) - covered == {"Function", "Traits"}


@cases(every=3)
def test_value_and_prox_match_cvxpy(case):
    x = case.draw(1)
    for parameters in settings(case):
        found = facts(case)(parameters, x)
        close(found["value"], oracle_value(case, parameters, x))
        least, point = oracle_minimum(case, parameters, lambda v: squares(v - x) / STEP)
        prox = found["prox"]
        value = oracle_value(case, parameters, prox)
        close(facts(case)(parameters, prox)["value"], value)
        close(value + inner(prox - x, prox - x) / (2 * STEP), least, 1e-6)
        close(prox, point, 1e-3)


@cases()
def test_moreau_and_fenchel_young(case):
    for parameters in settings(case):
        for x in (case.draw(1), 0.1 * case.draw(2), 5 * case.draw(3), 0 * case.draw(1)):
            found = facts(case)(parameters, x, x / STEP)
            prox, slope = found["prox"], found["conjugate_prox"]
            close(prox + STEP * slope, x)
            pair = facts(case)(parameters, prox, slope)
            close(pair["value"] + pair["conjugate"], inner(prox, slope), 1e-7)
            other = facts(case)(parameters, case.draw(4))["prox"]
            gap = facts(case)(parameters, other)["value"] + pair["conjugate"] - inner(other, slope)
            assert gap >= -1e-7


@cases()
def test_conjugate_matches_cvxpy_and_is_infinite_outside_its_domain(case):
    y, traits = 3 * case.draw(5), built(case).traits
    for parameters in settings(case):
        found = facts(case)(parameters, y)
        close(found["conjugate"], -oracle_minimum(case, parameters, lambda v: -dot(y, v))[0], 1e-5)
        assert np.isfinite(found["conjugate"]) or not traits.conjugate_finite
        assert np.isfinite(found["value"]) or not traits.finite
        if traits.closed_conjugate:
            nearest = found["conjugate_project"]
            assert np.isfinite(facts(case)(parameters, nearest)["conjugate"])
            for seed in range(4):
                member = facts(case)(parameters, 3 * case.draw(seed))["conjugate_prox"]
                assert inner(y - nearest, member - nearest) <= 1e-9


@cases()
def test_flat_part_untilted_and_shrink(case):
    y = 3 * case.draw(5)
    for parameters in settings(case):
        at = functools.partial(facts(case), parameters)
        found, x = at(y), at(y)["prox"]
        flat = 0 * y if found["flat"] is None else found["flat"]
        if found["flat"] is not None:
            close(at(flat)["flat"], flat)
            close(inner(flat, y - flat), 0)
            rise = inner(y - found["untilted"], flat)
            for length in (-2, 3):
                close(at(x + length * flat)["value"], at(x)["value"] + length * rise)
            close(at(at(found["conjugate_prox"])["untilted"])["flat"], 0 * y)
        assert 0 < found["shrink"] <= 1
        if found["shrink"] < 1 and not isinstance(built(case), functions.SeparableSum):
            assert at(1.001 * found["shrink"] * (y - flat))["conjugate"] == np.inf
        if found["shrink"] < 1:
            assert np.isfinite(at(found["shrink"] * (y - flat))["conjugate"])


@cases()
def test_declared_curvature_is_true(case):
    traits, x, other = built(case).traits, case.draw(1), case.draw(2)
    for parameters in settings(case):
        at = functools.partial(facts(case), parameters)
        (p, u), (q, v) = ((at(s)["prox"], (s - at(s)["prox"]) / STEP) for s in (x, other))
        bounds = at(x)
        assert inner(p - q, u - v) >= bounds["convexity"] * inner(p - q, p - q) - 1e-9
        if traits.smooth:
            close(at(p)["grad"], u)
            if case.has("steep"):
                assert bounds["lipschitz"] is None
            else:
                assert bounds["lipschitz"] * inner(p - q, u - v) >= inner(u - v, u - v) - 1e-9
        if traits.strongly_convex and bounds["convexity"] > 0:
            close(at(u)["conjugate_grad"], p)
        for is_affine, name in (
            (traits.quadratic, "prox"),
            (traits.conjugate_quadratic, "conjugate_prox"),
        ):
            if is_affine:
                close(at(9 * x - 8 * other)[name], 9 * at(x)[name] - 8 * at(other)[name])


@cases(lambda case: not case.has("pytree"))
def test_a_step_for_each_entry_works_or_is_refused(case):
    f, x = built(case), case.draw(1)
    steps = np.linspace(0.2, 3, x.size).reshape(x.shape)
    if not f.traits.separable:
        with pytest.raises(ValueError, match="one `step`"):
            f.prox(x, steps)
        return
    found = compiled(lambda f, x, s: (f.prox(x, s), f.conjugate_prox(x, 1 / s)))(f, x, steps)
    for index, step in enumerate(steps):
        alone = facts(case)(case.parameters, x, step=step)
        close(
            [part[index] for part in found], [alone["prox"][index], alone["conjugate_prox"][index]]
        )


@cases()
def test_single_precision_is_kept_through_jit_and_vmap(case):
    def run(f, x):
        values = [f(x), f.conjugate(x)]
        points = [f.prox(x, 0.5), f.conjugate.prox(x, np.float64(0.5)), f.project(x)]
        points += [f.conjugate_project(x), f.untilted(x)]
        return values, points + ([f.grad(x)] if f.traits.smooth else [])

    x = case.draw(1).astype(np.complex64 if case.has("complex") else np.float32)
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), case.pack(x))
    values, points = jax.eval_shape(jax.vmap(run, (None, 0)), built(case), batch)
    assert {(value.shape, value.dtype) for value in values} == {((2,), np.dtype(np.float32))}
    assert {leaf.dtype for leaf in jax.tree.leaves(points)} == {x.dtype}
    assert all(tree.shapes(point) == tree.shapes(batch) for point in points)


@functools.cache
def derivatives(case, second):
    """(point, direction, weights) ↦ both proxes and their derivatives; point is (parameters, x)."""

    def proxes(point):
        f, x = case.build(*point[0]), case.pack(point[1])
        return case.unpack(f.prox(x, STEP)), case.unpack(f.conjugate_prox(x, STEP))

    def run(point, direction, weights):
        def first(point):
            value, linear = jax.linearize(proxes, point)
            (reverse,) = jax.linear_transpose(linear, point)(tree.conj(weights))
            return linear(direction), tree.conj(reverse), value

        if not second:
            return first(point)
        found, linear = jax.linearize(first, point)
        seed = tree.conj((tree.zeros_like(weights), direction, tree.zeros_like(weights)))
        return (
            *found,
            linear(direction)[:2],
            tree.conj(jax.linear_transpose(linear, point)(seed)[0]),
        )

    return compiled(run)


def program(case):
    return derivatives(case, not case.has("light"))


def probes(case, seed=6):
    rng = np.random.default_rng(seed)
    draw = lambda like: rng.normal(size=np.shape(like)) * (1 + 0.5j if np.iscomplexobj(like) else 1)
    return (tuple(map(draw, case.parameters)), case.draw(seed)), (case.draw(20), case.draw(21))


def differences(case, point, direction, weights, h=1e-6):
    ahead, behind = (
        program(case)(tree.axpy(s, direction, point), direction, weights)[:3] for s in (h, -h)
    )
    return tree.scale(0.5 / h, tree.sub(ahead, behind))


@cases(every=5)
def test_derivatives_match_finite_differences(case):
    for seed in (1, 2):
        point, (direction, weights) = (case.parameters, case.draw(seed)), probes(case, seed + 6)
        forward, reverse, _, *second = program(case)(point, direction, weights)
        *bends, slopes = differences(case, point, direction, weights)
        close(forward, slopes, 1e-6)
        close(inner(reverse, direction), inner(weights, slopes), 1e-6)
        if second:
            close(second[0], bends, 1e-5)
            close(second[1], bends[1], 1e-5)


def degenerate_points(case):
    x = case.draw(3)
    yield 0 * x
    if x.ndim == 1:
        yield 2 * x / abs(x)
        yield 2 * x * (np.arange(len(x)) % 2)
        return
    left, _, right = np.linalg.svd(x + x.conj().T if len(x) == len(x.T) else x, full_matrices=False)
    for values in ([3, 3, 3], [3, 3, 0.5], [3, 0, 0], [3, 3, 0], [0.1, 0.1, 0]):
        yield left * values @ right
    yield 3 * np.eye(*x.shape, dtype=x.dtype)


def check_degenerate_points(case, run, tol):
    direction, weights = probes(case)
    for x in degenerate_points(case):
        point = (case.parameters, x)
        slopes = differences(case, point, direction, weights)[2]
        is_kink = case.has("kink") and (np.linalg.matrix_rank(x) < len(x))
        for scale in (1, 1e-6, 1e6) if case.has("homogeneous") else (1,):
            forward, reverse = run(tree.scale(scale, point), direction, weights)[:2]
            close(inner(reverse, direction), inner(weights, forward), tol)
            if not is_kink:
                close(forward, slopes, tol)


@cases(every=7)
def test_first_derivatives_at_zero_ties_and_low_rank_at_any_scale(case):
    check_degenerate_points(case, program(case), 1e-5)


@cases(lambda case: not case.has("homogeneous"), every=5)
def test_first_derivatives_far_from_the_scale_of_the_parameters(case):
    (turn, move), weights = probes(case)
    direction = (tree.scale(0.0, turn), move)
    for scale in (1e-6, 1e6):
        point = (case.parameters, scale * case.draw(1))
        slopes = differences(case, point, direction, weights, 1e-6 * max(scale, 1))[2]
        forward, reverse = program(case)(point, direction, weights)[:2]
        close(forward, slopes, 1e-5)
        close(inner(reverse, direction), inner(weights, slopes), 1e-5)


@cases(every=9)
def test_first_derivatives_in_single_precision(case):
    single = lambda x: np.asarray(x, np.complex64 if np.iscomplexobj(x) else np.float32)
    run = lambda *given: derivatives(case, False)(*jax.tree.map(single, given))
    check_degenerate_points(case, run, 1e-3)


@cases(lambda case: case.has("zero"), every=5)
def test_derivatives_in_x_with_a_weight_of_zero(case):
    (turn, move), weights = probes(case)
    direction, (_, parameters) = (tree.scale(0.0, turn), move), settings(case)
    for x in [case.draw(1)] + ([] if case.has("kink") else [0 * case.draw(1)]):
        forward, reverse = program(case)((parameters, x), direction, weights)[:2]
        close(forward, differences(case, (parameters, x), direction, weights)[2], 1e-6)
        close(inner(reverse, direction), inner(weights, forward))


@cases(lambda case: case.has("iterative"))
def test_derivatives_of_a_conjugate_that_has_no_formula(case):
    value = lambda point: case.build(*point[0]).conjugate(point[1])
    run = compiled(jax.value_and_grad(value))
    point, direction = (case.parameters, 0.2 * abs(case.draw(1))), probes(case)[0]
    ahead, behind = (run(tree.axpy(h, direction, point))[0] for h in (1e-5, -1e-5))
    close(inner(run(point)[1], direction), (ahead - behind) / 2e-5, 1e-6)
