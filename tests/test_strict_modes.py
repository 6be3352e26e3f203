"""JAX's strict promotion modes are checked while tracing, so nothing here is compiled."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxnn
from benchmarks.recipes import instances
from jaxnn import operators, problems, solvers
from tests.marks import sampled

INSTANCES = instances()


def trace(function, *arguments):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        return jax.eval_shape(function, *arguments)


def check_gradient(run, *arguments):
    size = lambda *given: sum(jnp.sum(jnp.abs(x)) for x in jax.tree.leaves(run(*given).x))
    slopes = trace(jax.grad(size, range(len(arguments))), *arguments)
    assert [slope.shape for slope in slopes] == list(map(np.shape, arguments))
    assert slopes[0].dtype == arguments[0].dtype


@pytest.mark.parametrize("name", sampled(INSTANCES, every=12))
def test_recipes(name):
    make, data, mu, _ = INSTANCES[name]
    check_gradient(lambda *given: jaxnn.solve(make(*given)), data, mu)


@pytest.mark.parametrize("name", sampled(sorted(set(solvers.__all__) - {"Solver"})))
def test_solvers(name):
    make, data, mu, _ = INSTANCES["lasso"]
    assert trace(lambda b: jaxnn.solve(make(b, mu), getattr(solvers, name)()), data).x.shape == (
        20,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "data"),
    [
        (problems.matrix_completion, np.ones((400, 400), np.float32)),
        (problems.matrix_completion, np.ones((4, 5), complex)),
        (lambda y, mu: problems.hankel_denoise(y, mu, rows=10), np.ones(20_000)),
    ],
    ids=["large and single", "complex", "long"],
)
def test_other_routes(recipe, data):
    check_gradient(lambda *given: jaxnn.solve(recipe(*given)), data, 1.0)


def test_fixed_points():
    step = lambda y: jaxnn.fixed_point(lambda x: y * jnp.cos(x), jnp.zeros(3), anderson=2)
    check_gradient(step, np.ones(3))
    check_gradient(lambda y: jaxnn.cadzow(operators.Hankel(9, 4), y, 1), np.ones(9, complex))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "is_sparse", "options"),
    [
        (200, False, {}),
        (2000, False, {"loss": "logistic", "positive": True}),
        (300, False, {"loss": "multinomial", "penalty": "multi_task"}),
        (9000, True, {"loss": "poisson", "penalty": "elastic_net"}),
        (10, True, {"loss": "multinomial"}),
        (10, False, {"loss": "huber", "penalty": "mcp"}),
    ],
)
def test_tables_pass_and_lower_for_accelerators(columns, is_sparse, options):
    A, y = np.eye(30, columns, dtype=np.float32), np.arange(30, dtype=np.float32) % 2
    make = functools.partial(
        problems.sparse_regression, scipy.sparse.csr_array(A) if is_sparse else A, y, **options
    )
    x_of = lambda mu: jaxnn.solve(make(mu), throw=False)
    check_gradient(x_of, np.float32(0.1))
    export = jax.export.export(jax.jit(jax.vmap(lambda mu: x_of(mu).x)), platforms=("cuda", "tpu"))
    products = re.findall(r"stablehlo\.dot_general.*", export(y[:3]).mlir_module())
    assert products and all("HIGHEST" in line for line in products)
