"""`tune`: hyperparameters by gradient descent on a validation loss."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PyTree
from tqdm.auto import tqdm

from jaxnn._support import checks, tree
from jaxnn.formulation import Solution, SolveError, Status

Criterion = Callable[[PyTree, PyTree], tuple[Array, PyTree]]

_NOT_FINITE = (
    "The loss or its derivative is not finite there. It has none if it scores a part of x that is "
    "not unique, such as a sample that TV fills in at a jump. Then use `criteria.sure`, or "
    "`cross_validate` on a grid."
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Tuned:
    """What `tune` found.

    Attributes:
        best: The hyperparameters with the lowest loss, shaped like `start`.
        loss: That loss.
        tried: Every set of hyperparameters that was evaluated, stacked on a leading axis.
        losses: Their losses, (evaluations,); NaN where a solve or its derivative failed.
        converged: Whether the steps fell below `tol` before `max_steps` ran out.
    """

    best: PyTree
    loss: float
    tried: PyTree
    losses: np.ndarray
    converged: bool


class _Strides(NamedTuple):
    lengths: PyTree
    directions: PyTree


def _resilient_steps() -> optax.GradientTransformation:
    """Rprop with one stride for each leaf: it grows until the gradient turns, and then shrinks.

    Neither the size of the loss nor its kinks matter to it. `optax.rprop` acts one step late, and
    moves every entry of a leaf as far as the steepest, which overfits.
    """

    def init(parameters: PyTree) -> _Strides:
        first = jax.tree.map(lambda leaf: tree.scalar_like(0.5, leaf), parameters)
        return _Strides(first, tree.zeros_like(parameters))

    def adapt(length: Array, now: Array, last: Array) -> Array:
        agreement = tree.dot(now, last)
        return jnp.minimum(length * jnp.select([agreement > 0, agreement < 0], [1.3, 0.4], 1), 2)

    def update(gradient: PyTree, state: _Strides, params: PyTree = None) -> tuple[PyTree, _Strides]:
        downhill = jax.tree.map(lambda leaf: tree.ratio(-leaf, jnp.max(jnp.abs(leaf))), gradient)
        lengths = jax.tree.map(adapt, state.lengths, downhill, state.directions)
        return jax.tree.map(jnp.multiply, lengths, downhill), _Strides(lengths, downhill)

    return optax.GradientTransformation(init, update)


def tune(
    criterion: Criterion,
    start: PyTree,
    optimiser: optax.GradientTransformation | None = None,
    *,
    positive: bool | PyTree = True,
    max_steps: int = 30,
    tol: float = 0.02,
    progress: bool = False,
) -> Tuned:
    """Minimise a criterion over a pytree of hyperparameters, by gradient steps.

    The search is local. Each solve starts from the last, and a step at which one fails is taken
    halfway back to the best point.

    Args:
        criterion: One from `jaxnn.criteria`, or any function that maps (hyperparameters, init)
            to (loss, solution) and passes `init` on to `solve`.
        start: The first hyperparameters: a number, an array or a pytree of them.
        optimiser: Any optax optimiser. None is a form of Rprop, which needs no learning rate.
        positive: Which hyperparameters to tune by their logarithm: all, none, or a pytree of
            flags that is a prefix of `start`.
        max_steps: The most evaluations of the criterion, apart from an optimiser's line search.
        tol: Stop when no hyperparameter, or logarithm, moves by more than this.
        progress: Show a bar.

    Returns:
        The best hyperparameters, and all that were tried.

    Raises:
        SolveError: The criterion or its derivative is not finite at `start`.
    """
    _check_criterion(criterion)
    start = jax.tree.map(lambda leaf: checks.finite(checks.real(leaf, "start"), "start"), start)
    start = tree.with_precision(start, tree.real_dtype(start))
    flags = jax.tree.broadcast(positive, start)
    encode = lambda flag, leaf: jnp.log(checks.positive(leaf, "start")) if flag else leaf
    decode = lambda free: jax.tree.map(lambda flag, x: jnp.exp(x) if flag else x, flags, free)
    optimiser = optax.with_extra_args_support(optimiser or _resilient_steps())

    @eqx.filter_jit
    def advance(free: PyTree, state: optax.OptState, warm: PyTree) -> tuple:
        loss_at = lambda free: criterion(decode(free), warm)
        (loss, solution), gradient = jax.value_and_grad(loss_at, has_aux=True)(free)
        extras = {"value": loss, "grad": gradient, "value_fn": lambda free: loss_at(free)[0]}
        move, state = optimiser.update(gradient, state, free, **extras)
        # Squares would leave float32 in small or large units.
        steepness = tree.largest(jax.tree.map(jnp.abs, gradient))
        return jnp.where(jnp.isfinite(steepness), loss, jnp.nan), steepness, move, state, solution

    free = jax.tree.map(encode, flags, start)
    # `solve` reads NaN as no guess, which spares a second compilation.
    shapes = eqx.filter_eval_shape(criterion, start, None)[1]
    unknown = lambda x: jnp.full(x.shape, np.nan if x.dtype.kind in "fc" else 0, x.dtype)
    warm = jax.tree.map(unknown, shapes)
    state, points, losses, converged = optimiser.init(free), [], [], False
    for _ in tqdm(range(checks.integer(max_steps, "max_steps")), disable=not progress, leave=False):
        loss, steepness, move, next_state, solution = advance(free, state, warm)
        if checks.is_traced(loss):
            raise TypeError(
                "`tune` is a Python loop, so it cannot run under `jit`, `vmap` or `grad`. Call it "
                "once for each member, or transform the criterion itself."
            )
        points.append(free)
        losses.append(float(loss))
        if len(losses) == 1:
            _check_start(losses[0], steepness, solution)
        if np.isfinite(losses[-1]) and steepness > 0:
            state, warm = next_state, solution
        else:  # a failed solve, or a plateau: go halfway back
            move = tree.scale(0.5, tree.sub(points[np.nanargmin(losses)], free))
        if converged := bool(tree.largest(jax.tree.map(jnp.abs, move)) <= tol):
            break
        free = tree.add(free, move)
    best = int(np.nanargmin(losses))
    tried = decode(jax.tree.map(lambda *leaves: jnp.stack(leaves), *points))
    return Tuned(
        best=decode(points[best]),
        loss=losses[best],
        tried=tried,
        losses=np.array(losses),
        converged=converged,
    )


def _check_criterion(criterion: Criterion) -> None:
    try:
        inspect.signature(criterion, follow_wrapped=False).bind(None, None)
    except ValueError:  # It has no signature to read.
        return
    except TypeError:
        raise TypeError(
            "`criterion` must map (hyperparameters, init) to (loss, solution). To make one from a "
            "problem and a loss of x, use `jaxnn.criteria.validation(make_problem, loss)`."
        ) from None


def _check_start(loss: float, steepness: Array, solution: PyTree) -> None:
    if not np.isfinite(loss):
        status = Status(int(np.max(solution.status))) if isinstance(solution, Solution) else None
        cause = status.message if status else _NOT_FINITE
        raise SolveError(f"The criterion failed at `start`. {cause}")
    if steepness == 0:
        warnings.warn(
            "The criterion is flat at `start`, so nothing was tuned. If a weight is so large that "
            "the solution is zero, start from a smaller one. If the loss counts or rounds, as "
            "accuracy does, it has no slope: use a smooth one.",
            stacklevel=3,
        )
