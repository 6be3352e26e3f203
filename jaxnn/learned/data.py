"""Batches for training, from a sampler or from arrays."""

import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from jaxnn._support import checks

_VALIDATION_SAMPLES = 512

Source = Any
"""A sampler, or arrays."""


def as_arrays(data: PyTree, name: str) -> PyTree:
    is_list = lambda node: isinstance(node, list)
    data = jax.tree.map(lambda leaf: checks.with_gaps(leaf, name), data, is_leaf=is_list)
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(data)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise ValueError(
            f"`{name}` must be a sampler, or arrays with one example along each index of their "
            f"first axis. These have shapes {jax.tree.map(jnp.shape, data)}."
        )
    return data


def draw(source: Source, key: PRNGKeyArray, count: int) -> PyTree:
    if callable(source):
        return jax.vmap(source)(jax.random.split(key, count))
    picks = jax.random.randint(key, (count,), 0, len(jax.tree.leaves(source)[0]))
    return jax.tree.map(lambda leaf: leaf[picks], source)


def _varied(draws: PyTree) -> PyTree:
    is_constant = lambda leaf: np.array_equal(leaf[1:], leaf[:-1], equal_nan=True)
    if all(map(is_constant, jax.tree.leaves(draws))):
        warnings.warn(
            "The sampler gives the same example for every key. It is compiled, so NumPy's random "
            "numbers are drawn only once: use `jax.random` with the key, or pass arrays.",
            stacklevel=4,
        )
    return draws


def split(data: Any, validation: Any, key: PRNGKeyArray) -> tuple[Source, PyTree]:
    """What to train on, and the fixed examples to validate on."""
    source = data if callable(data) else as_arrays(data, "data")
    if validation is not None and not callable(validation):
        return source, as_arrays(validation, "validation")
    if callable(sampler := validation or source):
        return source, _varied(eqx.filter_jit(draw)(sampler, key, _VALIDATION_SAMPLES))
    order = jax.random.permutation(key, len(jax.tree.leaves(source)[0]))
    if len(order) < 2:
        raise ValueError("`data` has one example. Pass more, or pass `validation`.")
    held = min(max(len(order) // 10, 1), _VALIDATION_SAMPLES)
    kept, hidden = (jax.tree.map(lambda x, i=i: x[i], source) for i in (order[held:], order[:held]))
    return kept, hidden
