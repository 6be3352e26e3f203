"""Loops under `vmap`, which evaluates their conditions twice and hangs if the two disagree."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import Literal, jaxprs_in_params

import jaxnn
from benchmarks.recipes import instances
from jaxnn import solvers
from jaxnn._support.control import first_accepted, repeat_while
from tests.marks import sampled

INSTANCES = instances()
SUMS = {"reduce_sum", "dot_general", "cumsum"}


def depends_on_a_sum(jaxpr, given=()):
    """For each result. Whether a sum is finite does not depend on its order."""
    marked = {name for name, is_marked in zip(jaxpr.invars, given, strict=False) if is_marked}
    is_marked = lambda name: not isinstance(name, Literal) and name in marked
    for equation in jaxpr.eqns:
        inputs, kind = list(map(is_marked, equation.invars)), equation.primitive.name
        if inner := list(jaxprs_in_params(equation.params)):
            is_summed = any(any(depends_on_a_sum(own, inputs)) for own in inner)
        else:
            is_real = any(jnp.issubdtype(out.aval.dtype, jnp.inexact) for out in equation.outvars)
            is_summed = (kind in SUMS and is_real) or (any(inputs) and kind != "is_finite")
        marked.update(equation.outvars if is_summed else ())
    return list(map(is_marked, jaxpr.outvars))


def fragile_loops(jaxpr):
    for equation in jaxpr.eqns:
        condition = equation.params.get("cond_jaxpr")
        if condition is not None and any(depends_on_a_sum(condition.jaxpr)):
            yield condition.jaxpr.debug_info.func_src_info
        for inner in jaxprs_in_params(equation.params):
            yield from fragile_loops(inner)


def fragile(function, *arguments):
    return set(fragile_loops(jax.make_jaxpr(function)(*arguments).jaxpr))


@pytest.mark.parametrize("loop", [repeat_while, first_accepted])
def test_each_member_stops_by_its_own_condition(loop):
    halved = lambda loop: lambda x: loop(lambda x: jnp.sum(x) > 1, lambda x: x / 2, x)
    batch = np.outer([0.1, 1, 30], [1.0, 2.0])
    np.testing.assert_array_equal(
        jax.vmap(halved(loop))(batch), [halved(lax.while_loop)(x) for x in batch]
    )
    assert fragile(halved(lax.while_loop), batch[0])
    assert not fragile(halved(loop), batch[0])


@pytest.mark.parametrize("name", sampled(INSTANCES, every=12))
def test_no_loop_of_a_recipe_or_its_gradient_sums_in_its_condition(name):
    make, data, mu, _ = INSTANCES[name]
    size = lambda data: sum(jnp.sum(abs(x)) for x in jax.tree.leaves(jaxnn.solve(make(data, mu)).x))
    assert not fragile(jax.grad(size), data)


@pytest.mark.parametrize("name", sampled(sorted(set(solvers.__all__) - {"Solver"})))
def test_no_loop_of_a_solver_sums_in_its_condition(name):
    make, data, mu, _ = INSTANCES["lasso"]
    assert not fragile(lambda b: jaxnn.solve(make(b, mu), getattr(solvers, name)()).x, data)
