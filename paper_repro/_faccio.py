"""The procedure of chapter 4 of Faccio (2019)."""

import warnings
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxnn
from benchmarks.records import fit_percent
from jaxnn import problems, solvers

ROWS, TOP_ORDER, THRESHOLD = 15, 10, 1e-3
MU = 0.5  # λ = 1 in equation 3.4; the thesis does not print its value
SCORED_STEPS = (1, 3, 8, 20, 60, 200)
RULES = ("threshold", "AIC")
ADMM = solvers.ADMM(1.0, adapt="residuals", relaxation=1, anderson=0)


class Score(NamedTuple):
    fit: float
    order: int

    def __str__(self):
        return f"{self.fit:.1f} / {self.order}"


def _score(result, u, y):
    """On the samples that follow the fitted ones."""
    response, start = np.asarray(result.model.simulate(u)), len(result.y)
    return Score(fit_percent(y[start:], response[start:]), result.order)


def by_default(u, y, measured):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The held-out fit is the verdict here.
        return _score(jaxnn.identify(u[: len(measured)], measured), u, y)


def by_rule(u, y, measured, cleaned):
    """The scores of the subspace models of `cleaned`, at the order of each of `RULES`."""
    plain = {"method": "classical", "refine": "none", "standardise": False, "mu": 0, "rows": ROWS}
    count, orders = len(measured), np.arange(1, TOP_ORDER + 1)
    results = [jaxnn.identify(u[:count], cleaned, order=int(n), **plain) for n in orders]
    values = results[0].singular_values_before[:TOP_ORDER]
    losses = [np.nanmean((result.response - measured) ** 2) for result in results]
    chosen = (
        np.sum(values >= THRESHOLD * values[0]) - 1,
        np.argmin(np.log(losses) + 2 * orders / count),
    )
    return [_score(results[index], u, y) for index in chosen]


@eqx.filter_jit
def _iterates(problem, solver, count):
    solver = jax.tree.map(lambda leaf: jnp.asarray(leaf) if type(leaf) is float else leaf, solver)
    posed = solver.pose(problem)
    start = posed.encode(problem.start, jnp.zeros_like(problem.A(problem.start)))

    def step(state, _):
        state = solver.step(posed.problem, state)
        return state, posed.decode(*solver.result(posed.problem, state))[0]

    return jax.lax.scan(step, solver.init(posed.problem, *start), length=count)[1]


def by_best_iterate(u, y, measured, solver, steps=SCORED_STEPS, mu=MU):
    """For each rule, the best score among the iterates. It has seen the validation data."""
    problem = problems.system_id(u[: len(measured)], measured, mu, rows=ROWS)
    iterates = np.asarray(_iterates(problem, solver, max(steps)))
    scores = [by_rule(u, y, measured, iterates[step - 1]) for step in steps]
    return [max(column) for column in zip(*scores, strict=True)]
