"""Large Hankel problems: time, memory, growth with the record, and CVXPY."""

import functools
import itertools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

import jaxnn
from benchmarks import baseline
from benchmarks.hankel import ours
from benchmarks.records import random_record, record
from benchmarks.timing import best_of, in_own_process, in_turns, table, timed


def seconds_a_step(problems, repeats):
    """From the difference between two runs, so that set-up cancels and the gap checks count."""
    runs = [
        functools.partial(jaxnn.solve, problem, tol=0, max_steps=steps, throw=False)
        for problem in problems
        for steps in (10, 30)
    ]
    in_turns(runs, 1)
    short, long = in_turns(runs, repeats).reshape(-1, 2).T
    return (long - short) / 20


def largest_record():
    """Problem 8 of Table 4.1 in Fazel et al. (2013)."""
    return random_record(4000, order=20, outputs=10)


def largest_solve():
    solve = functools.partial(ours, *largest_record(), 1.0, 42)
    first, (sol, seconds) = timed(solve)[1], timed(solve)
    return int(sol.steps), seconds, first - seconds


def largest():
    (steps, seconds, compiling), peak = in_own_process(largest_solve)
    u, y = largest_record()
    [step] = seconds_a_step([jaxnn.problems.system_id(u, y, 1.0, rows=42)], 2)
    square, product = jnp.ones((2000, 2000)), jax.jit(jnp.matmul)
    rate = 2 * 2000**3 / best_of(lambda: product(square, square), 5)[1]
    work = 4 * 420 * (420 + 210) * 3959  # two products for the projection and two for the clip
    peer = timed(lambda: baseline.solve(u, y, 1.0, 42, "dual_agp"))[1]
    header = [
        "Steps",
        "Seconds",
        "Compile, s",
        "Peak, MB",
        "Dual AGP in NumPy, s",
        "Share of the product rate",
    ]
    share = f"{work / step / rate:.0%} of {rate / 1e9:.0f} GFLOP/s"
    return table(header, [[steps, seconds, compiling, peak, peer, share]])


def growth():
    lengths = (1000, 10_000, 100_000)
    records = [random_record(samples, order=4, outputs=1, inputs=1) for samples in lengths]
    make = functools.partial(jaxnn.problems.system_id, mu=1.0, rows=20)
    solve = jax.jit(lambda u, y: jaxnn.solve(make(u, y), throw=False).x)
    buffers = [
        solve.lower(u, y).compile().memory_analysis().temp_size_in_bytes / 1e6 for u, y in records
    ]
    steps = 1e3 * seconds_a_step([make(u, y) for u, y in records], 20)
    lines = list(zip(lengths, steps, buffers, strict=True))
    ratios = [["–", "–"], *(np.divide(new[1:], old[1:]) for old, new in itertools.pairwise(lines))]
    return table(
        ["Samples", "A step, ms", "XLA's buffers, MB", "Growth of the time", "Of the memory"],
        [[*line, *ratio] for line, ratio in zip(lines, ratios, strict=True)],
    )


def against_cvxpy():
    u, y = record("hair_dryer", 251)
    lines = []
    for mu in (0.1, 1.0, 10.0):
        judge, solve = baseline.Published(u, y, mu, 42), functools.partial(ours, u, y, mu, 42)
        timed(solve)
        sol, seconds = best_of(solve, 9)

        def with_scs(eps, mu=mu, judge=judge):
            x = cp.Variable(len(y))
            matrix = cp.vstack([x[i : i + len(y) - 41] for i in range(42)]) @ judge.null_basis
            cp.Problem(
                cp.Minimize(cp.sum_squares(x - y[:, 0]) / 2 + mu * cp.normNuc(matrix))
            ).solve("SCS", eps=eps)
            return x.value[:, None]

        bound = float(sol.objective / (1 + sol.gap))
        for eps in (1e-3, 1e-4, 1e-5, 1e-6):
            x, peer = timed(functools.partial(with_scs, eps))
            if judge.objective(x) <= bound * (1 + 2e-4):
                break
        assert np.isclose(judge.objective(np.asarray(sol.x)), sol.objective)
        lines.append([mu, seconds, peer, peer / seconds])
    return table(["μ, hair dryer", "jaxnn, s", "CVXPY with SCS, s", "Ratio"], lines)


def run():
    return "\n\n".join([against_cvxpy(), largest(), growth()])
