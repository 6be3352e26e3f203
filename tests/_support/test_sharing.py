import jax
import jax.numpy as jnp
import numpy as np

from jaxnn._support import sharing
from jaxnn._support.control import when

MATRIX, ROWS = np.array([[2.0, 1.0], [0.0, 3.0]]), np.arange(6.0).reshape(3, 2)


def running_sums(matrix, scan):
    step = lambda total, row: (total + jnp.linalg.inv(matrix) @ row,) * 2
    return scan(step, jnp.zeros(2), ROWS, 3)[1]


def test_a_scan_finds_what_is_shared_before_its_loop():
    traced = jax.make_jaxpr(lambda matrix: running_sums(matrix, sharing.scan))(MATRIX)
    [loop] = [equation for equation in traced.eqns if equation.primitive.name == "scan"]
    assert "inv" in str(traced) and "inv" not in str(loop)


def test_a_scan_keeps_values_and_derivatives():
    ours, plain = (
        jax.value_and_grad(lambda matrix, scan=scan: running_sums(matrix, scan).sum())(MATRIX)
        for scan in (sharing.scan, jax.lax.scan)
    )
    jax.tree.map(np.testing.assert_allclose, ours, plain)


def test_a_branch_runs_only_if_some_member_needs_it():
    runs = []

    def double(x):
        jax.debug.callback(lambda: runs.append(1))
        return 2 * x

    doubled = jax.jit(jax.vmap(lambda x: when(x > 2, double, x)))
    assert doubled(np.array([1.0, 2.0])).tolist() == [1, 2] and not runs
    assert doubled(np.array([1.0, 3.0])).tolist() == [1, 6]
    jax.effects_barrier()
    assert runs == [1]
