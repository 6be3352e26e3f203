"""Robust PCA, matrix completion and TV denoising against PyProximal and scikit-image.

The target is an objective within 1e-4 of the optimum, evaluated in NumPy. Each contender runs just
long enough to meet it: a peer for the fewest steps over several settings, and jaxnn at the loosest
`tol`. Finding those is not timed, and jaxnn also pays for its own stopping test.
"""

import functools

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ADMM, ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from skimage import data, restoration

import jaxnn
from benchmarks.timing import best_of, table, timed
from jaxnn import problems

ACCURACY = 1e-4
SIZE, RANK = 1000, 20


class Reached(Exception):
    pass


def fewest_steps(runs, is_accurate, most, stride):
    """Of the runs (steps, callback) ↦ x, the one that is accurate soonest, bound to its steps."""
    best = None
    for run in runs:
        steps = 0

        def watch(x):
            nonlocal steps
            steps += 1
            if steps % stride == 0 and is_accurate(x):
                raise Reached

        try:
            run(most, watch)
        except Reached:
            best, most = functools.partial(run, steps, None), steps
    return best, most


def nuclear(matrix):
    return np.linalg.norm(np.reshape(matrix, (SIZE, SIZE)), "nuc")


def robust_pca(rng, low_rank):
    Y, mu = (
        low_rank + 10 * rng.standard_normal(low_rank.shape) * (rng.random(low_rank.shape) < 0.05),
        SIZE**-0.5,
    )
    objective = lambda L: nuclear(L) + mu * np.abs(np.ravel(L) - Y.ravel()).sum()

    def admm(tau, steps, watch):
        terms = pyproximal.Nuclear(Y.shape), pyproximal.L1(mu, g=Y.ravel())
        return ADMM(*terms, np.zeros(Y.size), tau, niter=steps, callback=watch, gfirst=True)[0]

    runs = [functools.partial(admm, tau) for tau in (10.0, 20.0, 5.0, 2.5)]
    return functools.partial(problems.robust_pca, Y), lambda x: x[0], objective, runs, 40, 1


def completion(rng, low_rank):
    seen, mu = rng.random(low_rank.shape) < 0.3, 4.0
    Y = seen * (low_rank + 0.1 * rng.standard_normal(low_rank.shape))
    objective = lambda X: mu * nuclear(X) + 0.5 * np.sum((seen * X.reshape(Y.shape) - Y) ** 2)
    mask, norm = pylops.Diagonal(1.0 * seen.ravel()), pyproximal.Nuclear(Y.shape, mu)

    def fista(steps, watch):
        fit = pyproximal.L2(mask, Y.ravel())
        options = {"niter": steps, "callback": watch, "acceleration": "fista"}
        return ProximalGradient(fit, norm, np.zeros(Y.size), tau=1.0, **options)

    def admm(tau, steps, watch):
        fit = pyproximal.L2(mask, Y.ravel(), niter=2)  # exact: the mask has two eigenvalues
        return ADMM(norm, fit, np.zeros(Y.size), tau, niter=steps, callback=watch, gfirst=True)[0]

    runs = [*(functools.partial(admm, tau) for tau in (8.0, 4.0, 16.0)), fista]
    make = functools.partial(problems.matrix_completion, np.where(seen, Y, np.nan), mu)
    return make, lambda x: x, objective, runs, 60, 1


def total_variation(image):
    gradient = pylops.Gradient(image.shape, kind="forward")

    def objective(x):
        lengths = np.linalg.norm((gradient @ x.ravel()).reshape(2, -1), axis=0)
        return 0.5 * np.sum((x.ravel() - image.ravel()) ** 2) + 0.1 * lengths.sum()

    def primal_dual(tau, steps, watch):
        terms = pyproximal.L2(b=image.ravel()), pyproximal.L21(2, 0.1), gradient
        return PrimalDual(*terms, image.ravel(), tau, 1 / (8 * tau), niter=steps, callback=watch)

    runs = [functools.partial(primal_dual, tau) for tau in (0.02, 0.01, 0.04)]
    make = functools.partial(problems.tv_denoise, image, 0.1, isotropic=True)
    return make, lambda x: x, objective, runs, 1000, 5


def race(name, make, read, objective, runs, most, stride):
    ours = lambda tol: np.asarray(read(jaxnn.solve(make(), tol=tol).x))
    first = timed(lambda: jaxnn.solve(make(), tol=1e9))[1]
    optimum = objective(ours(ACCURACY / 100))
    is_accurate = lambda x: objective(x) <= optimum * (1 + ACCURACY)
    for tol in ACCURACY * np.array([30, 10, 3, 1]):
        x, seconds = best_of(functools.partial(ours, tol), 2)
        if is_accurate(x):
            break
    peer, steps = fewest_steps(runs, is_accurate, most, stride)
    peer_seconds = best_of(peer, 2)[1]
    return [
        name,
        seconds,
        first,
        "PyProximal",
        steps,
        peer_seconds,
        peer_seconds / seconds,
    ], is_accurate


def run():
    rng = np.random.default_rng(0)
    low_rank = rng.standard_normal((SIZE, RANK)) @ rng.standard_normal((RANK, SIZE)) / RANK**0.5
    image = data.camera() / 255 + 0.1 * rng.standard_normal((512, 512))
    lines = [
        race("Robust PCA", *robust_pca(rng, low_rank))[0],
        race("Matrix completion", *completion(rng, low_rank))[0],
    ]
    line, is_accurate = race("Isotropic TV", *total_variation(image))
    for steps in (round(250 * 1.5**power) for power in range(10)):
        x, seconds = timed(lambda n=steps: restoration.denoise_tv_chambolle(image, 0.1, 0, n))
        if is_accurate(x):
            break
    lines += [line, [*line[:3], "scikit-image", steps, seconds, seconds / line[1]]]
    return table(
        ["Problem", "jaxnn, s", "Compile and 4 steps, s", "Peer", "Its steps", "Peer, s", "Ratio"],
        lines,
    )
