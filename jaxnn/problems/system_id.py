"""Cleaning a record by the nuclear norm of its Hankel matrix (Fazel et al., 2013, problem 4.2)."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks
from jaxnn._support.compiling import as_direct_call, quick_jit
from jaxnn._support.devices import as_line
from jaxnn.formulation import Problem
from jaxnn.functions import Bounded, Function, Huber, NuclearNorm, SquaredError
from jaxnn.operators import Hankel, Operator, Weights
from jaxnn.operators.split_hankel import SplitHankel


def system_id(
    u: ArrayLike | None,
    y: ArrayLike,
    mu: ArrayLike,
    *,
    rows: int,
    weights: ArrayLike | None = None,
    mesh: Mesh | None = None,
    lengths: Sequence[int] | None = None,
    huber: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    sides: Weights | None = None,
    start: ArrayLike | None = None,
) -> Problem:
    """½ Σ w (x − y)² + μ‖H(x) U⊥‖_*, where H is block Hankel and U⊥ spans the null space of H(u).

    Args:
        u: Inputs, (samples,) or (samples, inputs). With None, nothing is projected off.
        y: Outputs, (samples,) or (samples, outputs). NaN marks a missing sample.
        mu: The weight of the nuclear norm, one number.
        rows: Block rows of the Hankel matrices: about twice the largest order expected.
        weights: w: (samples,), or anything that broadcasts to `y`. None is 1.
        mesh: Devices to split the record over, along time. The dual then has a column for every
            sample, with zeros in those that the Hankel matrix lacks. None does not split it.
        lengths: The samples of each experiment, if several are laid end to end. Columns of H that
            straddle two are zero. None is one experiment.
        huber: The error beyond which the loss grows linearly. None keeps it squared.
        bounds: (lower, upper) on x. None opens a side, or both.
        sides: `Weights(L, R)`, to penalise `‖L H(x) R‖_*` as the weighted subspace methods do. R
            takes the place of U⊥, so `u` must be None.
        start: The first x. None is `y` with its gaps bridged. With one, a channel may be empty.

    Returns:
        A problem whose x is the cleaned outputs, shaped like `y`.
    """
    u = None if u is None else checks.finite(checks.real(u, "u"), "u")
    y = checks.with_gaps(checks.real(y, "y"), "y")
    mu = checks.scalar(checks.non_negative(mu, "mu"), "mu")
    _check_shapes(u, y, checks.integer(rows, "rows"))
    weights = checks.non_negative(1.0 if weights is None else weights, "weights")
    if weights.shape == y.shape[:1]:
        weights = weights.reshape(-1, *[1] * (y.ndim - 1))
    checks.broadcasts_to(weights, y.shape, "weights")
    if start is not None:
        start = checks.broadcasts_to(checks.finite(start, "start"), y.shape, "start")
    elif not checks.is_traced((y, weights)):
        seen = (~np.isnan(np.asarray(y)) & (np.asarray(weights) > 0)).reshape(len(y), -1)
        if (empty := np.flatnonzero(~seen.any(axis=0))).size:
            raise ValueError(
                f"Channel {empty[0]} of `y` has no samples: each is NaN or has zero weight. "
                "Drop that channel."
            )
    if sides is not None and u is not None:
        raise ValueError("`sides` replaces the projection off the inputs. Pass None for `u`.")
    inside = None if lengths is None else _inside(lengths, len(y), rows)
    if mesh is not None and (inside is not None or sides is not None):
        raise ValueError("`mesh` splits one experiment without `sides`. Leave it out.")
    huber = None if huber is None else checks.weight(huber, "huber").astype(y.dtype)
    data = (u, y, weights, huber, start, inside, rows, mesh and as_line(mesh))
    # With μ left out, a sweep or a gradient in it shares the program of a direct call.
    with as_direct_call(data):
        problem = _assemble(*data)
    norm = eqx.tree_at(lambda own: own.weight, problem.g, mu.astype(y.dtype))
    fit: Function = problem.f if bounds is None else Bounded(problem.f, *bounds)
    hankel: Operator = problem.A if sides is None else sides @ problem.A
    return Problem(fit, norm, hankel, start=problem.start)


def _check_shapes(u: Array | None, y: Array, rows: int) -> None:
    for name, signal in (("u", u), ("y", y)):
        if signal is not None and (signal.ndim not in (1, 2) or not signal.size):
            raise ValueError(
                f"`{name}` must have shape (samples,) or (samples, channels), not {signal.shape}."
            )
    if u is None:
        return
    if len(u) != len(y):
        raise ValueError(
            f"`u` has {len(u)} samples and `y` has {len(y)}. "
            "Put time on the first axis, and cut them to the same length."
        )
    # H(u) must have more columns than rows, or U⊥ is empty and nothing is penalised.
    most = len(y) // (u.size // len(u) + 1)
    if rows > most:
        raise ValueError(
            f"`rows` is {rows}, but {len(y)} samples of these inputs allow at most {most}. "
            "Use fewer rows or a longer record."
        )


def _inside(lengths: Sequence[int], samples: int, rows: int) -> np.ndarray | None:
    """Whether each column of H lies within one experiment; None if there is only one."""
    lengths = [checks.integer(length, "lengths") for length in lengths]
    if sum(lengths) != samples:
        raise ValueError(f"`lengths` add up to {sum(lengths)}, but `y` has {samples} samples.")
    experiment = np.repeat(np.arange(len(lengths)), lengths)
    last = experiment[rows - 1 :]
    return last == experiment[: len(last)] if len(lengths) > 1 else None


class _JoinedHankel(Hankel):
    """The Hankel matrices of several experiments side by side: columns that straddle are zero."""

    inside: Array

    def __init__(self, shape: tuple[int, ...], rows: int, inside: Array):
        super().__init__(shape, rows)
        self.inside = inside

    def __call__(self, x: Array) -> Array:
        return super().__call__(x) * self.inside[None]

    def adjoint(self, y: Array) -> Array:
        return super().adjoint(y * self.inside[None])

    def gram_diagonal(self) -> Array:
        copies = jnp.convolve(self.inside, jnp.ones(self.rows, self.inside.dtype))
        return jnp.broadcast_to(copies.reshape(-1, *[1] * (len(self.shape) - 1)), self.shape)


@quick_jit
def _assemble(
    u: Array | None,
    y: Array,
    weights: Array,
    huber: Array | None,
    start: Array | None,
    inside: Array | None,
    rows: int,
    mesh: Mesh | None,
) -> Problem:
    def hankel(x: Array) -> Operator:
        if inside is not None:
            return _JoinedHankel(x.shape, rows, inside.astype(y.dtype))
        return Hankel(x.shape, rows) if mesh is None else SplitHankel(x.shape, rows, mesh)

    fit = SquaredError(y, weights) if huber is None else Huber(y, huber, weights)
    # Inputs that a user's `jit` closes over are constants, which XLA would take seconds to fold.
    ignored = None if u is None else hankel(u)(jax.lax.optimization_barrier(u.astype(y.dtype)))
    if start is None:
        fill = _bridge_gaps if mesh is None else _fill_with_means
        start = fill(fit.target, fit.weights > 0)
    else:
        start = jnp.broadcast_to(start, y.shape).astype(y.dtype)
    return Problem(fit, NuclearNorm(ignore=ignored), hankel(y), start=start)


def _fill_with_means(y: Array, seen: Array) -> Array:
    """Cruder than `_bridge_gaps`, but it needs no sample from another device."""
    return jnp.where(seen, y, jnp.mean(y, axis=0, where=seen))


def _bridge_gaps(y: Array, seen: Array) -> Array:
    """y with its gaps filled by straight lines; NaN in a channel that has no samples."""
    count = len(y)
    time = jnp.broadcast_to(jnp.arange(count).reshape(-1, *[1] * (y.ndim - 1)), y.shape)
    before = jax.lax.cummax(jnp.where(seen, time, -1))
    after = jax.lax.cummin(jnp.where(seen, time, count), reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == count, before, after)
    left, right = (jnp.take_along_axis(y, index, axis=0) for index in (before, after))
    share = (time - before).astype(y.dtype) / jnp.maximum(after - before, 1).astype(y.dtype)
    return jnp.where(seen.any(axis=0), left + share * (right - left), jnp.nan)
