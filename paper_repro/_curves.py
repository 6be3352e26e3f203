"""Error curves, and the tables and figures made of them."""

import matplotlib.pyplot as plt
import numpy as np

import jaxnn


def errors(problem, solver, optimum, steps, tol=1e-12, init=None):
    """The relative error of the objective after each step taken."""
    sol = jaxnn.solve(
        problem, solver, init=init, tol=tol, max_steps=steps, history=True, throw=False
    )
    return np.abs(np.asarray(sol.history.objective)[: int(sol.steps)] / float(optimum) - 1)


def first_below(curve, level):
    """The first step at which the curve is below the level, or infinity."""
    hits = np.flatnonzero(curve < level)
    return int(hits[0]) + 1 if hits.size else np.inf


def count(steps, cap):
    return f"{steps:,}" if np.isfinite(steps) else f"> {cap:,}"


def steps_of(sol):
    steps = f"{int(sol.steps):,}"
    return steps if sol.converged else f"not converged at {steps}"


def distance(x, truth):
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def save(figure, figures, name, caption):
    """Save the figure, and return its Markdown."""
    figure.savefig(figures / f"{name}.png", dpi=80)
    return f"![{caption}](figures/{name}.png)"


def draw(panels, figures, name, ylabel, xscale="log"):
    """One panel for each {title: {label: curve}}. Bounds are dashed."""
    figure, axes = plt.subplots(
        1, len(panels), figsize=(2 + 4.5 * len(panels), 4), layout="constrained", squeeze=False
    )
    for axis, (title, curves) in zip(axes[0], panels.items(), strict=True):
        for label, curve in curves.items():
            style = "--" if "bound" in label else "-"
            axis.plot(np.arange(1, len(curve) + 1), np.maximum(curve, 1e-16), style, label=label)
        axis.set(title=title, xlabel="Step", ylabel=ylabel, xscale=xscale, yscale="log")
        axis.legend(fontsize=8)
    return save(figure, figures, name, f"{ylabel} against steps")
