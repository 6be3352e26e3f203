"""How well `identify` does with its defaults, on samples that it has not seen.

python -m benchmarks.identification [records] [splits] [orders] [--mu 0]
"""

import argparse
import time

import numpy as np
import scipy.linalg
import scipy.signal

import jaxnn
from benchmarks.records import RECORDS, fit_percent, record, with_gaps


def held_out(name, position=0.0, gaps=0.0, seed=0, **options):
    """The fit, order and seconds on a window that begins `position` of the way along a record."""
    u, y = record(name)
    fitted, scored = RECORDS[name][3:]
    start = round(position * (len(u) - 2 * fitted))
    u, y = u[start : start + fitted + scored], y[start : start + fitted + scored]
    began = time.perf_counter()
    result = jaxnn.identify(u[:fitted], with_gaps(y[:fitted], gaps, seed), **options)
    seconds = time.perf_counter() - began
    return fit_percent(y[fitted:], result.model.simulate(u)[fitted:]), result.order, seconds


def table(columns, **options):
    print(f"{'fit (order)':18}" + "".join(f"{title:>14}" for title in columns) + "   slowest")
    fits = []
    for name in RECORDS:
        runs = [held_out(name, **settings, **options) for settings in columns.values()]
        fits.append([fit for fit, _, _ in runs])
        cells = "".join(f"{fit:9.1f} ({order:2})" for fit, order, _ in runs)
        print(f"{name:18}{cells}{max(run[2] for run in runs):8.1f} s", flush=True)
    print(
        f"{'mean, floored at 0':18}"
        + "".join(f"{m:9.1f}     " for m in np.mean(np.maximum(fits, 0), 0))
    )


def records(**options):
    table({f"{gaps:.0%} missing": {"gaps": gaps} for gaps in (0, 0.3, 0.5, 0.7)}, **options)


def splits(**options):
    columns = {
        f"at {position:.0%}{', gaps' if gaps else ''}": {
            "position": position,
            "gaps": gaps,
            "seed": 2,
        }
        for position in (0.15, 0.4, 0.75)
        for gaps in (0, 0.3)
    }
    table(columns, **options)


def random_plant(rng, order, inputs, outputs):
    """A stable plant whose weakest Hankel singular value is at least a tenth of its strongest."""
    while True:
        blocks = [[[rng.uniform(-0.5, 0.95)]]] * (order % 2)
        for _ in range(order // 2):
            pole = rng.uniform(0.5, 0.95) * np.exp(1j * rng.uniform(0.1, 2.5))
            blocks.append([[pole.real, pole.imag], [-pole.imag, pole.real]])
        A = scipy.linalg.block_diag(*blocks)
        B, C = rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order))
        reach = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
        observe = scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C)
        squares = np.linalg.eigvals(reach @ observe).real
        if squares.min() > 0.01 * squares.max():
            return A, B, C, rng.standard_normal((outputs, inputs))


def orders(count=20, samples=500, **options):
    for title, noise, colour, gaps in [
        ("10% white noise", 0.1, 0.0, 0.0),
        ("10% white noise, 30% missing", 0.1, 0.0, 0.3),
        ("10% coloured noise", 0.1, 0.9, 0.0),
        ("30% white noise", 0.3, 0.0, 0.0),
        ("no noise", 0.0, 0.0, 0.0),
    ]:
        misses, fits = [], []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            order, channels = 2 + seed % 5, 1 + seed % 2
            u = rng.standard_normal((2 * samples, channels))
            y = scipy.signal.dlsim((*random_plant(rng, order, channels, channels), 1), u)[1]
            error = scipy.signal.lfilter([1], [1, -colour], rng.standard_normal(y.shape), axis=0)
            measured = with_gaps(y + noise * y.std(0) * error / error.std(0), gaps, count + seed)
            result = jaxnn.identify(u[:samples], measured[:samples], **options)
            misses.append(result.order - order)
            fits.append(fit_percent(y[samples:], result.model.simulate(u)[samples:]))
        low, right, high = np.bincount(np.sign(misses) + 1, minlength=3)
        print(
            f"{title:30} order right {right}/{count} (low {low}, high {high}); fit to the "
            f"noise-free output: median {np.median(fits):.1f}, worst {min(fits):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (records, splits, orders)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--mu", type=float, help="fix mu; 0 skips the nuclear-norm step")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](mu=arguments.mu)
