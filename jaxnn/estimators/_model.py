"""An estimator's data and settings as one pytree, which maps alpha to a problem."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from jaxnn._support import checks
from jaxnn.estimators import _arguments
from jaxnn.estimators._padding import padded, padded_table
from jaxnn.formulation import Problem
from jaxnn.operators import Sparse
from jaxnn.problems import sparse_regression
from jaxnn.problems.penalties import PENALTIES

GROUPED = ("group", "sparse_group")


class Model(eqx.Module):
    """Every array is padded. The weights sum to one, which makes μ scikit-learn's alpha."""

    table: Any
    y: Any
    weights: Any
    factors: Any
    """What multiplies alpha, for each feature or group. Infinity excludes the padding."""
    options: dict[str, Any]
    """For `sparse_regression`."""

    def __call__(self, alpha: Any, y: Any = None) -> Problem:
        xp: Any = jnp if checks.is_traced((alpha, self.factors)) else np
        is_out = self.factors == np.inf
        mu = xp.where(is_out, np.inf, xp.asarray(alpha) * xp.where(is_out, 0, self.factors))
        y = self.y if y is None else y
        return sparse_regression(self.table, y, mu, weights=self.weights, **self.options)

    def on_device(self) -> "Model":
        """Fit to be an argument of a compiled program."""
        place = lambda leaf: jax.device_put(leaf) if eqx.is_array(leaf) else leaf
        return jax.tree.map(lambda leaf: Sparse(leaf) if sp.issparse(leaf) else place(leaf), self)

    def with_targets(self, y: np.ndarray) -> "Model":
        return eqx.tree_at(lambda own: own.y, self, padded(y, len(self.y), np.nan))

    def as_x(self, coef: np.ndarray, intercept: Any) -> np.ndarray:
        """From coefficients with a row for each feature."""
        x = padded(coef, self.table.shape[1] + self.options["intercept"], 0)
        x[self.table.shape[1] :] = intercept
        return x

    def from_x(self, x: Any, features: int) -> tuple[np.ndarray, np.ndarray]:
        # Adding zero copies, and turns −0 into 0.
        x = np.asarray(x) + 0.0
        return x[:features], x[-1] if self.options["intercept"] else np.zeros_like(x[-1])


def make_model(
    X: Any,
    y: np.ndarray,
    sample_weight: np.ndarray,
    *,
    fit_intercept: bool,
    loss: str = "squared",
    penalty: str = "l1",
    l1_ratio: float = 0.5,
    groups: Any = None,
    weights: Any = None,
    positive: bool = False,
    delta: float = 1.0,
    gamma: float | None = None,
) -> Model:
    """A setting that the loss and penalty do not use is ignored, so that a search may vary both."""
    checks.choice(penalty, "penalty", PENALTIES)
    l1_ratio = _arguments.number(l1_ratio, "l1_ratio", 1)
    if (penalty == "elastic_net" and l1_ratio == 1) or (penalty == "multi_task" and y.ndim == 1):
        penalty = "l1"
    options: dict[str, Any] = {
        "loss": loss,
        "penalty": penalty,
        "intercept": _arguments.flag(fit_intercept, "fit_intercept"),
        "positive": _arguments.flag(positive, "positive"),
    }
    # Numbers are held as arrays, so that a new value compiles nothing.
    if penalty in ("elastic_net", "sparse_group"):
        options["l1_ratio"] = np.asarray(l1_ratio)
    if penalty in ("mcp", "scad") and gamma is not None:
        options["gamma"] = np.asarray(_arguments.number(gamma, "gamma", positive=True))
    if loss == "huber":
        options["delta"] = np.asarray(_arguments.number(delta, "delta", positive=True))

    table, features = padded_table(X), X.shape[1]
    rows, added = table.shape[0], table.shape[1] - features
    count, owner = features, "feature"
    if penalty in GROUPED:
        numbers = _arguments.group_numbers(groups, features)
        count, owner = numbers.max() + 1, "group"
        options["groups"] = np.concatenate([numbers, count + np.arange(added)])
    factors = padded(_arguments.penalty_factors(weights, count, owner), count + added, np.inf)
    shares = padded(sample_weight / sample_weight.sum(), rows, 0)
    return Model(table, padded(y, rows, np.nan), shares, factors, options)
