"""The value and gradient in μ of a held-out error, against the solve alone, under `jit`."""

import functools
import itertools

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
MUS, TOLS = (0.1, 1.0), (1e-4, 1e-5, None)


def race(name, samples, rows):
    u, y = record(name, samples)
    fitted = y.copy()
    fitted[2::5] = np.nan

    def loss(mu, tol):
        problem = problems.system_id(u, fitted, mu, rows=rows)
        x = jaxnn.solve(problem, tol=tol, max_steps=5000, throw=False).x
        return 0.5 * jnp.sum((x[2::5] - y[2::5]) ** 2)

    alone, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
    for mu in MUS:
        exact = (alone(1.01 * mu, 1e-9) - alone(0.99 * mu, 1e-9)) / (0.02 * mu)
        line = [name, mu]
        for tol in TOLS:
            calls = [functools.partial(function, mu, tol) for function in (alone, both)]
            error = float(abs(calls[1]()[1] / exact - 1))
            solve, with_gradient = 1e3 * in_turns(calls, 5)
            line += [solve, with_gradient / solve, error]
        yield line


def run():
    columns = [
        [f"Solve to {tol:.0e}, ms" if tol else "By default, ms", "Ratio", "Gradient's error"]
        for tol in TOLS
    ]
    lines = [line for case in CASES for line in race(*case)]
    means = (f"{geometric_mean([line[column] for line in lines]):.2f}" for column in (3, 6, 9))
    rows = table(["Record", "μ", *itertools.chain(*columns)], lines)
    return f"{rows}\n\nGeometric means of the ratios: {', '.join(means)}."
