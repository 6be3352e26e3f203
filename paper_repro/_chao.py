"""Chao's random problems (Implementation 7) and his methods' settings."""

from typing import NamedTuple

import jax
import numpy as np

import jaxnn
from jaxnn import problems, solvers

ACCURACY = 1e-5


class Instance(NamedTuple):
    problem: jaxnn.Problem
    data: tuple
    optimum: float
    methods: dict
    """For each name, the solver and its starting point."""


def instance(size, hessian="identity", residual_scale=1.0):
    n, p, q, rank = size
    planted = problems.planted_quadratic_nuclear(jax.random.key(0), n, (p, q), rank, hessian)
    P, A, B, x, _ = map(np.asarray, planted)
    image = np.tensordot(x, A, 1)
    # Scaling A(x) − B keeps its singular vectors, so x stays optimal.
    B = image - residual_scale * (image - B)
    optimum = x @ (P * x) / 2 + np.linalg.norm(image - B, "nuc")
    rows = A.reshape(n, -1)
    gram = rows @ rows.T
    t = float(np.linalg.eigvalsh(gram)[-1] ** -0.5)
    nearest = np.linalg.solve(gram, rows @ B.ravel())
    zero = np.zeros(n)
    plain = {"relaxation": 1.0, "anderson": 0, "dual": False}
    methods = {
        "ADMM(0)": (solvers.ADMM(1.0, adapt=False, **plain), zero),
        "ADMM": (solvers.ADMM(0.5, adapt=False, **plain), nearest),
        "DRpd": (solvers.DouglasRachford(1.0, 1.0, primal_dual=True), zero),
        "FIST": (solvers.FISTA(dual=True, restart=False, momentum="linear"), zero),
        "TsFB": (solvers.Tseng(t, t), zero),
        "Pock": (solvers.ChambollePock(t, t), zero),
        "Semi": (solvers.ChambollePock(t, t, extrapolation=0.0), zero),
        "Chen": (solvers.ChenTeboulle(t / 2, t / 2, t / 2, dual=True), zero),
        "Default": (None, None),
    }
    return Instance(problems.quadratic_nuclear(P, A, B), (P, A, B), optimum, methods)
