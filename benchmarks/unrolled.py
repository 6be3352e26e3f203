"""Ten learned layers against fifty steps of the same solver, on three low-rank problems.

The fifty steps use the best fixed parameters that Nelder–Mead finds for the same loss, over the
same steps, penalties and thresholds that the layers learn.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import scipy.optimize
from jax.flatten_util import ravel_pytree

from benchmarks.timing import best_of, table, timed
from jaxnn import learned, problems, solvers
from jaxnn._support import tree

SIZE = 30


def low_rank(key, rank):
    left, right = jax.random.normal(key, (2, SIZE, rank))
    return left @ right.T / rank**0.5


def completion(key, rank=2, noise=0.05, scale=1.0):
    keys = jax.random.split(key, 3)
    X = scale * low_rank(keys[0], rank)
    Y = X + scale * noise * jax.random.normal(keys[1], X.shape)
    return jnp.where(jax.random.bernoulli(keys[2], 0.5, X.shape), Y, jnp.nan), X


def corrupted(key, rank=2, noise=0.05, scale=1.0):
    keys = jax.random.split(key, 3)
    spikes, dense = jax.random.normal(keys[1], (2, SIZE, SIZE))
    L = scale * low_rank(keys[0], rank)
    S = scale * 5 * spikes * jax.random.bernoulli(keys[2], 0.1, L.shape)
    return L + S + scale * noise * dense, (L, S)


def ringing(key, rank=2, noise=0.05, scale=1.0):
    (decay, frequency, phase), time = jax.random.uniform(key, (3, rank, 1)), jnp.arange(2 * SIZE)
    x = scale * jnp.sum(
        jnp.exp(-0.03 * decay * time) * jnp.cos(3 * frequency * time + 7 * phase), 0
    )
    return x + scale * 4 * noise * jax.random.normal(jax.random.fold_in(key, 1), x.shape), x


TASKS = {
    "Matrix completion": (completion, lambda Y: problems.matrix_completion(Y, 0.3)),
    "Robust PCA": (corrupted, problems.robust_pca),
    "Hankel denoising": (ringing, lambda y: problems.hankel_denoise(y, 0.1, rows=20)),
}
SHIFTS = {
    "As trained": {},
    "Rank 4": {"rank": 4},
    "Noise × 3": {"noise": 0.15},
    "Scale × 10": {"scale": 10},
}


def examples(sample, seed, count, **changes):
    keys = jax.random.split(jax.random.key(seed), count)
    return jax.vmap(functools.partial(sample, **changes))(keys)


@eqx.filter_jit
def decibels(net, given, truth):
    error = tree.squared_norm(tree.sub(jax.vmap(net)(given), truth))
    return 10 * jnp.log10(error / tree.squared_norm(truth))


def best_fixed(net, given, truth):
    first, unravel = ravel_pytree(net.parameters)
    at = lambda vector: eqx.tree_at(lambda net: net.parameters, net, unravel(jnp.asarray(vector)))
    loss = lambda vector: float(jnp.nan_to_num(decibels(at(vector), given, truth), nan=99))
    simplex = jnp.vstack([first, -0.7 * jnp.eye(len(first))])
    options = {"initial_simplex": simplex, "maxfev": 200, "fatol": 0.01, "xatol": 0.1}
    return at(scipy.optimize.minimize(loss, first, method="Nelder-Mead", options=options).x)


def run():
    lines = []
    with jax.enable_x64(False):
        for name, (sample, make) in TASKS.items():
            net = learned.unroll(solvers.ADMM(), make, 10)
            options = {"key": jax.random.key(0), "steps": 400, "batch_size": 8}
            validation = examples(sample, 1, 32)
            net, seconds = timed(
                functools.partial(learned.train, net, sample, validation=validation, **options)
            )
            fixed = best_fixed(learned.unroll(solvers.ADMM(), make, 50, tied=True), *validation)
            for label, rival, spent in (("10 learned", net, seconds), ("50 fixed", fixed, "–")):
                tests = [examples(sample, 2, 200, **changes) for changes in SHIFTS.values()]
                errors = [float(decibels(rival, *test)) for test in tests]
                milliseconds = 1e3 * best_of(functools.partial(decibels, rival, *tests[0]))[1] / 200
                lines.append([name, label, *errors, milliseconds, spent])
    header = [
        "Problem",
        "ADMM steps",
        *(f"{shift}, dB" for shift in SHIFTS),
        "Run, ms",
        "Training, s",
    ]
    return table(header, lines)
