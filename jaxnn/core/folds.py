"""Which samples each fold trains on, and which it holds out."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxnn._support import checks


class Folds(NamedTuple):
    """Booleans, with the folds first, and then the axes of y or only its first."""

    train: Any
    test: Any


def as_folds(folds: Any, shape: tuple[int, ...], counts: Any, classes: Any = None) -> Folds:
    """From a number, labels or index pairs, for a y of this shape.

    A random split deals the rows or entries of `counts`, which is false where one has no weight.
    """
    if hasattr(folds, "get_n_splits"):
        raise TypeError("`folds` is a splitter. Pass its splits: `folds=splitter.split(A, y)`.")
    folds = list(folds) if isinstance(folds, Iterator) else folds
    if isinstance(folds, Sequence) and (not folds or _is_pair(folds[0])):
        return _from_pairs(folds, shape[0])
    if np.ndim(folds):
        test = from_labels(folds, shape)
    else:
        test = _dealt(checks.integer(folds, "folds", least=2), counts, classes)
    return Folds(~test, test)


def from_labels(labels: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What each fold holds out, in the sorted order of the labels."""
    labels = np.asarray(labels)
    if labels.shape not in (shape, shape[:1]):
        raise ValueError(f"`folds` must be a number, or labels of shape {shape} or {shape[:1]}.")
    try:
        return np.equal.outer(np.unique(labels), labels)
    except TypeError:
        raise ValueError("`folds` has labels that are missing, or of mixed types.") from None


def _dealt(count: int, counts: Any, classes: Any) -> Any:
    """Shuffled, sorted by class, and dealt in turn, so that each fold gets its share of each."""
    xp: Any = jnp if checks.is_traced((counts, classes)) else np
    shape, counts = counts.shape, xp.asarray(counts).ravel()
    if count > counts.size:
        raise ValueError(f"`folds` is {count}, but `y` has only {counts.size} samples.")
    keys = [np.random.default_rng(0).permutation(counts.size)]
    if classes is not None:
        keys.append(classes := xp.where(counts, xp.asarray(classes).ravel(), np.inf))
        # The only member of a class stays in every fit, which could not do without it.
        ranked = xp.sort(classes)
        members = xp.searchsorted(ranked, classes, "right") - xp.searchsorted(ranked, classes)
        counts = counts & (members > 1)
    labels = xp.argsort(xp.lexsort([*keys, ~counts])) % count
    return ((labels == np.arange(count)[:, None]) & counts).reshape(count, *shape)


def _is_pair(first: Any) -> bool:
    return isinstance(first, Sequence) and len(first) == 2 and all(map(np.ndim, first))


def _from_pairs(pairs: Sequence, rows: int) -> Folds:
    if not pairs or not all(map(_is_pair, pairs)):
        raise ValueError(
            "`folds` must list one or more (train, test) pairs of row indices. "
            "A generator of them can be read only once."
        )
    return Folds(
        *(np.stack([_mask(own, rows) for own in side]) for side in zip(*pairs, strict=True))
    )


def _mask(indices: Any, rows: int) -> np.ndarray:
    indices = np.asarray(indices)
    if indices.dtype == bool and indices.shape == (rows,):
        return indices
    is_index = indices.dtype.kind in "iu" and np.all((indices >= 0) & (indices < rows))
    if indices.ndim != 1 or (indices.size and not is_index):
        raise ValueError(f"`folds` must index the rows of `y` by integers from 0 to {rows - 1}.")
    times = np.bincount(indices.astype(int), minlength=rows)
    if times.max() > 1:
        raise ValueError(
            f"`folds` lists row {times.argmax()} twice in one set. Give it a sample weight instead."
        )
    return times > 0
