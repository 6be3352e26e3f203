"""From the losses of the folds to a choice of μ."""

import dataclasses
import warnings

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn._support import checks, tree
from jaxnn._support.compiling import quick_jit
from jaxnn.core.solving import raise_on_failure
from jaxnn.core.sweep import pick
from jaxnn.formulation import Solution, SolveError, Status


class CrossValidation(eqx.Module):
    """The result of `cross_validate`.

    Attributes:
        mus: The grid, (values,).
        losses: The mean held-out loss, (folds, values); NaN where a solve failed.
        mean: Of `losses` over the folds, (values,).
        standard_error: Of `mean`, (values,); NaN if there is only one fold.
        best_mu: The μ of the least mean loss; NaN if none is finite.
        one_se_mu: The largest μ whose mean loss is within one standard error of the least.
        path: The solutions on all the data, in the order of `mus`.
        status: How each fold's solves ended, (folds, values), as values of `Status`.
    """

    mus: Array
    losses: Array
    mean: Array
    standard_error: Array
    best_mu: Array
    one_se_mu: Array
    path: Solution
    status: Array

    @property
    def best_index(self) -> Array:
        """The place of `best_mu` in `mus`, and so of its solution in `path`."""
        return jnp.argmax(self.mus == self.best_mu[..., None], axis=-1)

    @property
    def one_se_index(self) -> Array:
        """The place of `one_se_mu` in `mus`, and so of its solution in `path`."""
        return jnp.argmax(self.mus == self.one_se_mu[..., None], axis=-1)


@quick_jit
def summary(mus: Array, losses: Array, status: Array, solutions: Solution) -> CrossValidation:
    losses = jnp.where(status == Status.CONVERGED.value, losses, jnp.nan)
    mean = jnp.mean(losses, axis=0)
    count = len(losses)
    spread = jnp.sum((losses - mean) ** 2, axis=0)
    error = tree.safe_sqrt(spread / (count * (count - 1))) if count > 1 else mean * jnp.nan
    # A μ whose own solution on all the data is in doubt is no choice either.
    usable = jnp.where(solutions.converged & (mean < jnp.inf), mean, jnp.nan)

    def largest_within(bound: Array) -> Array:
        return jnp.nanmax(jnp.where(usable <= bound, mus, jnp.nan))

    least = jnp.nanmin(usable)
    best = largest_within(least)
    one_se = largest_within(least + jnp.nan_to_num(error[jnp.argmax(mus == best)]))
    return CrossValidation(mus, losses, mean, error, best, one_se, solutions, status)


def warn_if_cut_short(result: CrossValidation) -> None:
    mus, mean, error = map(np.asarray, (result.mus, result.mean, result.standard_error))
    end, doubled = mus.argmin(), np.abs(mus - 2 * mus.min()).argmin()
    if result.best_mu == mus[end] and mean[doubled] - mean[end] > max(0.2 * mean[end], error[end]):
        warnings.warn(
            f"The loss is still falling at μ = {mus[end]:.3g}, the least of the default grid. Pass "
            "`mus` that go lower, or take any offset out of the data.",
            stacklevel=3,
        )


def checked(result: CrossValidation, ends: Solution) -> CrossValidation:
    if checks.is_traced(result):
        worst = jnp.maximum(jnp.max(ends.status), jnp.max(result.path.status))
        is_open = (worst == Status.CONVERGED.value) & jnp.isnan(result.best_mu)
        worst = jnp.where(is_open, Status.NON_FINITE.value, worst)
        return raise_on_failure(dataclasses.replace(ends, x=result, status=worst)).x
    statuses = np.vstack([ends.status, result.path.status])
    if not statuses.any():
        if np.isnan(result.best_mu):
            fold = np.argmax(np.sum(~np.isfinite(result.losses), axis=1))
            raise ValueError(
                f"The held-out loss is not finite at any μ, as in fold {fold}, so none is best. "
                "Look for an extreme value among the rows of that fold, or add larger values of μ."
            )
        return result
    fold, index = np.argwhere(statuses)[0]
    is_whole = fold == len(statuses) - 1
    end = pick(result.path if is_whole else pick(ends, fold), index)
    raise SolveError(
        f"{np.count_nonzero(statuses)} of {statuses.size} solves failed, first "
        f"{'on all the data' if is_whole else f'in fold {fold}'} at μ = {result.mus[index]:.3g}: "
        f"{Status(statuses[fold, index]).message} (Gap {end.gap:.1e} after {end.steps} steps; "
        "`throw=False` gives those solves a loss of NaN.)"
    )
