"""Cleaning and completing a record with the Hankel nuclear norm, over a grid of μ."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn import problems
from jaxnn.core import path
from jaxnn.formulation import Problem
from jaxnn.operators import Weights
from jaxnn.sysid.candidates.subspace import Weighting, weighting
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import Sizes
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import interpolated

# The cleaned outputs only start the refinement, so a tighter gap buys nothing.
ROUGH = 1e-3
# Without refinement they are the answer. This is the tolerance of Fazel et al.
TIGHT = 1e-4
_LEAST_PAIRS = 0.1
_MAX_STEPS = 3000
# Huber's threshold, in noise levels, that is 95% efficient on Gaussian noise.
_HUBER = 1.345


def method_weighting(record: Record, sizes: Sizes, method: str, solving: bool) -> Weighting:
    """Interpolated outputs are no instruments for the problem that is to replace them."""
    filled = record._replace(y=interpolated(record.y))
    method = "classical" if method == "auto" else method
    past_outputs = not (solving and np.isnan(record.y).any())
    return weighting(filled, method, sizes.rows, sizes.past, past_outputs)


def unit_mu(record: Record, rows: int) -> float:
    """μ = σ √samples / rows removes white noise of size σ."""
    return np.sqrt(len(record.y)) / rows


def clean(
    record: Record, mus: np.ndarray, sizes: Sizes, options: Options
) -> dict[float, np.ndarray]:
    """The cleaned outputs for each μ whose solve converged."""
    start, left, right = interpolated(record.y), None, None
    start = start if record.bounds is None else np.clip(start, *record.bounds)
    if mus.any() and options.method not in ("auto", "classical"):
        _, used, _, left, kept = method_weighting(record, sizes, options.method, solving=True)
        assert kept is not None
        right = np.zeros((len(used), kept.shape[1]))
        right[used] = kept

    def problem(mu: Array) -> Problem:
        # The weights already leave out the inputs, and the columns that straddle experiments.
        return problems.system_id(
            record.u if right is None else None,
            record.y,
            mu,
            rows=sizes.rows,
            lengths=record.lengths if right is None else None,
            huber=_HUBER * mu / unit_mu(record, sizes.rows) if options.robust else None,
            bounds=None if record.bounds is None else tuple(record.bounds),
            sides=None if right is None else Weights(left, right),
            start=start,
        )

    return solve_each(problem, mus, start, TIGHT if options.plain else ROUGH)


def complete_inputs(record: Record, mu: float, rows: int) -> np.ndarray:
    """Minimise ‖[H(u); H(y)]‖_* over the outputs and the missing inputs (Liu et al., 2013)."""
    known, inputs = ~np.isnan(record.u), record.u.shape[1]
    # An input logged at a slower rate has aliases of the same rank, and the norm picks their mean.
    is_slower = np.sum(known[1:] & known[:-1], axis=0) < _LEAST_PAIRS * known.sum(axis=0)
    record = record._replace(u=np.where(is_slower, interpolated(record.u), record.u))
    known |= is_slower
    if known.all() or mu == 0:
        return interpolated(record.u)
    both = np.hstack([record.u, record.y])
    open_side = np.full(record.y.shape, np.inf)
    lower, upper = (-open_side, open_side) if record.bounds is None else record.bounds
    lower = np.hstack([np.where(known, record.u, -np.inf), lower])
    upper = np.hstack([np.where(known, record.u, np.inf), upper])
    start = np.clip(interpolated(both), lower, upper)
    # Interleaving the rows of H(u) and H(y) does not change the norm.
    problem = lambda mu: problems.system_id(
        None, both, mu, rows=rows, lengths=record.lengths, bounds=(lower, upper), start=start
    )
    solution = solve_each(problem, np.array([mu]), start, TIGHT)[mu]
    return np.where(known, record.u, solution[:, :inputs])


def solve_each(
    problem: Callable[[Array], Problem],
    mus: np.ndarray,
    untouched: np.ndarray,
    tol: float,
) -> dict[float, np.ndarray]:
    """The solution at each μ that converges. At μ = 0 it is `untouched`, without a solve."""
    skipped, mus = {0.0: untouched} if (mus == 0).any() else {}, mus[mus > 0]
    if not mus.size:
        return skipped
    max_steps = _MAX_STEPS * (1 if tol == ROUGH else 4)
    with jax.enable_x64(True):
        grid = jnp.asarray(mus)
        found = path(problem, grid, tol=tol, max_steps=max_steps, throw=False)
    xs, converged = np.asarray(found.x), np.asarray(found.converged)
    if not converged.any():
        raise RuntimeError(
            f"The nuclear-norm problem did not converge in {max_steps} steps. Try another mu or "
            "fewer rows, or set mu to 0 to go without it."
        )
    return skipped | {float(mu): x for mu, x in zip(mus[converged], xs[converged], strict=True)}
