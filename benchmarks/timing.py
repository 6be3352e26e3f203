"""Timing and tables that the benchmarks share."""

import multiprocessing
import re
import time
from pathlib import Path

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


def in_turns(functions, repeats):
    """The least seconds of each function. They take turns, so that a slow spell slows them all."""
    return np.min([[timed(function)[1] for function in functions] for _ in range(repeats)], axis=0)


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


def _measured(function, arguments):
    jax.config.update("jax_enable_x64", True)
    result = function(*arguments)
    # Unlike getrusage, this does not start from the parent's peak.
    status = Path("/proc/self/status").read_text()
    return result, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1e3


def in_own_process(function, *arguments):
    """The result, and the peak memory in MB of a new process that computed it. Linux only."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (function, arguments))
