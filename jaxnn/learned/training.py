"""Training a network with optax."""

import contextlib
import os
import warnings
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import PRNGKeyArray, PyTree
from tqdm.auto import tqdm

from jaxnn._support import checks, tree
from jaxnn._support.compiling import is_large_matrix
from jaxnn._support.threads import one_blas_thread
from jaxnn.learned import calibration, hard_examples, symptoms
from jaxnn.learned.checkpoints import Checkpoint
from jaxnn.learned.data import Source, draw, split
from jaxnn.learned.hyperlista import HyperLISTA
from jaxnn.learned.losses import inputs_of, losses
from jaxnn.learned.network import Network, symptoms_of
from jaxnn.learned.rounds import Plan, Run, train_a_round
from jaxnn.learned.trouble import trouble

N = TypeVar("N", bound=Network)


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
    scale_free: bool | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool | Callable[[int, float], None] = False,
) -> N:
    """Fit a network's parameters to examples. It warns if training stalled or diverged.

        supervised:   mean ‖net(input) − x‖², with more weight on the hardest examples
        otherwise:    the mean objective of net.problem(input) at net(input)

    Args:
        net: The network to start from, which is not changed.
        data: A function from a key to one pair (input, x), or such a pair of arrays with a
            leading axis of examples.
        key: A JAX random key. The same key gives the same result.
        steps: The most optimiser steps. None is 3,000, or 2,000 for a network of over 10,000
            parameters, whose steps cost several times more, or 500 for `HyperLISTA`.
        batch_size: Examples for each step.
        optimiser: Any optax optimiser. None is Adam, with a rate that warms up and decays.
        supervised: Which loss to minimise. If False, x is not needed, and is ignored if given.
        layerwise: Train one layer, then two, and so on, through the first half of the steps.
        validation: Arrays or a sampler, as for `data`. None is 512 draws from the sampler, or a
            tenth of the arrays, up to 512, which are then not trained on.
        patience: Stop after this many steps without a better validation loss. None never does.
        scale_free: Whether each input is brought to one size, so that `net(c * b)` is
            `c * net(b)`. With None it is in supervised training, unless the sizes prove useful.
        checkpoint: A file that is written every 50 steps. If it exists, the run resumes from it.
            None writes nothing.
        progress: True for a bar, or a function that is called with (steps, validation loss).

    Returns:
        The network with the parameters that did best on the validation set.
    """
    if not isinstance(net, Network):
        raise TypeError(f"`net` comes first and must be a network, not a {type(net).__name__}.")
    if not tree.size(net.parameters):
        raise ValueError("The network has nothing to learn. Name some arrays in `learn`.")
    checks.choice(scale_free, "scale_free", (None, True, False))
    if scale_free and not supervised:
        raise ValueError(
            "`scale_free` needs pairs: with a fixed μ, x does not scale with the data."
        )
    if steps is None:
        steps = 2000 if tree.size(net.parameters) > 10_000 else 3000
        steps = 500 if isinstance(net, HyperLISTA) else steps
    steps, batch_size = checks.integer(steps, "steps"), checks.integer(batch_size, "batch_size")
    patience = steps if patience is None else checks.integer(patience, "patience")
    optimiser = optax.with_extra_args_support(optimiser or _default_optimiser(steps))
    plan = Plan(optimiser, steps, batch_size, supervised, steps // 2 if layerwise else 0)
    validation_key, key = jax.random.split(key)
    source, validation = split(data, validation, validation_key)

    file = None
    if checkpoint is not None:
        file = Checkpoint(checkpoint, net, plan, (source, validation), key)
    trainee = net._without_raising()._with(_limits=None)
    if not supervised or (file and file.is_plain):
        trainee = trainee._with(_scaling=None)
    else:
        trainee = trainee._with(parameters=net._further_parameters() | net.parameters)
        trainee = _in_its_unit(trainee, validation, scale_free)
    run = _first_run(trainee, source, validation, key, plan)
    if not np.isfinite(first := float(run.best_loss)):
        jax.block_until_ready(losses(net, validation, supervised))  # may name the cause
        raise ValueError("The loss is not finite before training. Check `data` for NaN in x.")
    run = file.resume(run) if file else run
    is_open = scale_free is None and run.scaling is not None and net._scaling is None
    review, loss = max(steps // 4, plan.growing, 1), float(run.best_loss)
    last_step = lambda: min(steps, max(int(run.best_steps), plan.growing) + patience)
    blas_limit = _blas_limit(trainee, validation)
    with tqdm(
        total=steps, initial=int(run.steps), disable=progress is not True, leave=False
    ) as bar:
        while (before := int(run.steps)) < last_step():
            with blas_limit():
                run, loss = train_a_round(trainee, run, source, validation, key, plan)
            if is_open and before < review and run.steps >= min(review, last_step()):
                run = _freed_of_sizes(trainee, run, validation)
            if file:
                file.write(run)
            bar.set_postfix_str(f"validation loss {loss:.3g}", refresh=False)
            bar.update(int(run.steps) - bar.n)
            if callable(progress):
                progress(int(run.steps), loss)
    if message := trouble(run, first, loss, validation if supervised else None):
        warnings.warn(message, stacklevel=2)
    if run.best_steps == 0:
        return net
    net = net._with(parameters=run.best, _scaling=run.scaling, _limits=None)
    net = calibration.with_weights_in_users_units(net, inputs_of(validation))
    return _with_limits(net, inputs_of(validation))


def _blas_limit(net: Network, examples: PyTree) -> Callable[[], contextlib.AbstractContextManager]:
    """Each step may factorise a matrix, and unless it is large LAPACK's threads only spin."""
    arrays: PyTree = net
    # A recipe may close over its matrix. A user's own network may state no problem.
    with contextlib.suppress(NotImplementedError, TypeError, ValueError):
        arrays = net, net.problem(jax.tree.map(lambda leaf: leaf[0], inputs_of(examples)))
    is_large = any(map(is_large_matrix, jax.tree.leaves(arrays)))
    return contextlib.nullcontext if is_large else one_blas_thread


def _default_optimiser(steps: int) -> optax.GradientTransformation:
    rate = optax.warmup_cosine_decay_schedule(1e-3, 0.03, steps // 20, steps + 1, 3e-4)
    return optax.chain(optax.clip_by_global_norm(30.0), optax.adam(rate, b2=0.995))


def _in_its_unit(net: N, validation: PyTree, scale_free: bool | None) -> N:
    if scale_free is False:
        return net._with(_scaling=None)
    if scale_free is None:
        # One that is trained further keeps the unit that it has learned in.
        is_new = not any(np.any(leaf) for leaf in jax.tree.leaves(net.parameters))
        return calibration.calibrated(net, validation) if is_new and net._takes_scaling else net
    if net._is_homogeneous:
        return net
    if not net._takes_scaling or (net := calibration.calibrated(net, validation))._scaling is None:
        raise ValueError(
            "`scale_free` needs `unroll` or the LISTA family, and an input in the units of x. "
            "Bounds and offsets that are not zero must be part of that input."
        )
    return calibration.free(net)


def _freed_of_sizes(net: Network, run: Run, validation: PyTree) -> Run:
    net = net._with(parameters=run.best, _scaling=run.scaling)
    if calibration.needs_sizes(net, validation):
        return run
    net = calibration.free(net)
    return run._replace(scaling=net._scaling, best_loss=jnp.mean(losses(net, validation, True)))


def _first_run(
    net: Network, source: Source, validation: PyTree, key: PRNGKeyArray, plan: Plan
) -> Run:
    loss, hard = jnp.mean(losses(net, validation, plan.supervised)), None
    # An objective has no heavy tail, since even its minimum is far from zero.
    if plan.supervised and hard_examples.replays(plan.batch_size):
        key = jax.random.fold_in(key, plan.steps)
        examples = eqx.filter_jit(draw)(source, key, hard_examples.STORED)
        hard = hard_examples.HardExamples(examples, jnp.zeros(hard_examples.STORED, loss.dtype))
    own, zero, state = net.parameters, jnp.zeros((), jnp.int32), plan.optimiser.init(net.parameters)
    return Run(own, state, zero, own, loss, zero, net._scaling, hard, zero, zero)


def _with_limits(net: N, inputs: PyTree) -> N:
    # A user's own network or terms may not take a gap, and that must not lose the training.
    with contextlib.suppress(NotImplementedError, TypeError, ValueError):
        seen = eqx.filter_vmap(symptoms_of, in_axes=(None, 0))(net._without_raising(), inputs)
        return net._with(_limits=symptoms.limits(seen, net._is_homogeneous))
    return net
