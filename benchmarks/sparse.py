"""A lasso path against scikit-learn, and `path` against cold solves."""

import functools

import numpy as np
from sklearn.linear_model import lasso_path

import jaxnn
from benchmarks.records import random_record
from benchmarks.timing import best_of, in_turns, table, timed
from jaxnn import problems

GAP = 1e-6


def lasso_data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((500, 2000))
    b = A[:, :40] @ rng.standard_normal(40) + 0.1 * rng.standard_normal(500)
    return A, b, np.abs(A.T @ b).max() * np.geomspace(1, 0.01, 32)


def worst_gap(A, b, mus, xs):
    gaps = []
    for mu, x in zip(mus, np.asarray(xs), strict=True):
        residual = b - A @ x
        dual = residual / max(1, np.abs(A.T @ residual).max() / mu)
        bound = dual @ b - 0.5 * dual @ dual
        gaps.append((0.5 * residual @ residual + mu * np.abs(x).sum()) / bound - 1)
    return float(max(gaps))


def against_scikit_learn():
    A, b, mus = lasso_data()
    ours = lambda: jaxnn.path(lambda mu: problems.lasso(A, b, mu), mus, tol=GAP).x
    (xs, first), columns = timed(ours), np.asfortranarray(A)
    # Its tol is relative to ‖b‖², so take the loosest that gives the gap.
    for tol in GAP / 2.0 ** np.arange(12):
        peer = lambda tol=tol: lasso_path(columns, b, alphas=mus / 500, tol=tol)[1].T
        if (gap := worst_gap(A, b, mus, peer())) <= GAP:
            break
    # Not in turns: the peer's BLAS threads spin on after it returns.
    peer_seconds, seconds = best_of(peer, 15)[1], best_of(ours, 15)[1]
    lines = [
        ["jaxnn", seconds, worst_gap(A, b, mus, xs), first - seconds],
        ["scikit-learn", peer_seconds, gap, "–"],
    ]
    return table(["Lasso path", "Seconds", "Worst gap", "Compile, s"], lines)


def against_cold_solves():
    A, b, lasso_mus = lasso_data()
    u, y = random_record(500, order=6, outputs=2, inputs=2)
    system_id = lambda mu: problems.system_id(u, y, mu, rows=20)
    cases = [
        ("Lasso, as above", lambda mu: problems.lasso(A, b, mu), lasso_mus, GAP),
        ("Hankel, μ from 0.01 to 10", system_id, np.geomspace(0.01, 10, 32), 1e-4),
        ("Hankel, μ from 0.1 to 1", system_id, np.geomspace(0.1, 1, 32), 1e-4),
        ("Hankel, μ from 0.01 to 10", system_id, np.geomspace(0.01, 10, 32), GAP),
    ]
    lines = []
    for name, make, mus, tol in cases:
        warm = functools.partial(jaxnn.path, make, mus, tol=tol)
        cold = lambda make=make, mus=mus, tol=tol: [jaxnn.solve(make(mu), tol=tol) for mu in mus]
        timed(warm), jaxnn.solve(make(mus[0]), tol=tol)
        times = in_turns([warm, cold], 5)
        lines.append([name, tol, *times, times[1] / times[0]])
    return table(["32 values of μ", "tol", "`path`, s", "Cold solves, s", "Ratio"], lines)


def run():
    return f"{against_scikit_learn()}\n\n{against_cold_solves()}"
