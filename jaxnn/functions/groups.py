"""The two ways to write groups: a label for each index, or the indices of each group."""

from collections.abc import Sequence, Set
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn._support import checks

_FORMS = "`groups` must be a flat list with a label for each entry of x, or lists of indices."


class Groups(NamedTuple):
    numbers: Array
    """The group of each index, counted from zero."""
    total: int | None
    """How many groups there are, or None for traced labels."""
    is_valid: Array | bool = True
    """False only for traced indices, which cannot raise."""


def as_groups(groups: Any) -> Groups:
    if not _is_collection(groups) or isinstance(groups, Set) or not len(groups):
        raise ValueError(_FORMS)
    is_array = hasattr(groups, "dtype") and groups.dtype != object
    nested = {groups.ndim > 1} if is_array else set(map(_is_collection, groups))
    if nested == {True}:
        return _from_indices([sorted(g) if isinstance(g, Set) else g for g in groups])
    if nested != {False} or getattr(groups, "ndim", 1) != 1:
        raise ValueError(_FORMS)
    if checks.is_traced(groups):
        return Groups(
            jnp.unique(jnp.asarray(groups), return_inverse=True, size=len(groups))[1], None
        )
    try:
        labels, numbers = np.unique(np.asarray(groups), return_inverse=True)
    except TypeError:
        raise ValueError("`groups` has labels that are missing, or of mixed types.") from None
    return Groups(jnp.asarray(numbers), len(labels))


def _is_collection(value: Any) -> bool:
    is_listed = isinstance(value, Sequence | Set) and not isinstance(value, str | bytes)
    return is_listed or getattr(value, "ndim", 0) > 0


def _from_indices(groups: list) -> Groups:
    is_traced = checks.is_traced(groups)
    xp: Any = jnp if is_traced else np
    try:
        members = [xp.asarray(group) for group in groups if len(group)]
    except (TypeError, ValueError):
        raise ValueError(_FORMS) from None
    if not members or any(m.ndim != 1 or m.dtype.kind not in "iu" for m in members):
        raise ValueError(f"{_FORMS} Indices are integers.")
    indices = xp.concatenate([member.astype(int) for member in members])
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    order = xp.argsort(indices)
    numbers, ranked = jnp.asarray(xp.asarray(owners)[order]), indices[order]
    is_in_place = ranked == xp.arange(len(ranked))
    if is_traced:
        return Groups(numbers, len(groups), jnp.all(is_in_place))
    if is_in_place.all():
        return Groups(numbers, len(groups))
    first = int(np.argmin(is_in_place))
    if ranked[first] < 0:
        raise ValueError(f"`groups` holds the index {ranked[first]}. Count indices from 0.")
    if ranked[first] < first:
        raise ValueError(
            f"`groups` lists index {ranked[first]} more than once, but groups cannot overlap. "
            "Repeat that column of `A` for each of its groups. Labels go in a flat list."
        )
    raise ValueError(
        f"`groups` leaves out index {first}. Put each index, from 0, in one group; "
        "a weight of 0 leaves a group unpenalised."
    )
