"""Many penalties by the gradient of the cross-validated loss, without fitting the folds' noise.

With a penalty for each feature, that loss goes on falling long after new rows have stopped
gaining. Three things guard against it:

- A log-penalty moves as far as the folds agree on its slope, and is drawn back to the others.
- The number of steps is chosen by nested validation: the whole descent is run without each fold
  in turn, and scored on that fold.
- No step is taken unless the gain there stands out from its standard error.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.compiling import quick_jit
from jaxnn.core import scoring
from jaxnn.core.folds import as_folds
from jaxnn.core.solving import solve
from jaxnn.formulation import Problem

# The longest step of one log-penalty, that of all together, and the share of the way back to
# their mean that each then goes.
_OWN_STEP, _COMMON_STEP, _SHRINKAGE = 0.7, 0.3, 0.25


class TunedPenalties(NamedTuple):
    mus: np.ndarray
    steps: int
    losses: np.ndarray
    """On rows that the gradient never saw: (steps from zero, folds). NaN where a solve failed."""


@quick_jit
def held_out_slope(
    make_problem: Callable[[Array], Problem],
    mu: Array,
    split: tuple[Array, Array],
    init: Array,
    options: dict[str, Any],
) -> tuple[Array, Array, Array]:
    """The mean loss on the test rows, its gradient in log μ, and the fit to the training rows."""

    def held_out(change: Array) -> tuple[Array, Array]:
        whole, (train, test) = make_problem(mu * jnp.exp(change)), split
        loss = whole.g
        weights, kept = scoring.weights_of(loss), scoring.by_sample(train, loss)
        # As in `cross_validate`, a μ is the same penalty for each unit of weight.
        g = scoring.weighed(loss, kept * jnp.sum(weights) / jnp.sum(weights * kept))
        solution = solve(Problem(whole.f, g, whole.A, start=whole.start), init=init, **options)
        total, weight = scoring.total_and_weight(loss, whole.A(solution.x), test)
        return jnp.where(solution.converged, total / weight, jnp.nan), solution.x

    with tree.full_precision():
        (value, x), slope = jax.value_and_grad(held_out, has_aux=True)(jnp.zeros_like(mu))
    return value, slope, x


class _Fold:
    """One split, which starts each solve from its last."""

    def __init__(self, evaluate: Callable, train: np.ndarray, test: np.ndarray, x: Array):
        self.evaluate, self.split, self.x = evaluate, jax.device_put((train, test)), x

    def __call__(self, mus: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope, self.x = self.evaluate(mus, self.split, self.x)
        return loss, slope


def _share(part: Any, whole: Any) -> Any:
    return part / np.where(whole > 0, whole, 1)


def _step(logs: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """`slopes` has a row for each fold. Neither the loss's units nor the features' matter."""
    size = lambda slopes: np.sqrt(np.mean(slopes**2, axis=0))
    # What is left of a zero by the derivative's linear solve must not count as a slope.
    slopes = np.where(abs(slopes) > 1e-6 * abs(slopes).max(), slopes, 0)
    sizes, together = size(slopes), slopes.sum(axis=1)
    # The typical size keeps a slope that is steady, but slight, from a full step.
    own = _share(slopes.mean(axis=0), sizes + _share(sizes.sum(), np.count_nonzero(sizes)))
    logs = logs - _OWN_STEP * own - _COMMON_STEP * _share(together.mean(), size(together))
    return logs - _SHRINKAGE * (logs - logs.mean())


def _descent(folds: list[_Fold], start: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """The penalties before the first step and after each."""
    logs = np.zeros_like(start)
    yield start
    for _ in range(steps):
        slopes = [fold(start * np.exp(logs))[1] for fold in folds]
        if slopes := [slope for slope in slopes if np.isfinite(slope).all()]:
            logs = _step(logs, np.array(slopes))
        yield start * np.exp(logs)


def _clear_steps(losses: np.ndarray, caution: float) -> int:
    """The number of steps with the least loss, or zero if its gain could be chance."""
    gains = (losses[:1] - losses)[:, np.isfinite(losses[0])]
    if gains.shape[1] < 2:
        return 0
    best = int(np.nanargmax(gains.mean(axis=1)))
    error = gains[best].std(ddof=1) / np.sqrt(gains.shape[1])
    # A millionth of the loss is within the solves' own error.
    least = max(caution * error, 1e-6 * abs(np.nanmean(losses[0])))
    return best if gains[best].mean() > least else 0


def tune_penalties(
    make_problem: Callable[[Array], Problem],
    mu: float,
    ties: np.ndarray,
    splits: list,
    steps: int,
    caution: float,
    options: dict[str, Any],
) -> TunedPenalties:
    """Tune the penalties of a regression, from the single value `mu`.

    Args:
        make_problem: Maps a vector of μ to the problem on all the rows. It is a pytree, whose
            arrays are arguments of the compiled program.
        mu: Where every penalty starts.
        ties: For each entry of that vector, the number of the penalty that it takes.
        splits: (train, test) pairs of row indices.
        steps: The most gradient steps.
        caution: How many standard errors the gain must exceed.
        options: For `solve`.
    """
    start = np.full(ties.max() + 1, mu)
    no_guess, in_class = jax.device_get(_outline(make_problem, start[ties]))
    no_guess = jax.device_put(no_guess)
    trains, tests = as_folds(splits, in_class.shape[:1], None)
    options = options | {"throw": False, "tol": np.asarray(options["tol"])}

    def evaluate(mus: np.ndarray, split: tuple, init: Array) -> tuple[float, np.ndarray, Array]:
        loss, slope, x = held_out_slope(make_problem, mus[ties], split, init, options)
        return float(loss), np.bincount(ties, np.asarray(slope)), x

    def within(rows: np.ndarray) -> list[_Fold]:
        """The splits of these rows that can be fitted and scored."""
        pairs = zip(trains & rows, tests & rows, strict=True)
        is_sound = lambda train, test: in_class[train].any(axis=0).all() and in_class[test].any()
        return [_Fold(evaluate, *pair, no_guess) for pair in pairs if is_sound(*pair)]

    losses = np.empty((steps + 1, len(trains)))
    for index, (train, test) in enumerate(zip(trains, tests, strict=True)):
        unseen = _Fold(evaluate, train, test, no_guess)
        losses[:, index] = [unseen(mus)[0] for mus in _descent(within(train), start, steps)]
    taken = _clear_steps(losses, caution)
    *_, mus = _descent(within(np.ones(len(in_class), bool)), start, taken)
    # Further digits hold only the solves' error, which would let the order of the rows matter.
    mus = mu * np.exp(np.log(mus / mu).round(3)) if taken else start
    return TunedPenalties(mus, taken, losses)


@quick_jit
def _outline(make_problem: Callable[[Array], Problem], mu: Array) -> tuple[Array, Array]:
    """An x of NaN, which is no guess, and whether each row has weight in each class."""
    problem = make_problem(mu)
    weights, classes = scoring.weights_of(problem.g), scoring.memberships(problem.g)
    has_weight = weights.reshape(len(weights), -1).any(axis=1, keepdims=True)
    in_class = has_weight if classes is None else has_weight & (classes > 0)
    return jnp.full_like(problem.start, jnp.nan), in_class
