"""A sparse coder whose layers take their settings from each instance."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxnn._support import memory, tree
from jaxnn._support.tree import matmul
from jaxnn.functions import SquaredError
from jaxnn.learned.coding import SparseCoder, analytic_weights

# The rules before training. The parameters are the logarithms of factors on the first four, and
# are added to the last two.
_START = {"step": 1.0, "threshold": 2.7, "momentum": 0.65, "ramp": 0.7}
_GROWTH = {"step_growth": 0.3, "threshold_growth": 0.8}


class HyperLISTA(SparseCoder):
    """Sparse recovery from six learned numbers, after Chen, Liu, Wang and Yin (2021).

    With ALISTA's W, d = Wᵀ (b − A x), and s the count of non-zeros in x over the rank's bound:

        v = x + c₁ exp(c₅ s) d + c₃ s (x − the last x)
        θ = c₂ exp(c₆ s) mean |d|
        x = 0 where |v| ≤ θ,   v where |v| ≥ (1 + c₄) θ,   and linear between

    So `net(c * b)` is `c * net(b)`, and `net(b, depth)` may run deeper than `layers`.

    `net(b)` maps (..., m) to (..., n). The other methods are those of `Network`.

    Args:
        A: The real matrix of b = A x + noise, (m, n). Its columns may have any lengths.
        layers: The number of steps, in training and by default.
        mu: The lasso's weight in `problem`, for `solve` and `gap`. The layers do not read it.
    """

    lengths: Array
    W: Array
    """For A with unit columns."""

    _is_homogeneous: ClassVar[bool] = True

    def __init__(self, A: ArrayLike, layers: int = 16, *, mu: ArrayLike = 0.1):
        self._take(A, layers, mu)
        entries = self.layers + 4 * self.A.size
        what = f"A network of {self.layers:,} layers"
        memory.require(entries * self.A.dtype.itemsize, what, "Use fewer `layers`.")
        self.lengths = jnp.linalg.norm(self.A, axis=0)
        self.W = analytic_weights(tree.ratio(self.A, self.lengths[None]))
        self.parameters = dict.fromkeys(_START | _GROWTH, jnp.zeros(1, self.A.dtype))

    def settings(self) -> dict[str, Any]:
        return {"layers": self.layers}

    def _spare_arrays(self) -> dict[str, Array]:
        return {"lengths": self.lengths, "W": self.W}

    def _repeats_one_layer(self) -> bool:
        return True

    def run(self, data: Array, depth: Array | None) -> tuple[Array, Array]:
        return self._on_each(lambda b: self._recover(b, depth), data)

    def _recover(self, b: Array, depth: Array | None) -> tuple[Array, Array]:
        A, misfit = tree.ratio(self.A, self.lengths[None]), SquaredError(b)

        def layer(state: tuple[Array, Array], own: dict[str, Array]) -> tuple[Array, Array]:
            (x, last), c = state, {name: _START[name] * jnp.exp(own[name]) for name in _START}
            share = jnp.minimum(jnp.count_nonzero(x).astype(x.dtype) / min(A.shape), 1)
            growth = {name: jnp.exp(share * (_GROWTH[name] + own[name])) for name in _GROWTH}
            direction = -matmul(misfit.grad(matmul(A, x)), self.W)
            v = x + c["step"] * growth["step_growth"] * direction
            v += c["momentum"] * share * (x - last)
            error = jnp.sum(jnp.abs(direction)) / jnp.count_nonzero(self.lengths).astype(x.dtype)
            threshold = c["threshold"] * growth["threshold_growth"] * error
            # The ramp selects the support without a sort, and without a jump that gradients miss.
            ramp = (jnp.abs(v) - threshold) * (1 + 1 / c["ramp"])
            return jnp.sign(lax.stop_gradient(v)) * jnp.clip(ramp, 0, jnp.abs(v)), x

        zero = jnp.zeros(A.shape[1], A.dtype)
        x = self.through_layers(layer, (zero, zero), depth)[0]
        return tree.ratio(x, self.lengths), misfit.grad(matmul(A, x))
