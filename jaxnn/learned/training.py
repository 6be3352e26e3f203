"""Training a network with optax."""

import hashlib
import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, PRNGKeyArray, PyTree
from tqdm.auto import tqdm

from jaxnn._support import checks, tree
from jaxnn.formulation import scales
from jaxnn.formulation.definition import standardise
from jaxnn.formulation.gap import objective_near
from jaxnn.learned import storage
from jaxnn.learned.data import Source, draw, split
from jaxnn.learned.network import Network

N = TypeVar("N", bound=Network)

# Steps between validations, which is also how much an interruption can lose.
_ROUND = 50


class _Run(NamedTuple):
    parameters: PyTree
    optimiser: optax.OptState
    steps: Array
    best: PyTree
    best_loss: Array
    best_steps: Array


class _Plan(NamedTuple):
    optimiser: optax.GradientTransformation
    steps: int
    batch_size: int
    supervised: bool
    growing: int
    """The steps during which the network deepens."""


def train(
    net: N,
    data: Callable[[PRNGKeyArray], PyTree] | PyTree,
    *,
    key: PRNGKeyArray,
    steps: int | None = None,
    batch_size: int = 64,
    optimiser: optax.GradientTransformation | None = None,
    supervised: bool = True,
    layerwise: bool = False,
    validation: Callable[[PRNGKeyArray], PyTree] | PyTree = None,
    patience: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool | Callable[[int, float], None] = False,
) -> N:
    """The network with the parameters that did best on the validation set.

    Args:
        net: The network to start from.
        data: A function from a key to one pair (input, x), or such a pair of arrays with a
            leading axis of examples.
        key: The same key gives the same result.
        steps: The most optimiser steps. By default 3,000, or 2,000 for a network of over 10,000
            parameters, whose steps cost several times more.
        batch_size: Examples for each step.
        optimiser: Any optax optimiser. By default Adam, with a rate that warms up and decays.
        supervised: Minimise the squared error of x. If False, minimise the objective of
            `net.problem(input)`; x is then not needed, and is ignored if it is given.
        layerwise: Train one layer, then two, and so on, through the first half of the steps.
        validation: Arrays or a sampler, as for `data`. By default 512 draws from the sampler, or
            a tenth of the arrays, which are then not trained on.
        patience: Stop after this many steps without a better validation loss.
        checkpoint: A file that is written every 50 steps. If it exists, the run resumes from it.
        progress: True for a bar, or a function that is called with (steps, validation loss).
    """
    if steps is None:
        steps = 2000 if tree.size(net.parameters) > 10_000 else 3000
    steps, batch_size = checks.integer(steps, "steps"), checks.integer(batch_size, "batch_size")
    patience = steps if patience is None else checks.integer(patience, "patience")
    optimiser = optax.with_extra_args_support(optimiser or _default_optimiser(steps))
    plan = _Plan(optimiser, steps, batch_size, supervised, steps // 2 if layerwise else 0)
    validation_key, key = jax.random.split(key)
    source, validation = split(data, validation, validation_key)

    zero, first = jnp.zeros((), jnp.int32), _validate(net, validation, supervised)
    if not np.isfinite(first):
        raise ValueError("The loss is not finite before training. Check `data` for NaN in x.")
    run = _Run(net.parameters, optimiser.init(net.parameters), zero, net.parameters, first, zero)
    if checkpoint is not None:
        header = _identity(net, plan, (source, validation), key)
        run = _resume(checkpoint, header, run) if os.path.exists(checkpoint) else run
    with tqdm(
        total=steps, initial=int(run.steps), disable=progress is not True, leave=False
    ) as bar:
        while run.steps < min(steps, max(int(run.best_steps), plan.growing) + patience):
            run, loss = _train_a_round(net, run, source, validation, key, plan)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(run.parameters)):
                raise RuntimeError(
                    "Training diverged. Use an `optimiser` with a lower learning rate."
                )
            if checkpoint is not None:
                storage.write(checkpoint, "checkpoint", header, jax.tree.leaves(run))
            bar.set_postfix_str(f"validation loss {float(loss):.3g}", refresh=False)
            bar.update(int(run.steps) - bar.n)
            if callable(progress):
                progress(int(run.steps), float(loss))
    if run.best_steps == 0:
        message = "Training did not improve on the network that it was given, which is returned."
        warnings.warn(f"{message} Try more `steps` or a lower learning rate.", stacklevel=2)
    return _with(net, run.best)


