"""The penalty of a regression, from its name. It leaves out the intercept, the last row of x."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn.functions import L1, MCP, SCAD, ElasticNet, Function, GroupL2, Positive, SparseGroup
from jaxnn.problems.losses import on_hand

PENALTIES = ("l1", "elastic_net", "group", "sparse_group", "multi_task", "mcp", "scad")


def make_penalty(
    penalty: str,
    mu: Array,
    shape: tuple[int, ...],
    intercept: bool,
    *,
    l1_ratio: Any = 1.0,
    groups: Any = None,
    gamma: Any = None,
    positive: bool = False,
) -> Function:
    """`shape` is that of the coefficients, without the intercept."""
    if penalty in ("group", "sparse_group", "multi_task"):
        function = _by_group(penalty, on_hand(mu), shape, intercept, on_hand(l1_ratio), groups)
    else:
        function = _by_entry(penalty, on_hand(mu), shape, intercept, on_hand(l1_ratio), gamma)
    if not positive:
        return function
    return Positive(function, _for_entries(np.asarray(True), shape, intercept))


def _by_entry(
    penalty: str, mu: Any, shape: tuple[int, ...], intercept: bool, l1_ratio: Any, gamma: Any
) -> Function:
    if mu.shape != shape:
        _require_one_each(mu, shape[0], "feature")
    mu = _for_entries(mu, shape, intercept)
    if penalty == "l1":
        return L1(mu)
    if penalty == "elastic_net":
        return ElasticNet(_share(mu, l1_ratio), _share(mu, 1 - l1_ratio, excluded=0))
    kind = MCP if penalty == "mcp" else SCAD
    return kind(mu) if gamma is None else kind(mu, gamma)


def _by_group(
    penalty: str, mu: Any, shape: tuple[int, ...], intercept: bool, l1_ratio: Any, groups: Any
) -> Function:
    if groups is None and len(shape) == 1:
        raise ValueError(
            'The "multi_task" penalty needs a `y` with several columns or classes. For one, it is '
            'the same as "l1".'
            if penalty == "multi_task"
            else f'The "{penalty}" penalty needs `groups`, with a label for each column of `A`.'
        )
    if groups is None:
        _require_one_each(mu, shape[0], "feature")
        norm, by_feature = GroupL2(_for_entries(mu, shape[:1], intercept)), mu
    else:
        norm = GroupL2(mu, groups=groups)
        assert norm.groups is not None
        if len(norm.groups) != shape[0]:
            raise ValueError(
                f"`groups` has {len(norm.groups)} labels or indices, for {shape[0]} columns of `A`."
            )
        _require_one_each(mu, norm.count, "group")
        by_feature = _module(mu, norm.groups).take(mu, on_hand(norm.groups)) if mu.ndim else mu
        norm = norm._with_free_row() if intercept else norm
    if penalty != "sparse_group":
        return norm
    l1 = _share(_for_entries(by_feature, shape, intercept), l1_ratio)
    both = SparseGroup(l1, _share(on_hand(norm.weight), 1 - l1_ratio))
    grouped = eqx.tree_at(lambda own: own.weight, norm, both.grouped.weight)
    return eqx.tree_at(lambda own: own.grouped, both, grouped)


def _require_one_each(mu: Any, count: int, what: str) -> None:
    if mu.shape not in ((), (count,)):
        raise ValueError(
            f"`mu` has shape {mu.shape}, but must be one number, or one for each {what}: {count}."
        )


def _module(*values: Any) -> Any:
    return np if all(isinstance(on_hand(value), np.ndarray) for value in values) else jnp


def _for_entries(value: Any, shape: tuple[int, ...], intercept: bool) -> Any:
    """A value for all features or for each, made to broadcast against x. An intercept gets zero."""
    if not (value.ndim or intercept):
        return value
    xp = _module(value)
    if value.ndim < 2:
        value = xp.broadcast_to(value, shape[:1]).reshape(-1, *[1] * (len(shape) - 1))
    return xp.concatenate([value, xp.zeros_like(value[:1])]) if intercept else value


def _share(mu: Any, ratio: Any, excluded: float = np.inf) -> Any:
    """ratio × μ. An infinite μ excludes its entry whatever the ratio."""
    xp = _module(mu, ratio)
    return xp.where(mu == np.inf, excluded, xp.where(mu == np.inf, 0, mu) * ratio)
