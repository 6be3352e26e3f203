"""Recipes: each checks its data and returns a `Problem`."""

from jaxnn.problems.regression import lasso
from jaxnn.problems.system_id import system_id

__all__ = ["lasso", "system_id"]
