"""`problems.system_id` against the faster of the two published methods, at a gap of 1e-4."""

import functools

import jax

import jaxnn
from benchmarks import baseline
from benchmarks.records import record
from benchmarks.timing import best_of, geometric_mean, table, timed

# record, samples, block rows
CASES = [
    ("hair_dryer", 251, 42),
    ("wall", 421, 42),
    ("winding", 626, 42),
    ("heat_exchanger", 1001, 42),
    ("random", 2000, 22),
]
MUS = (0.1, 1.0, 10.0)


def ours(u, y, mu, rows):
    return jaxnn.solve(jaxnn.problems.system_id(u, y, mu, rows=rows), tol=1e-4)


def run():
    lines, compile_times = [], []
    for name, samples, rows in CASES:
        try:
            u, y = record(name, samples)
        except FileNotFoundError as error:
            print(f"Skipped {name}. {error}")
            continue
        for mu in MUS:
            solve = functools.partial(ours, u, y, mu, rows)
            first = timed(solve)[1]
            sol, seconds = best_of(solve)
            if mu == MUS[0]:
                compile_times.append(first - seconds)
            peers = [
                best_of(functools.partial(baseline.solve, u, y, mu, rows, method), budget=0.5)
                for method in baseline.METHODS
            ]
            (objective, steps), peer_seconds = min(peers, key=lambda peer: peer[1])
            reached = baseline.Published(u, y, mu, rows).objective(jax.device_get(sol.x))
            assert reached <= objective * (1 + 1e-4), (name, mu, reached, objective)
            ratio = peer_seconds / seconds
            lines.append([name, mu, int(sol.steps), seconds, steps, peer_seconds, ratio])
    header = ["Record", "μ", "Steps", "Seconds", "Baseline steps", "Baseline seconds", "Ratio"]
    return (
        f"{table(header, lines)}\n\n"
        f"Geometric mean of the ratios: {geometric_mean([line[-1] for line in lines]):.1f}. "
        f"A first call compiles for {min(compile_times):.1f} to {max(compile_times):.1f} s."
    )
