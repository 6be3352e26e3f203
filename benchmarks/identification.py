"""How well `identify` does, on samples that it has not seen.

python -m benchmarks.identification [PART ...]
"""

import argparse
import contextlib
import functools
import io
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal

import jaxnn
from benchmarks import plants
from benchmarks.records import RECORDS, fit_percent, record, with_gaps
from jaxnn.sysid.shared.signals import interpolated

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
    """Mean fit on those records without the nuclear-norm step."""
    return markdown(list(GAPS), [mean_fit(**settings, mu=0) for settings in GAPS.values()])


def splits():
    """Fit (order) on later stretches of those records."""
    return by_record({f"At {at:.0%}": {"position": at} for at in (0.15, 0.4, 0.75)})


def n4sid(log, horizon):
    """SIPPY's fit, with each experiment centred, channels scaled, and gaps interpolated."""
    from sippy_unipi import system_identification

    u = np.vstack([part - part.mean(0) for part in log.u])
    y = np.vstack([interpolated(part) - np.nanmean(part, 0) for part in log.y])
    settings = {"SS_orders": [1, 10], "SS_D_required": True, "SS_A_stability": True}
    with contextlib.redirect_stdout(io.StringIO()):
        found = system_identification(
            (y / y.std(0)).T, (u / u.std(0)).T, "N4SID", IC="AIC", SS_f=horizon, **settings
        )
    fresh = (log.fresh_u - log.fresh_u.mean(0)) / u.std(0)
    return log.fit(y.std(0) * scipy.signal.dlsim((found.A, found.B, found.C, found.D, 1), fresh)[1])


def judged(log):
    """The fit; whether a gain is wrong, wrong and unwarned, or warned of; and the share held."""
    result = jaxnn.identify(log.u, log.y)
    warned, wrong = bool(result.warnings), log.gain_error(result.model.gains()) > 0.25
    low, high = result.interval(jaxnn.StateSpace.gains)
    held = np.mean((low <= log.gains) & (log.gains <= high))
    fit = max(log.fit(result.model.simulate(log.fresh_u)), 0)
    return fit, wrong, wrong and not warned, warned, held


def bank(seeds=plants.REPORTED):
    """The half of the bank that was not used in development. Means count negative fits as 0."""
    logs, runs = [plants.log(seed) for seed in seeds], []
    for log in logs:
        fit, *verdicts = judged(log)
        runs.append([fit, *np.maximum([n4sid(log, 10), n4sid(log, 20)], 0), *verdicts])
    groups = {"All": lambda log: True, "Good": lambda log: log.good}
    groups |= {name: lambda log, name=name: name in log.features for name in plants.CHANCES}
    rows = []
    for title, belongs in groups.items():
        own = np.array(runs)[[belongs(log) for log in logs]]
        fits = own[:, 0].mean(), np.median(own[:, 0]), own[:, 0].min(), *own[:, 1:3].mean(0)
        shares = [f"{share:.0%}" for share in own[:, 3:].mean(0)]
        rows.append([title.capitalize(), len(own), *(f"{fit:.1f}" for fit in fits), *shares])
    header = ["Logs", "Count", "Mean fit", "Median", "Worst", "N4SID, 10", "N4SID, 20"]
    return markdown([*header, "Wrong gain", "Wrong, unwarned", "Warned", "Interval holds"], *rows)


def steps(runs=60):
    """Single steps soon after the start. Means count negative fits as 0."""
    rows = []
    for kind in ("at rest", "coloured", "settling"):
        found = [judged(plants.step_test(seed, kind)) for seed in range(runs)]
        fits, *shares = np.array(found).T
        sizes = [f"{fit:.1f}" for fit in (fits.mean(), np.median(fits), fits.min())]
        rows.append([kind.capitalize(), *sizes, *(f"{share.mean():.0%}" for share in shares)])
    header = ["Step tests", "Mean fit", "Median", "Worst", "Wrong gain", "Wrong, unwarned"]
    return markdown([*header, "Warned", "Interval holds"], *rows)


def intervals(runs=200, samples=600):
    """The 95% interval of the gain, with a delay of 1 to 30 samples and coloured noise."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng([95, seed])
        slowest = rng.uniform(2, 10)
        numerator, denominator = plants.channel(rng, slowest)
        u = plants.excitation(rng, rng.choice(["binary", "levels"]), samples + 100, slowest)
        y = scipy.signal.lfilter(np.r_[np.zeros(rng.integers(1, 31)), numerator], denominator, u)
        noise = scipy.signal.lfilter([1], [1, -rng.uniform(0.7, 0.95)], rng.standard_normal(len(u)))
        y += rng.uniform(0.1, 0.4) * y.std() * noise / noise.std()
        result = jaxnn.identify(u[100:], with_gaps(y[100:], 0.1 * (seed % 2), seed))
        found.append(result.interval(lambda model: model.gains().item()))
    low, high = np.array(found).T
    held, widths = np.mean((low <= 1) & (high >= 1)), high - low
    row = [runs, f"{held:.1%}", f"{np.median(widths):.1%}", f"{widths.max():.0%}"]
    return markdown(["Runs", "Holds the truth", "Median width", "Largest width"], row)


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


def long():
    """Long records. The simulated ones have 10% noise, and are scored without it."""
    import resource  # not on Windows, where the tests still import this module

    def simulated(samples, order, channels, colour, gaps, seed):
        rng = np.random.default_rng(seed)
        u = rng.standard_normal((samples, channels))
        y = jaxnn.StateSpace(*random_plant(rng, order, channels, channels)).simulate(u)
        noise = scipy.signal.lfilter([1], [1, -colour], rng.standard_normal(y.shape), axis=0)
        return u, with_gaps(y + 0.1 * y.std(0) * noise / noise.std(0), gaps), y

    def cases():
        for seed, colour in enumerate((0, 0.9, 0.9)):
            title = f"4 inputs, 4 outputs, order 8, {'coloured' if colour else 'white'} noise"
            yield title, *simulated(20_000, 8, 4, colour, 0, seed)
        if (file := Path(os.environ.get("JAXNN_DATA", ""), "logs", "motor_step.mat")).exists():
            motor = jaxnn.io.read_record(file, "data.5", "data.4")
            yield "A motor's step test", motor.u, motor.y, motor.y
        yield "1 input, 1 output, order 4, 10% missing", *simulated(400_000, 4, 1, 0, 0.1, 0)

    rows = []
    for title, u, measured, y in cases():
        began = time.perf_counter()
        result = jaxnn.identify(u, measured)
        seconds, unit = time.perf_counter() - began, 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
        fit = fit_percent(y, result.response)
        rows.append([title, len(u), result.order, f"{fit:.1f}", f"{seconds:.0f}", f"{peak:.1f}"])
    return markdown(["Record", "Samples", "Order", "Fit", "Seconds", "Peak GB so far"], *rows)


PARTS = {
    part.__name__: part for part in (long, records, gain, splits, bank, steps, intervals, orders)
}


def run(parts=tuple(PARTS)):
    """The tables of `parts`, as Markdown."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return "\n\n".join(f"{PARTS[name].__doc__}\n\n{PARTS[name]()}" for name in parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    for name in names:
        print(run([name]), end="\n\n", flush=True)
