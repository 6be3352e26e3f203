"""What a gradient costs: beside the solve, in memory, and beside JAXopt and cvxpylayers."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxnn
from benchmarks.recipes import instances
from benchmarks.timing import best_of, geometric_mean, in_own_process, in_turns, table, timed
from jaxnn import problems, solvers
from jaxnn._support import tree
from jaxnn._support.compiling import quick_jit


def over_the_recipes():
    lines = []
    for name, (make, data, mu, _) in instances(size=4).items():
        if ":" in name:
            continue

        def loss(data, mu, make=make):
            x = jaxnn.solve(make(data, mu), tol=1e-6).x
            return tree.dot(tree.probe(x), x) + tree.squared_norm(x)

        calls = [
            functools.partial(quick_jit(function), data, jnp.asarray(mu))
            for function in (loss, jax.value_and_grad(loss, (0, 1)))
        ]
        first, (alone, both) = in_turns(calls, 1), 1e3 * in_turns(calls, 25)
        lines.append([f"`{name}`", alone, both, both / alone, first[1]])
    header = ["Recipe", "Solve, ms", "With gradient, ms", "Ratio", "Compile, s"]
    mean = geometric_mean([line[3] for line in lines])
    return f"{table(header, lines)}\n\nGeometric mean of the ratios: {mean:.2f}."


def lasso_data(rows=200, columns=500):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns)) / np.sqrt(rows)
    b = A[:, :15] @ rng.standard_normal(15) + 0.05 * rng.standard_normal(rows)
    return jnp.asarray(A), jnp.asarray(b), 0.05 * float(np.abs(A.T @ b).max())


def gradient_after(step_size, adjoint):
    """Steps taken, for a lasso on 200 right-hand sides whose step size sets how long it runs."""
    A, b, mu = lasso_data(100, 40)
    b = b[:, None] * np.linspace(0.5, 2, 200)
    solver = solvers.ProximalGradient(backtracking=False, step_size=step_size)

    def loss(mu):
        sol = jaxnn.solve(problems.lasso(A, b, mu), solver, adjoint=getattr(jaxnn, adjoint)())
        return jnp.sum(sol.x**2), sol.steps

    compiled = jax.jit(jax.grad(loss, has_aux=True)).lower(mu).compile()
    return int(compiled(mu)[1]), compiled.memory_analysis().temp_size_in_bytes / 1e6


def memory():
    lines = []
    for adjoint in ("Implicit", "Unrolled"):
        for step_size in (0.3, 0.003):
            (steps, buffers), peak = in_own_process(gradient_after, step_size, adjoint)
            lines.append([f"`{adjoint}`", steps, buffers, peak])
    return table(["Adjoint", "Steps", "XLA's buffers, MB", "Peak of the process, MB"], lines)


def race(name, contenders, mu, exact):
    """Each at its loosest tolerance that gives the gradient to 1e-4."""
    lines = []
    for label, gradient in contenders.items():
        first = timed(functools.partial(gradient, mu, 1e-2))[1]
        for tol in 10.0 ** -np.arange(2, 11):
            found, seconds = best_of(functools.partial(gradient, mu, float(tol)))
            if (error := abs(float(found[1]) / exact - 1)) <= 1e-4:
                break
        lines.append([name, label, 1e3 * seconds, error, first])
    return lines


def against_jaxopt():
    with warnings.catch_warnings(action="ignore"):
        import jaxopt

    A, b, mu = lasso_data()
    ours = lambda mu, tol: jaxnn.solve(problems.lasso(A, b, mu), tol=tol).x

    def theirs(mu, tol):
        misfit = lambda x: 0.5 * jnp.sum((A @ x - b) ** 2)
        solver = jaxopt.ProximalGradient(misfit, jaxopt.prox.prox_lasso, maxiter=20_000, tol=tol)
        return solver.run(jnp.zeros(A.shape[1]), mu).params

    x = np.asarray(ours(mu, 1e-12))
    kept = np.asarray(A)[:, x != 0]
    exact = -2 * x[x != 0] @ np.linalg.solve(kept.T @ kept, np.sign(x[x != 0]))
    contenders = {"jaxnn": jax.jit(squared_norm(ours)), "JAXopt": jax.jit(squared_norm(theirs))}
    return race("Lasso, 200 × 500", contenders, mu, exact)


def squared_norm(solve):
    return jax.value_and_grad(lambda mu, tol: jnp.sum(solve(mu, tol) ** 2))


def against_cvxpylayers():
    import cvxpy as cp
    from cvxpylayers.jax import CvxpyLayer

    _, Y, mu, _ = instances(size=3)["matrix_completion"]
    ours = lambda mu, tol: jaxnn.solve(problems.matrix_completion(Y, mu), tol=tol).x
    X, weight = cp.Variable(Y.shape), cp.Parameter(nonneg=True)
    misfit = 0.5 * cp.sum_squares(cp.multiply(~np.isnan(Y), X - np.nan_to_num(Y)))
    layer = CvxpyLayer(cp.Problem(cp.Minimize(misfit + weight * cp.normNuc(X))), [weight], [X])
    theirs = lambda mu, tol: layer(jnp.asarray(mu), solver_args={"eps": tol})[0]
    exact = float(jnp.sum(ours(mu + 1e-3, 1e-12) ** 2 - ours(mu - 1e-3, 1e-12) ** 2) / 2e-3)
    contenders = {"jaxnn": jax.jit(squared_norm(ours)), "cvxpylayers": squared_norm(theirs)}
    return race("Matrix completion, 21 × 24", contenders, mu, exact)


def run():
    header = ["Problem", "Library", "Value and gradient, ms", "Gradient's error", "First call, s"]
    peers = table(header, against_jaxopt() + against_cvxpylayers())
    return "\n\n".join([over_the_recipes(), memory(), peers])
