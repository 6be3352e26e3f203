"""Each route against the method that the problem would get without it, and other spellings."""

import functools

import jax
import numpy as np

import jaxnn
from benchmarks.records import random_record, record
from benchmarks.sparse import lasso_data
from benchmarks.timing import in_turns, table
from jaxnn import Problem, problems, solvers
from jaxnn import functions as fn
from jaxnn import operators as op

GRID = np.geomspace(0.01, 10, 32)


class Uneliminated(solvers.ADMM):
    """A weight of one on the sparse part hides it from the elimination."""

    def pose(self, problem):
        first, sparse = problem.f.functions
        f = fn.SeparableSum((first, 1.0 * sparse))
        return super().pose(Problem(f, problem.g, problem.A, start=problem.start))


def data():
    rng = np.random.default_rng(0)
    low_rank = rng.standard_normal((600, 10)) @ rng.standard_normal((10, 600)) / 3
    noisy = low_rank + 0.1 * rng.standard_normal(low_rank.shape)
    gaps = np.where(rng.random(noisy.shape) < 0.3, noisy, np.nan)
    spiked = (low_rank + 10 * (rng.random(low_rank.shape) < 0.05))[:100, :100]
    image = np.kron(rng.random((8, 8)), np.ones((32, 32))) + 0.1 * rng.standard_normal((256, 256))
    return gaps, spiked, image


def misfit(A, b, x):
    return 0.5 * ((A @ x - b) ** 2).sum()


def ratio(first, second):
    in_turns([first, second], 1)
    seconds = in_turns([first, second], 3)
    return [1e3 * seconds[0], seconds[1] / seconds[0]]


def gains():
    (A, b, mus), (gaps, spiked, image) = lasso_data(), data()
    cheap = solvers.ChambollePock(relaxation=1.8)
    blur = op.Convolution(np.ones((5, 5)) / 25, (128, 128))
    blurred = problems.tv_restore(blur, blur(image[::2, ::2]), 0.01)
    long, short = random_record(100_000, order=4, outputs=1, inputs=1), record("winding", 626)
    raw = A * np.exp(np.random.default_rng(0).standard_normal(A.shape[1]))
    loss = fn.Smooth(jax.tree_util.Partial(misfit, raw, b))
    own = Problem(loss, fn.L1(0.05 * np.abs(raw.T @ b).max()), start=0 * raw[0])
    cases = [
        ("Lasso, 500 × 2,000", problems.lasso(A, b, mus[20]), "FISTA", solvers.FISTA()),
        ("The same by `Smooth`, in log-normal units", own, "FISTA", solvers.FISTA()),
        ("Robust PCA, 100 × 100", problems.robust_pca(spiked), "ADMM on both", Uneliminated()),
        ("Completion, 600 × 600", problems.matrix_completion(gaps, 3.0), "ADMM", solvers.ADMM()),
        ("TV, 256 × 256, μ = 0.1", problems.tv_denoise(image, 0.1), "ADMM", solvers.ADMM()),
        ("TV, 256 × 256, μ = 100", problems.tv_denoise(image, 100.0), "No hand-over", cheap),
        ("Deblurring, 128 × 128", blurred, "ADMM", solvers.ADMM()),
        ("100,000 samples", problems.system_id(*long, 1.0, rows=20), "ADMM", solvers.ADMM()),
        ("winding, μ = 1", problems.system_id(*short, 1.0, rows=42), "ADMM", solvers.ADMM()),
    ]
    for name, problem, without, solver in cases:
        solve = functools.partial(jaxnn.solve, problem, tol=1e-4, throw=False)
        assert solve().converged
        yield [jaxnn.route(problem).name, name, without, *ratio(solve, lambda: solve(solver))]  # noqa: B023
    for name, samples in [("hair_dryer", 251), ("wall", 421), ("heat_exchanger", 1001)]:
        make = functools.partial(problems.system_id, *record(name, samples), rows=42)
        sweep = functools.partial(jaxnn.path, make, GRID, tol=1e-4)
        plain = functools.partial(sweep, solvers.ADMM())
        route = jaxnn.route(make(1.0), solves=32).name
        yield [route, f"{name}, 32 values of μ", "ADMM", *ratio(sweep, plain)]
    for name, make in [
        ("wall", functools.partial(problems.system_id, *record("wall", 421), rows=42)),
        ("winding", functools.partial(problems.system_id, *short, rows=42)),
        ("Completion, 150 × 120", functools.partial(problems.matrix_completion, gaps[:150, :120])),
    ]:
        sweep = functools.partial(jaxnn.path, make, GRID, tol=1e-4)
        in_order = functools.partial(sweep, batched=False)
        yield ["lanes", f"{name}, 32 values of μ", "`batched=False`", *ratio(sweep, in_order)]


def spellings():
    (A, b, mus), gaps, (u, y) = lasso_data(), data()[0], random_record(500, 6, 2, 2)
    H, mu = op.Hankel(y.shape, 20), mus[20]
    cases = [
        ("Lasso", problems.lasso(A, b, mu), mu * fn.L1(), 2 * fn.SquaredError(b, 0.5), A),
        (
            "Completion",
            problems.matrix_completion(gaps, 3.0),
            3 * fn.NuclearNorm(),
            2 * fn.SquaredError(gaps, 0.5),
        ),
        (
            "Hankel",
            problems.system_id(u, y, 0.5, rows=20),
            2 * fn.SquaredError(y, 0.5),
            0.5 * fn.NuclearNorm(ignore=H(u)),
            H,
        ),
    ]
    for name, recipe, *terms in cases:
        calls = (functools.partial(jaxnn.solve, own, tol=1e-4) for own in (recipe, Problem(*terms)))
        yield [name, *ratio(*calls)]


def run():
    first = table(["Route", "Problem", "Without it", "With it, ms", "Gain"], list(gains()))
    second = table(["Problem", "Recipe, ms", "By hand, over the recipe"], list(spellings()))
    return f"{first}\n\n{second}"
