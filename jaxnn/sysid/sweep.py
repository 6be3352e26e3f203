"""Cleaning and completing a record with the Hankel nuclear norm, over a grid of μ."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn.core import path
from jaxnn.formulation import Problem
from jaxnn.functions import Bounded, Function, Huber, NuclearNorm, SquaredError
from jaxnn.operators import Hankel, Operator, Weights
from jaxnn.sysid.record import Record
from jaxnn.sysid.signals import interpolated
from jaxnn.sysid.sizes import Sizes
from jaxnn.sysid.subspace import Weighting, weighting

# The cleaned outputs only start the refinement, so a tighter gap buys nothing.
ROUGH = 1e-3
# Without refinement they are the answer. This is the tolerance of Fazel et al.
TIGHT = 1e-4
_MAX_STEPS = 3000
# Huber's threshold, in noise levels, that is 95% efficient on Gaussian noise.
_HUBER = 1.345

Solved = Callable[[int], None] | None


class Cleaning(NamedTuple):
    """Everything about the nuclear-norm problem apart from the record and μ."""

    sizes: Sizes
    method: str = "classical"
    robust: bool = False
    bounds: np.ndarray | None = None
    tol: float = ROUGH

    def cut(self, part: slice) -> "Cleaning":
        return self if self.bounds is None else self._replace(bounds=self.bounds[:, part])

    def weighting(self, record: Record, solving: bool) -> Weighting:
        """Interpolated outputs are no instruments for the problem that is to replace them."""
        return weighting(
            record._replace(y=interpolated(record.y)),
            "classical" if self.method == "auto" else self.method,
            self.sizes.rows,
            self.sizes.past,
            past_outputs=not (solving and np.isnan(record.y).any()),
        )


def unit_mu(record: Record, rows: int) -> float:
    """μ = σ √samples / rows removes white noise of size σ."""
    return np.sqrt(len(record.y)) / rows


def default_mus(record: Record, rows: int) -> np.ndarray:
    return unit_mu(record, rows) * np.geomspace(0.01, 1, 5)


def clean(
    record: Record, mus: np.ndarray, cleaning: Cleaning, solved: Solved = None
) -> dict[float, np.ndarray]:
    """The cleaned outputs for each μ whose solve converged. `solved` is told how many are done."""
    start, rows = interpolated(record.y), cleaning.sizes.rows
    start = start if cleaning.bounds is None else np.clip(start, *cleaning.bounds)
    skipped = {0.0: start} if (mus == 0).any() else {}
    if not mus.any():
        return skipped
    with jax.enable_x64(True):
        hankel: Operator
        if cleaning.method in ("auto", "classical"):
            hankel = _hankel(record, record.y.shape, rows)
            ignored = _hankel(record, record.u.shape, rows)(jnp.asarray(record.u))
        else:
            weights = cleaning.weighting(record, solving=True)
            assert weights.right is not None
            right = np.zeros((len(weights.used), weights.right.shape[1]))
            right[weights.used] = weights.right
            hankel, ignored = Weights(weights.left, right) @ Hankel(record.y.shape, rows), None

        def problem(mu: Array) -> Problem:
            fit: Function = SquaredError(record.y)
            if cleaning.robust:
                fit = Huber(record.y, _HUBER * mu / unit_mu(record, rows))
            if cleaning.bounds is not None:
                fit = Bounded(fit, *cleaning.bounds)
            return Problem(fit, NuclearNorm(mu, ignore=ignored), hankel, start=jnp.asarray(start))

        return skipped | solve_each(problem, mus[mus > 0], cleaning.tol, solved)


def complete_inputs(record: Record, mu: float, cleaning: Cleaning) -> np.ndarray:
    """Minimise ‖[H(u); H(y)]‖_* over the outputs and the missing inputs (Liu et al., 2013)."""
    known, inputs = ~np.isnan(record.u), record.u.shape[1]
    if known.all() or mu == 0:
        return interpolated(record.u)
    both = np.hstack([record.u, record.y])
    open_side = np.full(record.y.shape, np.inf)
    lower, upper = (-open_side, open_side) if cleaning.bounds is None else cleaning.bounds
    lower = np.hstack([np.where(known, record.u, -np.inf), lower])
    upper = np.hstack([np.where(known, record.u, np.inf), upper])
    with jax.enable_x64(True):
        # Interleaving the rows of H(u) and H(y) does not change the norm.
        hankel = _hankel(record, both.shape, cleaning.sizes.rows)
        fit = Bounded(SquaredError(both), lower, upper)
        start = jnp.asarray(np.clip(interpolated(both), lower, upper))
        problem = lambda mu: Problem(fit, NuclearNorm(mu), hankel, start=start)
        (solution,) = solve_each(problem, np.array([mu]), TIGHT).values()
    return np.where(known, record.u, solution[:, :inputs])


def solve_each(
    problem: Callable[[Array], Problem], mus: np.ndarray, tol: float, solved: Solved = None
) -> dict[float, np.ndarray]:
    """Call this in x64 mode."""
    max_steps = _MAX_STEPS * (1 if tol == ROUGH else 4)
    solutions = path(
        problem,
        jnp.asarray(mus),
        tol=tol,
        max_steps=max_steps,
        throw=False,
        progress=False if solved is None else lambda done, _: solved(int(done)),
    )
    xs, converged = np.asarray(solutions.x), np.asarray(solutions.converged)
    if not converged.any():
        raise RuntimeError(
            f"The nuclear-norm problem did not converge in {max_steps} steps. Try another mu or "
            "fewer rows, or set mu to 0 to go without it."
        )
    return {float(mu): x for mu, x in zip(mus[converged], xs[converged], strict=True)}


class _JoinedHankel(Hankel):
    """The Hankel matrices of several experiments side by side: columns that straddle are zero."""

    inside: Array

    def __init__(self, shape: tuple[int, ...], rows: int, inside: np.ndarray):
        super().__init__(shape, rows)
        self.inside = jnp.asarray(inside, float)

    def __call__(self, x: Array) -> Array:
        return super().__call__(x) * self.inside[None]

    def adjoint(self, y: Array) -> Array:
        return super().adjoint(y * self.inside[None])

    def gram_diagonal(self) -> Array:
        copies = jnp.convolve(self.inside, jnp.ones(self.rows))
        return jnp.broadcast_to(copies[:, None], self.shape)


def _hankel(record: Record, shape: tuple[int, ...], rows: int) -> Hankel:
    inside = record.windows(rows)
    return Hankel(shape, rows) if inside.all() else _JoinedHankel(shape, rows, inside)
