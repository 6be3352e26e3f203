"""The two fastest methods of Fazel, Pong, Sun and Tseng (2013) for their problem (4.2), in NumPy.

As published: a dense basis of the null space, one full SVD a step, and the gap every tenth step.
"""

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

MAX_STEPS = 2000


def hankel(signal, rows):
    """The block Hankel matrix of a (samples, channels) array."""
    windows = sliding_window_view(signal, len(signal) - rows + 1, axis=0)
    return windows.reshape(-1, windows.shape[-1])


class Published:
    """½‖x − y‖² + μ‖H(x) U⊥‖_*, with the paper's sign for the multiplier."""

    def __init__(self, u, y, mu, rows):
        self.y, self.mu, self.rows = y, mu, rows
        self.null_basis = scipy.linalg.null_space(hankel(u, rows))

    def apply(self, x):
        return hankel(x, self.rows) @ self.null_basis

    def pull(self, multiplier):
        x = np.zeros_like(self.y)
        for lag, block in enumerate(np.split(multiplier @ self.null_basis.T, self.rows)):
            x[lag : lag + block.shape[1]] += block.T
        return x

    def objective(self, x):
        return 0.5 * np.sum((x - self.y) ** 2) + self.mu * np.linalg.norm(self.apply(x), "nuc")

    def descend(self, multiplier, x):
        """A projected step of length 1 / rows along −H(x) U⊥."""
        U, s, Vt = np.linalg.svd(multiplier - self.apply(x) / self.rows, full_matrices=False)
        return (U * s.clip(max=self.mu)) @ Vt

    def dual_agp(self):
        now = last = 0 * self.apply(self.y)
        t_last = t = 1.0
        while True:
            ahead = now + (t_last - 1) / t * (now - last)
            last, now = now, self.descend(ahead, self.y + self.pull(ahead))
            t_last, t = t, 0.5 + np.sqrt(0.25 + t * t)
            yield now, []

    def dual_admm(self):
        beta = np.linalg.norm(self.y, 2) / (16 * self.mu * (self.rows - 1))
        multiplier, x, pulled = 0 * self.apply(self.y), 0 * self.y, 0 * self.y
        while True:
            slack = (self.y - x - beta * pulled) / (1 + beta)
            multiplier = self.descend(multiplier, x / beta + pulled + slack)
            pulled = self.pull(multiplier)
            x = x + 1.61 * beta * (pulled + slack)
            yield multiplier, [x]


METHODS = ("dual_agp", "dual_admm")


def solve(u, y, mu, rows, method, tol=1e-4):
    """The best objective found, and the steps taken."""
    problem = Published(u, y, mu, rows)
    primal, dual = np.inf, -np.inf
    for steps, (multiplier, iterates) in enumerate(getattr(problem, method)(), 1):
        if steps % 10:
            continue
        x = y + problem.pull(multiplier)
        primal = min(primal, *map(problem.objective, [x, *iterates]))
        dual = max(dual, 0.5 * np.vdot(y - x, y + x))
        if primal - dual < tol * abs(dual) or steps >= MAX_STEPS:
            return primal, steps
