"""Run by test_devices.py, as `python -m tests.on_devices [PORT PROCESS]`."""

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


def compare(loss, mesh, *arguments):
    """The value and gradient on the mesh against those on one device. Returns the former's code."""
    programs = [jax.jit(jax.value_and_grad(lambda x, on=on: loss(on, *x))) for on in (mesh, None)]
    split = programs[0].lower(arguments).compile()
    for found, expected in zip(
        *map(jax.tree.leaves, (split(arguments), programs[1](arguments))), strict=True
    ):
        for shard in found.addressable_shards:
            np.testing.assert_allclose(shard.data, expected[shard.index], rtol=1e-4, atol=1e-6)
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


def largest_exchange(code):
    """The most numbers in any one array that passes between devices."""
    results = re.findall(
        r"= (.*?) (?:all-\w+|all-to-all|collective-permute|reduce-scatter)\(", code
    )
    shapes = re.findall(r"\[([\d,]+)\]", " ".join(results))
    return max(np.prod([int(size) for size in shape.split(",")]) for shape in shapes)


def main():
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        address = f"127.0.0.1:{sys.argv[1]}"
        jax.distributed.initialize(
            address,
            2,
            int(sys.argv[2]),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    mesh = jax.sharding.Mesh(jax.devices(), ("d",))
    assert mesh.size > 1
    compare(grid, mesh, np.array([0.3, 0.05, 0.2, 0.1, 0.15]))
    compare(batch, mesh, np.random.default_rng(0).standard_normal((4, 3, 5)))
    code = compare(long_record, mesh, 0.1, 1.0)
    assert largest_exchange(code) <= (2 * ROWS) ** 2, largest_exchange(code)
    eager = jaxnn.path(lambda mu: problems.lasso(np.eye(2), [1.0, 2.0], mu), [0.5, 1.5], mesh=mesh)
    np.testing.assert_allclose(eager.x, [[0.5, 1.5], [0, 0.5]], atol=1e-6)
    print("all match")


if __name__ == "__main__":
    main()