def _default_optimiser(steps: int) -> optax.GradientTransformation:
    rate = optax.warmup_cosine_decay_schedule(1e-3, 0.03, steps // 20, steps + 1, 3e-4)
    return optax.chain(optax.clip_by_global_norm(30.0), optax.adam(rate, b2=0.995))


def _with(net: N, parameters: PyTree) -> N:
    return eqx.tree_at(lambda net: net.parameters, net, parameters)


def _loss(net: Network, batch: PyTree, supervised: bool, depth: Array | None) -> Array:
    is_pair = isinstance(batch, tuple) and len(batch) == 2
    if supervised and not is_pair:
        raise ValueError(
            "`data` must give pairs (input, x). For inputs alone, pass `supervised=False`."
        )

    def error(example: PyTree) -> Array:
        x = net.run(example[0], depth)[0]
        if tree.shapes(x) != tree.shapes(example[1]):
            found, wanted = tree.shapes(example[1]), tree.shapes(x)
            raise ValueError(f"`data` has x of shape {found}, but the network gives {wanted}.")
        return tree.squared_norm(tree.sub(x, example[1]))

    def objective(example: PyTree) -> Array:
        given = example[0] if is_pair else example
        (x, dual), problem = net.run(given, depth), standardise(net.problem(given))
        value, violation = objective_near(problem, x)
        # A charge above the multiplier's length makes it never pay to break a constraint.
        typical = scales.natural_penalty(problem) * tree.norm(
            problem.A(scales.typical_point(problem))
        )
        return value + 2 * lax.stop_gradient(jnp.maximum(tree.norm(dual), typical)) * violation

    return jnp.mean(jax.vmap(error if supervised else objective)(batch))


@eqx.filter_jit
def _validate(net: Network, examples: PyTree, supervised: bool) -> Array:
    return _loss(net, examples, supervised, None)


@eqx.filter_jit
def _train_a_round(
    net: Network, run: _Run, source: Source, validation: PyTree, key: PRNGKeyArray, plan: _Plan
) -> tuple[_Run, Array]:
    # The error falls by decades, and the gradient must keep its size. Dividing by each batch's own
    # loss instead would mute the rare hard examples, which are what the mean error is made of.
    unit = tree.ratio(1.0, jnp.abs(run.best_loss), 1.0)

    def step(index: Array, carry: tuple) -> tuple:
        parameters, state = carry
        batch = draw(source, jax.random.fold_in(key, index), plan.batch_size)
        depth = 1 + index * net.layers // plan.growing if plan.growing else None
        loss_at = lambda parameters: _loss(_with(net, parameters), batch, plan.supervised, depth)
        loss, gradient = jax.value_and_grad(loss_at)(parameters)
        gradient = jax.tree.map(
            lambda leaf: jnp.nan_to_num(unit * leaf, posinf=0, neginf=0), gradient
        )
        extras = {"value": unit * loss, "grad": gradient, "value_fn": lambda p: unit * loss_at(p)}
        move, state = plan.optimiser.update(gradient, state, parameters, **extras)
        return optax.apply_updates(parameters, move), state

    steps = jnp.minimum(run.steps + _ROUND, plan.steps)
    parameters, state = lax.fori_loop(run.steps, steps, step, (run.parameters, run.optimiser))
    loss = _validate(_with(net, parameters), validation, plan.supervised)
    best = tree.where(loss < run.best_loss, (parameters, loss, steps), run[3:])
    return _Run(parameters, state, steps, *best), loss


def _identity(net: Network, plan: _Plan, data: PyTree, key: PRNGKeyArray) -> dict[str, Any]:
    """What must agree for a checkpoint to belong to this run."""
    arrays = jax.tree.leaves(eqx.filter((storage.arrays_of(net), data), eqx.is_inexact_array))
    sizes = [float(jnp.nansum(jnp.abs(array))) for array in arrays]
    digest = hashlib.sha256(np.asarray(jax.random.key_data(key)).tobytes()).hexdigest()[:16]
    options = {name: getattr(plan, name) for name in plan._fields[1:]}
    return (
        storage.describe(net) | options | {"key": digest, "data": [f"{size:.4g}" for size in sizes]}
    )


def _resume(path: str | os.PathLike, header: dict[str, Any], run: _Run) -> _Run:
    saved, arrays = storage.read(path, "checkpoint")
    for name, value in header.items():
        if saved.get(name) != value:
            raise ValueError(
                f"{path} is the checkpoint of another run: its `{name}` is {saved.get(name)}, not "
                f"{value}. Delete it, or name another file."
            )
    leaves, structure = jax.tree.flatten(run)
    return jax.tree.unflatten(structure, storage.fill(path, leaves, arrays))
