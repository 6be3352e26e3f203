"""Our conjugate gradients against lineax's: `python -m benchmarks.krylov`."""

import jax
import jax.numpy as jnp
import lineax
import numpy as np

from benchmarks.timing import in_turns, table, timed
from jaxnn.linalg.krylov import conjugate_gradients

MAX_STEPS = 2000


def ours(matrix, rhs, tol):
    found = conjugate_gradients(lambda x: matrix @ x, rhs, tol * jnp.linalg.norm(rhs), MAX_STEPS)
    return found.x, found.steps


def theirs(matrix, rhs, tol, **options):
    tag = lineax.positive_semidefinite_tag
    operator = lineax.FunctionLinearOperator(lambda x: matrix @ x, rhs, tag)
    # b has length one, so this is our bound on the residual.
    solver = lineax.CG(0.0, tol, norm=jnp.linalg.norm, max_steps=MAX_STEPS, **options)
    found = lineax.linear_solve(operator, rhs, solver, throw=False)
    return found.value, found.stats["num_steps"]


METHODS = {
    "jaxnn": ours,
    "lineax": theirs,
    "lineax, no restabilising": lambda *given: theirs(*given, stabilise_every=None),
}


def system(size, rank, stray, dtype):
    """Eigenvalues from 1 to 100, then zeros. The share `stray` of b is outside the range."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    inside, values, weights = basis[:, :rank], np.geomspace(1, 100, rank), rng.standard_normal(rank)
    weights /= np.linalg.norm(weights)
    matrix, rhs = inside * values @ inside.T, inside @ weights + stray * basis[:, -1]
    return jnp.asarray(matrix, dtype), jnp.asarray(rhs, dtype), inside @ (weights / values)


def compiled(method, *arguments):
    jax.clear_caches()
    return timed(lambda: jax.jit(method, static_argnums=2).lower(*arguments).compile())


def run():
    rows = []
    for name, size, rank, stray, dtype, tol in [
        ("definite", 50, 50, 0, "float64", 1e-8),
        ("definite", 500, 500, 0, "float64", 1e-8),
        ("singular", 500, 250, 0, "float64", 1e-8),
        ("singular", 500, 250, 0, "float32", 1e-5),
        ("singular, tol 0", 500, 250, 0, "float32", 0.0),
        ("singular, 1e-6 inconsistent", 500, 250, 1e-6, "float64", 1e-8),
    ]:
        matrix, rhs, exact = system(size, rank, stray, dtype)
        programs = [compiled(method, matrix, rhs, tol) for method in METHODS.values()]
        calls = [jax.tree_util.Partial(program, matrix, rhs) for program, _ in programs]
        for label, call, (_, compiling), seconds in zip(
            METHODS, calls, programs, in_turns(calls, 15), strict=True
        ):
            x, steps = call()
            error = float(np.linalg.norm(x - exact) / np.linalg.norm(exact))
            case = f"{name}, {size}, {dtype}"
            rows.append([case, label, int(steps), f"{error:.0e}", 1e3 * seconds, compiling])
    return table(["System", "Method", "Steps", "Error of x", "Run (ms)", "Compile (s)"], rows)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(run())
