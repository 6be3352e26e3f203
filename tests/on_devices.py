"""Run by test_devices.py, as `python -m tests.on_devices PART [PORT PROCESS]`."""

import functools
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec as P

import jaxnn
from benchmarks.records import random_record, with_gaps
from jaxnn import problems

ROWS = 4
U, Y = random_record(203, order=2, outputs=2, inputs=1)
Y = with_gaps(Y, 0.1)


def assert_shards_match(split, whole):
    for found, expected in zip(*map(jax.tree.leaves, (split, whole)), strict=True):
        for shard in found.addressable_shards:
            np.testing.assert_allclose(shard.data, expected[shard.index], rtol=1e-4, atol=1e-6)


def compare(loss, mesh, *arguments):
    """The value and gradient on the mesh against those on one device. Returns the former's code."""
    programs = [jax.jit(jax.value_and_grad(lambda x, on=on: loss(on, *x))) for on in (mesh, None)]
    split = programs[0].lower(arguments).compile()
    assert_shards_match(split(arguments), programs[1](arguments))
    return split.as_text()


def grid(mesh, mus):
    make = lambda mu: problems.lasso(U[:6].reshape(2, 3), [1.0, 2.0], mu)
    return jnp.sum(jnp.arange(len(mus)) * jaxnn.path(make, mus, mesh=mesh, tol=1e-12).x.sum(axis=1))


def batch(mesh, matrices):
    solve = jax.vmap(lambda Y: jaxnn.solve(problems.matrix_completion(Y, 0.5), tol=1e-12).x)
    if mesh is not None:
        solve = jax.shard_map(solve, mesh=mesh, in_specs=P("d"), out_specs=P("d"), check_vma=False)
    return jnp.sum(solve(matrices) ** 2)


def long_record(mesh, mu, scale):
    problem = problems.system_id(U, scale * np.nan_to_num(Y) + 0 * Y, mu, rows=ROWS, mesh=mesh)
    return jnp.sum(jaxnn.solve(problem, tol=1e-9).x ** 2)


def by_rows(mesh, array):
    """Each process hands over only the rows of its own devices."""
    if mesh is None:
        return array
    split = jax.sharding.NamedSharding(mesh, P("d"))
    return jax.make_array_from_callback(array.shape, split, lambda rows: array[rows])


def compare_tables(mesh):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((2000, 12)) + 3
    y = A[:, 0] - A[:, 1] + rng.standard_normal(2000)
    for loss, target in [("squared", y), ("logistic", 1.0 * (y > 0))]:

        @jax.jit
        @functools.partial(jax.value_and_grad, argnums=(0, 1))
        def size(mu, A, y, loss=loss):
            problem = problems.sparse_regression(A, y, mu, loss=loss)
            return jnp.sum(jaxnn.solve(problem, tol=1e-10).x ** 2)

        given = (20.0, by_rows(mesh, A), by_rows(mesh, target))
        split = size.lower(*given).compile()
        assert_shards_match(split(*given), size(20.0, A, target))
        # Nothing larger than the Gram matrix and a few vectors passes between devices.
        assert largest_exchange(split.as_text()) <= 13**2
    explicit = jax.make_mesh((mesh.size,), ("d",))
    data = [(by_rows(on, A), by_rows(on, y)) for on in (explicit, None)]
    make = lambda data: functools.partial(problems.sparse_regression, *data)
    assert_shards_match(*(jaxnn.path(make(own), [300.0, 20.0]).x for own in data))


def largest_exchange(code):
    """The most numbers in any one array that passes between devices."""
    results = re.findall(
        r"= (.*?) (?:all-\w+|all-to-all|collective-permute|reduce-scatter)\(", code
    )
    shapes = re.findall(r"\[([\d,]+)\]", " ".join(results))
    return max(np.prod([int(size) for size in shape.split(",")]) for shape in shapes)


def main():
    jax.config.update("jax_enable_x64", True)
    part = sys.argv[1]
    if len(sys.argv) > 2:
        address = f"127.0.0.1:{sys.argv[2]}"
        jax.distributed.initialize(
            address,
            2,
            int(sys.argv[3]),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    mesh = jax.sharding.Mesh(jax.devices(), ("d",))
    assert mesh.size > 1
    if part == "tables":
        compare_tables(mesh)
    else:
        compare_the_rest(mesh)
    print("all match")


def compare_the_rest(mesh):
    compare(grid, mesh, np.array([0.3, 0.05, 0.2, 0.1, 0.15]))
    compare(batch, mesh, np.random.default_rng(0).standard_normal((4, 3, 5)))
    code = compare(long_record, mesh, 0.1, 1.0)
    assert largest_exchange(code) <= (2 * ROWS) ** 2, largest_exchange(code)
    eager = jaxnn.path(lambda mu: problems.lasso(np.eye(2), [1.0, 2.0], mu), [0.5, 1.5], mesh=mesh)
    np.testing.assert_allclose(eager.x, [[0.5, 1.5], [0, 0.5]], atol=1e-6)


if __name__ == "__main__":
    main()
