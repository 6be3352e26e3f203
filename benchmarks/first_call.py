"""The first call in a new process, with and without a filled cache, and the size of its program."""

import multiprocessing
import tempfile

import jax
import numpy as np

import jaxnn
from benchmarks.records import random_record
from benchmarks.timing import geometric_mean, table, timed
from jaxnn import problems

rng = np.random.default_rng(0)
A = rng.standard_normal((200, 600))
b = A[:, :10] @ rng.standard_normal(10) + 0.1 * rng.standard_normal(200)
Y = rng.standard_normal((100, 5)) @ rng.standard_normal((5, 100))
Y += 10 * (rng.random(Y.shape) < 0.05)
image = np.kron(rng.random((8, 8)), np.ones((16, 16))) + 0.1 * rng.standard_normal((128, 128))
u, y = random_record(400, order=2, outputs=1, inputs=1)

RECIPES = {
    "Lasso": lambda mu: problems.lasso(A, b, 300 * mu),
    "Robust PCA": lambda mu: problems.robust_pca(Y, mu),
    "TV": lambda mu: problems.tv_denoise(image, mu),
    "Hankel": lambda mu: problems.system_id(u, y, mu, rows=20),
}


def call(name, is_gradient):
    size = lambda mu: (jaxnn.solve(RECIPES[name](mu)).x ** 2).sum()
    return jax.grad(size) if is_gradient else lambda mu: jaxnn.solve(RECIPES[name](mu))


def first_call(name, is_gradient, folder):
    jax.config.update("jax_enable_x64", True)
    jaxnn.enable_compilation_cache(folder)
    return timed(lambda: call(name, is_gradient)(0.1))[1]


def operations(name, is_gradient):
    text = jax.jit(call(name, is_gradient)).lower(0.1).as_text()
    return text.count("stablehlo.") - text.count("stablehlo.constant")


def run():
    lines = []
    for case in [*((name, False) for name in RECIPES), ("Lasso", True), ("Hankel", True)]:
        context = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
            seconds = [pool.apply(first_call, (*case, folder)) for _ in range(2)]
        lines.append([case[0] + ", gradient" * case[1], operations(*case), *seconds])
    cold, warm = (geometric_mean([line[column] for line in lines]) for column in (2, 3))
    rows = table(["Call", "Traced operations", "First call, s", "From the cache, s"], lines)
    return f"{rows}\n\nGeometric means: {cold:.1f} s, and {warm:.1f} s from the cache."
