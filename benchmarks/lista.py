"""The LISTA family on its standard setting, trained with `learned.train`'s defaults in float32.

A is 250 × 500 Gaussian with unit columns, x is Bernoulli(0.1) × N(0, 1), and there are 16 layers.
"""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from benchmarks.timing import table, timed
from jaxnn import learned, problems, solvers

LAYERS = 16
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "lista.png"


def decibels(estimate, truth):
    """NMSE as a ratio of sums."""
    return float(10 * jnp.log10(jnp.sum((estimate - truth) ** 2) / jnp.sum(truth**2)))


def sampler(A, snr):
    def sample(key):
        keys = jax.random.split(key, 3)
        x = jax.random.normal(keys[0], (500,)) * jax.random.bernoulli(keys[1], 0.1, (500,))
        noise = (50 / 250 * 10 ** (-snr / 10)) ** 0.5 * jax.random.normal(keys[2], (250,))
        return A @ x + noise, x

    return sample


def classical(solver, A, b, x):
    """The error after each step, with the μ that is best after the last."""

    def curve(mu):
        problem = problems.lasso(A, b.T, mu)

        def step(state, _):
            state = solver.step(problem, state)
            return state, solver.result(problem, state)[0].T

        iterates = jax.lax.scan(step, solver.init(problem, problem.start, None), length=LAYERS)[1]
        return [decibels(iterate, x) for iterate in iterates]

    return min(map(curve, (0.05, 0.1, 0.2, 0.4)), key=lambda errors: errors[-1])


def compare(snr, axes, **options):
    A = jax.random.normal(jax.random.key(0), (250, 500))
    A /= jnp.linalg.norm(A, axis=0)
    sample = sampler(A, snr)
    b, x = jax.vmap(sample)(jax.random.split(jax.random.key(1), 1000))
    results = {
        "ISTA": (classical(solvers.ProximalGradient(backtracking=False), A, b, x), "–"),
        "FISTA": (classical(solvers.FISTA(backtracking=False, restart=False), A, b, x), "–"),
    }
    for kind in (learned.LISTA, learned.LISTACPSS, learned.ALISTA):
        train = functools.partial(
            learned.train, kind(A, LAYERS), sample, key=jax.random.key(2), **options
        )
        net, seconds = timed(train)
        results[kind.__name__] = [decibels(net(b, k + 1), x) for k in range(LAYERS)], seconds
    for name, (errors, _) in results.items():
        axes.plot(range(1, LAYERS + 1), errors, ".-", label=name)
    axes.set(xlabel="layer", title="No noise" if np.isinf(snr) else f"{snr} dB SNR")
    return results


def run():
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    with jax.enable_x64(False):
        clean, noisy = compare(np.inf, panels[0]), compare(40, panels[1], steps=500)
    panels[0].set(ylabel="NMSE, dB")
    panels[0].legend()
    figure.savefig(FIGURE, dpi=110)
    header = [
        "Method",
        "NMSE without noise, dB",
        "At 40 dB SNR, dB",
        "Training with compilation, s",
    ]
    lines = [[name, errors[-1], noisy[name][0][-1], time] for name, (errors, time) in clean.items()]
    return f"{table(header, lines)}\n\n![NMSE against layers](figures/lista.png)"
