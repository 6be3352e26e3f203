"""Timing and tables that the benchmarks share."""

import time

import jax
import numpy as np


def timed(function):
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def best_of(function, repeats=3, budget=3.0):
    """The result and the least seconds of up to `repeats` calls; fewer once `budget` is spent."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        result, seconds = timed(function)
        times.append(seconds)
    return result, min(times)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def table(header, rows):
    """A Markdown table. Floats keep three significant digits."""

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
