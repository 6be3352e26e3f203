"""`fixed_point`: a user's own iteration, with the adjoints of `solve`."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn._support.closures import hoist
from jaxnn._support.rules import with_derivative_of
from jaxnn.core.adjoints import fixed_point as rules
from jaxnn.core.adjoints.methods import IMPLICIT, Adjoint, Implicit, Unrolled, require_adjoint
from jaxnn.core.adjoints.replay import replay
from jaxnn.core.solving import raise_on_failure, stopping
from jaxnn.core.stopping import Stopping
from jaxnn.formulation import Status
from jaxnn.linalg import anderson as mixing

_OVERTIME = 1000


class UnrolledToTheLimit(Unrolled):
    """Differentiate through as many steps as the derivative, too, needs to settle."""


class FixedPoint(eqx.Module):
    """The result of `fixed_point`.

    Attributes:
        x: The last iterate, shaped like `init`.
        residual: The last move, ‖step(x) − x‖ / ‖x‖.
        steps: How many were taken.
        status: How it ended: the value of `CONVERGED`, `MAX_STEPS` or `NON_FINITE` in `Status`.
    """

    x: PyTree
    residual: Array
    steps: Array
    status: Array

    @property
    def converged(self) -> Array:
        """Whether `status` is `CONVERGED`."""
        return self.status == Status.CONVERGED.value


def fixed_point(
    step: Callable[[PyTree], PyTree],
    init: PyTree,
    *,
    anderson: int = 0,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    adjoint: Adjoint = IMPLICIT,
    throw: bool = True,
) -> FixedPoint:
    """Iterate x ← step(x) until it settles. Values that `step` closes over can be differentiated.

    Args:
        step: Maps x to a pytree of the same shapes.
        init: The first x, which also sets the precision.
        anderson: How many past steps to mix; 0 for none. `Unrolled` never mixes.
        tol: The bound on ‖step(x) − x‖ / ‖x‖. A slow iteration is further than that from its limit.
            The norm is over all of x, so give its parts like units. Moves below `tol`² times the
            start pass too, if they persist. None is 1e-6 in float64 and 1e-4 in float32.
        max_steps: The most steps to take. None is 20,000.
        adjoint: `Implicit()` needs an isolated fixed point, and fails where it finds that the limit
            depends on `init`. `Unrolled()` differentiates that too.
        throw: Raise `SolveError` on failure. If False, see `status`.

    Returns:
        The last iterate, and how the iteration ended.
    """
    checks.function(step, "step")
    require_adjoint(adjoint)
    depth = checks.integer(anderson, "anderson", least=0) if isinstance(adjoint, Implicit) else 0
    init = checks.as_arrays(init, "init")
    with tree.full_precision():
        found = _iterate(step, init, depth, stopping(tol, max_steps, False), adjoint, throw)
    return raise_on_failure(found, "Residual") if throw else found


@eqx.filter_jit
def _iterate(
    step: Callable, init: PyTree, depth: int, stop: Stopping, adjoint: Adjoint, throw: bool
) -> FixedPoint:
    init = tree.with_precision(init, tree.real_dtype(init))
    if (shapes := tree.shapes(image := tree.shape_of(step, init))) != tree.shapes(init):
        raise ValueError(f"`step` maps shapes {tree.shapes(init)} to {shapes}; they must agree.")
    # A complex step makes a real start complex.
    widened = lambda own, new: own.astype(complex) if jnp.iscomplexobj(new) else own
    init = tree.with_precision(jax.tree.map(widened, init, image), tree.real_dtype(init))
    (first, unravel), step, stop = tree.ravel(init), hoist(step, init), stop.in_precision_of(init)
    flat = lambda step: lambda x: tree.ravel(tree.cast_like(step(unravel(x)), init))[0]
    frozen, start = flat(tree.stop_gradient(step)), lax.stop_gradient(first)
    found = _loop(frozen, start, depth, stop)
    if isinstance(adjoint, Implicit):
        settings = adjoint.settings(stop, found.converged, throw)
        x = rules.implicit(flat(step), first, found.x, found.steps, settings)
    else:
        count = found.steps
        if isinstance(adjoint, UnrolledToTheLimit):
            tol = lax.stop_gradient(stop.tol)
            settled = rules.steps_for_derivative(frozen, start, tol, stop.max_steps)
            count = jnp.maximum(count, settled)
        x = with_derivative_of(found.x, replay(flat(step), first, count, stop.max_steps))
    return dataclasses.replace(found, x=unravel(x))


class _Carry(NamedTuple):
    x: Array
    residual: Array
    steps: Array
    last_step: Array
    mixer: mixing.Mixer


def _loop(step: rules.VectorMap, first: Array, depth: int, stop: Stopping) -> FixedPoint:
    """A limit of zero has no relative residual, so the start lends a scale.

    A limit far below the start looks the same at first. So the loop goes on until x settles by its
    own scale, or by a far smaller one. Noise can prevent both, and then it ends after `_OVERTIME`.
    """
    tol = lax.stop_gradient(stop.tol)
    least = tol * _length(first)

    def advance(carry: _Carry) -> _Carry:
        x, mixer = carry.mixer.propose()
        image, steps = step(x), carry.steps + 1
        move, size = _length(image - x), _length(x)
        residual = jnp.where(move == 0, 0, move / jnp.maximum(size, least))
        last_step = jnp.minimum(carry.last_step, steps + jnp.maximum(steps, _OVERTIME))
        last_step = jnp.where(residual <= tol, last_step, carry.last_step)
        is_settled = move <= tol * jnp.maximum(size, tree.eps(x) * least)
        last_step = jnp.where(is_settled, steps, last_step)
        # Going on must not lose a point that had settled.
        is_lost = (carry.residual <= tol) & ~(residual <= tol)
        kept, residual = tree.where(is_lost, (carry.x, carry.residual), (image, residual))
        return _Carry(kept, residual, steps, last_step, mixer.record(image, image - x, False))

    unfinished = lambda carry: (carry.steps < carry.last_step) & jnp.isfinite(tree.norm(carry.x))
    far, zero = tree.scalar_like(jnp.inf, first), jnp.zeros((), jnp.int32)
    start = _Carry(first, far, zero, zero + stop.max_steps, mixing.start(first, depth))
    x, residual, steps, *_ = lax.while_loop(unfinished, advance, start)
    return FixedPoint(
        x, residual, steps, Status.of(True, jnp.isfinite(tree.norm(x)), residual <= tol)
    )


def _length(x: Array) -> Array:
    """The norm, even where the squares would underflow."""
    largest = jnp.max(jnp.abs(x), initial=0)
    return largest * tree.norm(tree.ratio(x, largest))
