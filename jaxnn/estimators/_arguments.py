"""Checks on the estimators' arguments, under the names that their users know."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from jaxnn._support import checks
from jaxnn.functions.groups import as_groups


def number(value: Any, name: str, most: float = np.inf, *, positive: bool = False) -> float:
    """A finite number from 0 to `most`."""
    is_number = isinstance(value, Real) and np.isfinite(float(value))
    if not (is_number and 0 <= value <= most and (value > 0 or not positive)):
        low = "above 0" if positive else "of 0 or more"
        high = "" if most == np.inf else f", and at most {most:g}"
        raise ValueError(f"`{name}` must be a finite number {low}{high}, not {value!r}.")
    return float(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def row_weights(sample_weight: Any, rows: int) -> np.ndarray:
    if sample_weight is None or isinstance(sample_weight, Real):
        sample_weight = np.full(rows, 1.0 if sample_weight is None else sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (rows,):
        raise ValueError(f"`sample_weight` has shape {weights.shape}, but X has {rows} rows.")
    if weights.min() < 0:
        raise ValueError(f"`sample_weight` is negative in row {np.argmax(weights < 0)}.")
    if not weights.any():
        raise ValueError("`sample_weight` is zero in every row, so there is nothing to fit.")
    return weights


def group_numbers(groups: Any, features: int) -> np.ndarray:
    """The group of each feature, counted from zero. By default each is alone."""
    if groups is None or isinstance(groups, Integral):
        size = 1 if groups is None else checks.integer(groups, "groups")
        if features % size:
            raise ValueError(f"`groups` is {size}, which does not divide X's {features} features.")
        return np.arange(features) // size
    found = as_groups(groups)
    numbers = np.asarray(found.numbers, np.int64)
    if len(numbers) != features:
        raise ValueError(
            f"`groups` has {len(numbers)} labels or indices, but X has {features} features."
        )
    if len(np.unique(numbers)) != found.total:
        raise ValueError("`groups` lists an empty group.")
    return numbers


def penalty_factors(weights: Any, count: int, owner: str) -> np.ndarray:
    factors = np.ones(count) if weights is None else np.asarray(weights, float)
    if factors.shape != (count,):
        raise ValueError(
            f"`weights` has shape {factors.shape}, but needs one value for each {owner}: {count}."
        )
    if not np.all(factors >= 0):
        raise ValueError("`weights` is negative or NaN. Pass values of 0 or more.")
    return factors
