"""What the experiments of Fazel, Pong, Sun and Tseng (2013) share."""

import numpy as np

import jaxnn
from benchmarks.records import record
from jaxnn import operators, solvers

MUS = (0.01, 0.1, 1.0, 10.0)
MAX_STEPS = 2000
METHODS = ("Dual GP", "Dual AGP", "Dual PPA", "Primal ADMM", "Dual ADMM")


def method(name, mu, data, r, dual_divisor=16):
    """The solver that the paper calls `name`, with its penalties (sections 4.1 and 5.1)."""
    size = float(np.linalg.norm(data, 2))
    primal, dual = mu * r / (2 * size), size / (dual_divisor * mu * r)
    return {
        "Dual GP": solvers.ProximalGradient(dual=True, backtracking=False),
        "Dual AGP": solvers.FISTA(dual=True, backtracking=False, restart=False),
        "Dual PPA": solvers.AugmentedLagrangian(1.0),
        "Primal ADMM": solvers.ProximalADMM(primal, adapt=False, linearise=True),
        "Primal ADMM2": solvers.ProximalADMM(primal, adapt=False),
        "Dual ADMM": solvers.ProximalADMM(dual, adapt=False, dual=True),
    }[name]


def solve(problem, solver):
    return jaxnn.solve(problem, solver, tol=1e-4, max_steps=MAX_STEPS, throw=False)


def steps(solution):
    return int(solution.steps) if solution.converged else "max"


def beside(ours, published):
    return f"{ours} ({published})"


def singular_values(u, y, rows):
    """Those of H(y) U⊥."""
    inputs, outputs = (np.asarray(operators.Hankel(x.shape, rows)(x)).T for x in (u, y))
    return np.linalg.svd(outputs - inputs @ np.linalg.lstsq(inputs, outputs)[0], compute_uv=False)


def identified(name, fitted, total, mu, **options):
    """The identification of section 4.1.2, and its errors on `fitted` and on `total` samples."""
    u, y = record(name, total)
    rows = (fitted + 1) // (u.shape[1] + y.shape[1] + 1) + 1  # equation 4.4
    plain = {"method": "classical", "refine": "none", "standardise": False}
    result = jaxnn.identify(u[:fitted], y[:fitted], mu=mu, rows=rows, **plain | options)
    misfit = y - np.asarray(result.model.simulate(u))
    errors = (
        float(np.linalg.norm(misfit[:end]) / np.linalg.norm(y[:end] - y[:end].mean(axis=0)))
        for end in (fitted, total)
    )
    return result, *errors


def covariances(outputs, lags, order=10, samples=1000, noise=0.05, seed=0):
    """Sample covariances at lags 0, 1, … of a process drawn as in section 5.1."""
    rng = np.random.default_rng(seed)
    shapes = (order, order), (order, outputs), (outputs, order)
    A, B, C = (M / np.linalg.norm(M, 2) for M in map(rng.standard_normal, shapes))
    state, y = rng.standard_normal(order), []
    for e in rng.standard_normal((samples, outputs)):
        y.append(C @ state + e)
        state = A @ state + B @ e
    y = np.array(y) + noise * rng.standard_normal((samples, outputs))
    return np.array([y[lag:].T @ y[: samples - lag] / samples for lag in range(lags)])
