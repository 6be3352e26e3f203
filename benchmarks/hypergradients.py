"""The value and gradient in μ of a held-out error, against the solve alone, under `jit`."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxnn
from benchmarks.records import record
from benchmarks.timing import geometric_mean, in_turns, table
from jaxnn import problems

# record, samples, block rows
CASES = [
    ("hair_dryer", 251, 16),
    ("cd_player", 201, 16),
    ("glass_furnace", 250, 10),
    ("winding", 300, 16),
]
MUS = (0.1, 1.0)


def race(name, samples, rows, tol):
    u, y = record(name, samples)
    fitted = y.copy()
    fitted[2::5] = np.nan

    def loss(mu, tol=tol):
        x = jaxnn.solve(problems.system_id(u, fitted, mu, rows=rows), tol=tol).x
        return 0.5 * jnp.sum((x[2::5] - y[2::5]) ** 2)

    alone, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
    for mu in MUS:
        calls = [lambda mu=mu: alone(mu), lambda mu=mu: both(mu)]
        in_turns(calls, 1)
        solve, with_gradient = 1e3 * in_turns(calls, 5)
        exact = (loss(1.001 * mu, 1e-12) - loss(0.999 * mu, 1e-12)) / (0.002 * mu)
        error = float(abs(both(mu)[1] / exact - 1))
        yield [name, mu, solve, with_gradient, with_gradient / solve, error]


def run():
    header = ["Record", "μ", "Solve, ms", "With gradient, ms", "Ratio", "Gradient's error"]
    lines = [line for case in CASES for line in race(*case, tol=None)]
    mean = geometric_mean([line[4] for line in lines])
    return f"{table(header, lines)}\n\nGeometric mean of the ratios: {mean:.2f}."
