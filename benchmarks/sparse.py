"""`path` against cold solves."""

import functools

import jax
import numpy as np

import jaxnn
from benchmarks.hankel import CASES
from benchmarks.records import random_record, record
from benchmarks.timing import geometric_mean, in_turns, table, timed
from jaxnn import problems

GAP = 1e-6


def lasso_data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((500, 2000))
    b = A[:, :40] @ rng.standard_normal(40) + 0.1 * rng.standard_normal(500)
    return A, b, np.abs(A.T @ b).max() * np.geomspace(1, 0.01, 32)


def grids():
    """(name, recipe, values of μ, tol). Real records join when there is a local copy."""
    A, b, lasso_mus = lasso_data()
    yield "Lasso", functools.partial(problems.lasso, A, b), lasso_mus, GAP
    wide, narrow = np.geomspace(0.01, 10, 32), np.geomspace(0.1, 1, 32)
    u, y = random_record(500, order=6, outputs=2, inputs=2)
    simulated = functools.partial(problems.system_id, u, y, rows=20)
    yield "Simulated", simulated, wide, 1e-4
    yield "Simulated", simulated, wide, GAP
    yield "Simulated, μ from 0.1 to 1", simulated, narrow, 1e-4
    for name, samples, rows in CASES:
        try:
            u, y = record(name, samples)
        except FileNotFoundError:
            continue
        yield name, functools.partial(problems.system_id, u, y, rows=rows), wide, 1e-4


def run():
    lines = []
    for name, make, mus, tol in grids():
        jax.clear_caches()
        default = functools.partial(jaxnn.path, make, mus, tol=tol)
        cold = lambda make=make, mus=mus, tol=tol: [jaxnn.solve(make(mu), tol=tol) for mu in mus]
        (swept, first), alone = timed(default), cold()
        assert np.allclose(swept.objective, [sol.objective for sol in alone], rtol=2 * tol)
        seconds, peer = in_turns([default, cold], 5)
        lines.append([name, tol, seconds, first - seconds, peer, peer / seconds])
    header = ["32 values of μ", "tol", "`path`, s", "Compile, s", "Cold solves, s", "Ratio"]
    mean = geometric_mean([line[-1] for line in lines])
    rows = table(header, lines)
    return f"{rows}\n\nGeometric mean of the ratios: {mean:.1f}."
