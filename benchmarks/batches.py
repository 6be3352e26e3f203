"""The user's own `jit(vmap(solve))` against a Python loop over the same jitted solves."""

import jax
import numpy as np

import jaxnn
from benchmarks.records import record
from benchmarks.timing import in_turns, table, timed
from jaxnn import problems

TOL = 1e-4


def lasso(rng, rows, columns, sides=()):
    A = rng.standard_normal((rows, columns))
    x = rng.standard_normal((*sides, columns)) * (
        rng.random((*sides, columns)) < 0.1 * rows / columns
    )
    return A, x @ A.T + 0.1 * rng.standard_normal((*sides, rows))


def cases():
    """(name, the problem as a function of what is batched, the batch)."""
    rng, decades = np.random.default_rng(0), np.geomspace(1, 0.01, 16)
    for rows, columns in [(300, 2000), (200, 100)]:
        A, b = lasso(rng, rows, columns)
        make = lambda mu, A=A, b=b: problems.lasso(A, b, mu)
        yield f"Lasso, {rows} × {columns:,}, over μ", make, np.abs(A.T @ b).max() * decades
    try:
        u, y = record("cd_player", 500)
        yield "CD player, over μ", lambda mu: problems.system_id(u, y, mu, rows=15), decades
    except FileNotFoundError as error:
        print(f"Skipped the CD player. {error}")
    Y = rng.standard_normal((150, 5)) @ rng.standard_normal((5, 120))
    Y = np.where(rng.random(Y.shape) < 0.5, Y + 0.1 * rng.standard_normal(Y.shape), np.nan)
    yield (
        "Completion, 150 × 120, over μ",
        lambda mu: problems.matrix_completion(Y, mu),
        50 * decades,
    )
    image = np.kron(rng.random((8, 8)), np.ones((16, 16))) + 0.1 * rng.standard_normal((128, 128))
    yield "TV, 128 × 128, over μ", lambda mu: problems.tv_denoise(image, mu), decades
    for rows, columns in [(20, 40), (50, 100), (100, 200), (250, 500)]:
        A, sides = lasso(rng, rows, columns, (256,))
        make = lambda b, A=A: problems.lasso(A, b, 0.05 * len(A))
        yield f"Lasso, {rows} × {columns}, over b", make, sides


def race(name, make, batch):
    solve = lambda own: jaxnn.solve(make(own), tol=TOL).objective
    one, many, members = jax.jit(solve), jax.jit(jax.vmap(solve)), list(jax.device_put(batch))
    looped, mapped = lambda: [one(own) for own in members], lambda: many(batch)
    found, first = timed(mapped)
    assert np.allclose(found, looped(), rtol=2 * TOL)
    seconds, peer = in_turns([mapped, looped], 5)
    return [name, len(batch), seconds, first - seconds, peer, seconds / peer]


def run():
    header = ["Problem", "Members", "`vmap`, s", "Compile, s", "Loop, s", "`vmap` over the loop"]
    return table(header, [race(*case) for case in cases()])
