"""How well `identify` does, on samples that it has not seen.

python -m benchmarks.identification [long] [records] [gain] [splits] [orders]
"""

import argparse
import functools
import sys
import time

import numpy as np
import scipy.linalg
import scipy.signal

import jaxnn
from benchmarks.records import RECORDS, fit_percent, record, with_gaps

GAPS = {
    "Complete": {},
    "30% missing": {"gaps": 0.3},
    "50% missing": {"gaps": 0.5},
    "70% missing": {"gaps": 0.7},
    "20% of inputs missing": {"input_gaps": 0.2},
}


@functools.cache
def held_out(name, position=0.0, gaps=0.0, input_gaps=0.0, seed=0, **options):
    """The fit, order and seconds on a window that begins `position` of the way along a record."""
    u, y = record(name)
    fitted, scored = RECORDS[name][3:]
    start = round(position * (len(u) - 2 * fitted))
    u, y = u[start : start + fitted + scored], y[start : start + fitted + scored]
    given = with_gaps(u[:fitted], input_gaps, seed), with_gaps(y[:fitted], gaps, seed)
    began = time.perf_counter()
    result = jaxnn.identify(*given, **options)
    seconds = time.perf_counter() - began
    return fit_percent(y[fitted:], result.model.simulate(u)[fitted:]), result.order, seconds


def markdown(header, *rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def mean_fit(**settings):
    return f"{np.mean([max(held_out(name, **settings)[0], 0) for name in RECORDS]):.1f}"


def by_record(columns):
    rows = []
    for name in RECORDS:
        runs = [held_out(name, **settings) for settings in columns.values()]
        cells = [f"{fit:.1f} ({order})" for fit, order, _ in runs]
        times = [seconds for _, _, seconds in runs]
        rows.append([name, *cells, f"{times[0]:.1f}", f"{max(times):.1f}"])
    means = [mean_fit(**settings) for settings in columns.values()]
    return markdown(["Record", *columns, "First, s", "Slowest, s"], *rows, ["Mean", *means, "", ""])


def records():
    """Fit (order) on the DaISy records, and the runs' times. Means count negative fits as 0."""
    return by_record(GAPS)


def gain():
    """Mean fit on those records with and without the nuclear-norm step."""
    plain = {"method": "classical", "refine": "none"}
    variants = {
        "Default": {},
        "`mu=0`": {"mu": 0},
        "Classical, unrefined": plain,
        "Classical, unrefined, `mu=0`": plain | {"mu": 0},
    }
    rows = [
        [title, *(mean_fit(**settings, **options) for settings in GAPS.values())]
        for title, options in variants.items()
    ]
    return markdown(["Settings", *GAPS], *rows)


def splits():
    """Fit (order) on later stretches of those records, complete and with 30% missing."""
    columns = {
        f"At {at:.0%}{', gaps' if gaps else ''}": {"position": at, "gaps": gaps, "seed": 2}
        for at in (0.15, 0.4, 0.75)
        for gaps in (0, 0.3)
    }
    return by_record(columns)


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


def orders(count=20, samples=500):
    """Random plants of orders 2 to 6, scored on noise-free outputs."""
    rows = []
    for title, noise, colour, gaps in [
        ("None", 0.0, 0.0, 0.0),
        ("10% white", 0.1, 0.0, 0.0),
        ("10% white, 30% missing", 0.1, 0.0, 0.3),
        ("30% white", 0.3, 0.0, 0.0),
        ("10% coloured (pole at 0.9)", 0.1, 0.9, 0.0),
    ]:
        right, fits = 0, []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            order, channels = 2 + seed % 5, 1 + seed % 2
            u = rng.standard_normal((2 * samples, channels))
            y = scipy.signal.dlsim((*random_plant(rng, order, channels, channels), 1), u)[1]
            error = scipy.signal.lfilter([1], [1, -colour], rng.standard_normal(y.shape), axis=0)
            measured = with_gaps(y + noise * y.std(0) * error / error.std(0), gaps, count + seed)
            result = jaxnn.identify(u[:samples], measured[:samples])
            right += result.order == order
            fits.append(fit_percent(y[samples:], result.model.simulate(u)[samples:]))
        rows.append([title, f"{right} of {count}", f"{np.median(fits):.1f}", f"{min(fits):.1f}"])
    return markdown(["Noise", "True order found", "Median fit", "Worst fit"], *rows)


def long(samples=400_000):
    """One input and output, order 4, 10% noise, 10% missing. Memory is the process's peak."""
    import resource  # not on Windows, where the tests still import this module

    rng = np.random.default_rng(0)
    numerator, denominator = scipy.signal.ss2tf(*random_plant(rng, 4, 1, 1))
    u = rng.standard_normal((samples, 1))
    y = scipy.signal.lfilter(numerator[0], denominator, u, axis=0)
    measured = with_gaps(y + 0.1 * y.std() * rng.standard_normal(y.shape), 0.1)
    began = time.perf_counter()
    result = jaxnn.identify(u, measured)
    seconds = time.perf_counter() - began
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    fit = fit_percent(y, result.response)
    return markdown(
        ["Samples", "Order", "Fit to the noise-free output", "Seconds", "GB"],
        [samples, result.order, f"{fit:.2f}", f"{seconds:.0f}", f"{peak:.1f}"],
    )


PARTS = {part.__name__: part for part in (long, records, gain, splits, orders)}


def run(parts=tuple(PARTS)):
    """The tables of `parts`, as Markdown."""
    return "\n\n".join(f"{PARTS[name].__doc__}\n\n{PARTS[name]()}" for name in parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    for name in names:
        print(run([name]), end="\n\n", flush=True)
