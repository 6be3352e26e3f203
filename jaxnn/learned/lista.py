"""The LISTA family: proximal gradient on the lasso, with a learned stand-in for the adjoint."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, memory, tree
from jaxnn._support.tree import matmul
from jaxnn.formulation import Problem
from jaxnn.functions import L1, SeparableSum, SquaredError
from jaxnn.learned.coding import SparseCoder, analytic_weights
from jaxnn.linalg.spectral import spectral_norm
from jaxnn.operators import Operator
from jaxnn.solvers import ProximalGradient

# Free matrices are stored in these units, so that one learning rate suits them and the scalars.
_WEIGHTS_UNIT = 1e-2
_FEEDBACK_UNIT = 1e-4


class _Mismatched(Operator):
    """x ↦ (A x, x), whose "adjoint" is (r, x) ↦ Wᵀ r + D x."""

    A: Array
    W: Array
    D: Array | None

    def __call__(self, x: Array) -> tuple[Array, Array]:
        return matmul(self.A, x), x

    def adjoint(self, y: tuple[Array, Array]) -> Array:
        pulled = matmul(y[0], self.W)
        return pulled if self.D is None else pulled + matmul(y[1], self.D)


class _SupportSelection(L1):
    """Soft thresholding that leaves the `count` largest entries whole, if they pass it."""

    count: Array

    def __init__(self, weight: Array, count: Array):
        self.weight, self.count = weight, count

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        sizes = jnp.abs(lax.stop_gradient(x))
        is_trusted = _is_among_largest(sizes, self.count) & (sizes > step * self.weight)
        return jnp.where(is_trusted, x, super().prox(x, step))


def _is_among_largest(sizes: Array, count: Array) -> Array:
    """By bisection on the bits, which order as the sizes do. `lax.top_k` takes twice as long."""
    ranks = lax.bitcast_convert_type(sizes.astype(jnp.float32), jnp.int32)

    def try_bit(cut: Array, bit: Array) -> tuple[Array, None]:
        above = jnp.sum(ranks >= (cut | bit), dtype=jnp.int32)
        return jnp.where(above > count, cut | bit, cut), None

    bits = jnp.asarray(2 ** np.arange(30, -1, -1), jnp.int32)
    return ranks > lax.scan(try_bit, jnp.zeros((), jnp.int32), bits)[0]


class _Layered(SparseCoder):
    """x ← soft(x − γ (Wᵀ (A x − b) + D x), θ), with W = A + blend (analytic − A) + free."""

    step: Array
    """1 / L."""
    analytic: Array
    """Scaled so that it takes the same step as A."""
    tied: bool = eqx.field(static=True)
    selection: tuple[float, float] = eqx.field(static=True)

    free: ClassVar[tuple[str, ...]]
    """The parameters that it has besides steps and thresholds."""
    _takes_scaling: ClassVar[bool] = True

    def _build(
        self, A: ArrayLike, layers: int, mu: ArrayLike, tied: bool, selection: tuple[float, float]
    ) -> None:
        self._take(A, layers, mu)
        self.tied = bool(tied)
        checks.between(selection[0], "selection", 0, 1, closed=True)
        checks.between(selection[1], "max_selection", 0, 1, closed=True)
        self.selection = (float(selection[0]), float(selection[1]))
        copies, (rows, columns) = 1 if tied else self.layers, self.A.shape
        shapes = {
            "log_step": (copies if "feedback" in self.free else self.layers,),
            "log_threshold": (self.layers,),
            "blend": (copies,),
            "weights": (copies, rows, columns),
            "feedback": (copies, columns, columns),
        }
        names = ("log_step", "log_threshold", *self.free)
        entries = columns**2 + sum(math.prod(shapes[name]) for name in names)
        what = f"A network of {self.layers:,} layers for a {rows:,} × {columns:,} matrix"
        memory.require(
            entries * self.A.dtype.itemsize, what, "Use fewer `layers`, or a smaller `A`."
        )
        self.step, W = 1 / spectral_norm(self.A) ** 2, analytic_weights(self.A)
        self.analytic = W / (self.step * spectral_norm(matmul(W.T, self.A)))
        self.parameters = {name: jnp.zeros(shapes[name], self.A.dtype) for name in names}

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"layers": self.layers}
        if self.free:
            settings["tied"] = self.tied
        if isinstance(self, ALISTA | LISTACPSS):
            settings |= {"selection": self.selection[0], "max_selection": self.selection[1]}
        return settings

    def _spare_arrays(self) -> dict[str, Array]:
        return {"step": self.step, "analytic": self.analytic}

    def _operator(self, own: dict[str, Array]) -> _Mismatched:
        if "blend" not in own:
            return _Mismatched(self.A, self.analytic, None)
        unit = _WEIGHTS_UNIT * jnp.sqrt(jnp.mean(self.A**2))
        W = self.A + own["blend"] * (self.analytic - self.A) + unit * own["weights"]
        D = _FEEDBACK_UNIT / self.step * own["feedback"] if "feedback" in own else None
        return _Mismatched(self.A, W, D)

    def run(self, data: Array, depth: Array | None) -> tuple[Array, Array]:
        return self._on_each(lambda b: self._recover(b, depth), data)

    def _recover(self, b: Array, depth: Array | None) -> tuple[Array, Array]:
        misfit, columns = SquaredError(b), self.A.shape[1]
        g = SeparableSum((misfit, tree.with_precision(SquaredError(), self.A.dtype)))
        shares = np.minimum(self.selection[0] * np.arange(1, self.layers + 1), self.selection[1])
        counts = np.minimum(np.round(shares * columns), columns - 1).astype(int)

        def posed(own: dict[str, Array], image: Any = None) -> tuple[ProximalGradient, Problem]:
            operator = self._operator(own)
            weight = self.mu * jnp.exp(own["log_threshold"] - own["log_step"])
            if "lag" in own and image is not None:
                error = jnp.mean(jnp.abs(operator.adjoint(g.grad(image))))
                weight += jnp.abs(own["lag"]) * error * jnp.exp(-own["log_step"])
            f = L1(weight)
            if counts.any():
                f = _SupportSelection(weight, jnp.asarray(counts, jnp.int32)[own["index"]])
            solver = ProximalGradient(False, False, self.step * jnp.exp(own["log_step"]))
            return solver, Problem(f, g, operator)

        def layer(state: Any, own: dict[str, Array]) -> Any:
            solver, problem = posed(own, state.point.image)
            return solver.step(problem, state)

        first = {name: array[0] for name, array in self.parameters.items()}
        solver, problem = posed(first | {"index": jnp.asarray(0)})
        state = solver.init(problem, jnp.zeros(columns, self.A.dtype), None)
        x, (dual, _) = solver.result(problem, self.through_layers(layer, state, depth))
        return x, dual


class LISTA(_Layered):
    """x ← soft(W₁ b + W₂ x, θ) (Gregor and LeCun, 2010). Untrained, it is ISTA.

    `net(b)` maps (..., m) to (..., n). The other methods are those of `Network`.

    Args:
        A: The real matrix of b = A x + noise, (m, n).
        layers: The number of steps.
        mu: The lasso's weight, which sets the first thresholds and the unsupervised loss.
        tied: Share the matrices between the layers. Each keeps its own threshold.
    """

    free = ("blend", "weights", "feedback")

    def __init__(self, A: ArrayLike, layers: int = 16, *, mu: ArrayLike = 0.1, tied: bool = False):
        self._build(A, layers, mu, tied, (0, 0))


class LISTACP(_Layered):
    """x ← soft(x + Wᵀ (b − A x), θ) (Chen, Liu, Wang and Yin, 2018). Untrained, it is ISTA.

    `net(b)` maps (..., m) to (..., n). The other methods are those of `Network`.

    Args:
        A: The real matrix of b = A x + noise, (m, n).
        layers: The number of steps.
        mu: The lasso's weight, which sets the first thresholds and the unsupervised loss.
        tied: Share the matrices between the layers. Each keeps its own threshold.
    """

    free = ("blend", "weights")

    def __init__(self, A: ArrayLike, layers: int = 16, *, mu: ArrayLike = 0.1, tied: bool = False):
        self._build(A, layers, mu, tied, (0, 0))


class LISTACPSS(_Layered):
    """`LISTACP` with support selection: the largest entries are trusted, and are not shrunk.

    `net(b)` maps (..., m) to (..., n). The other methods are those of `Network`.

    Args:
        A: The real matrix of b = A x + noise, (m, n).
        layers: The number of steps.
        mu: The lasso's weight, which sets the first thresholds and the unsupervised loss.
        tied: Share the matrices between the layers. Each keeps its own threshold.
        selection: Layer k trusts the share min(k × selection, max_selection) of the entries.
        max_selection: Set it a little above the share of non-zeros that you expect.
    """

    free = ("blend", "weights")

    def __init__(
        self,
        A: ArrayLike,
        layers: int = 16,
        *,
        mu: ArrayLike = 0.1,
        tied: bool = False,
        selection: float = 0.012,
        max_selection: float = 0.13,
    ):
        self._build(A, layers, mu, tied, (selection, max_selection))


class ALISTA(_Layered):
    """`LISTACPSS` with W fixed analytically (Liu, Chen, Wang and Yin, 2019).

        x ← soft(x + γ Wᵀ (b − A x), θ),    W = argmin ‖Wᵀ A‖_F subject to diag(Wᵀ A) = 1

    A step γ and a threshold θ are learned for each layer. Supervised training adds to θ a learned
    multiple of mean |Wᵀ (b − A x)|: on a fixed schedule, a signal that lags is lost.

    `net(b)` maps (..., m) to (..., n). The other methods are those of `Network`.

    Args:
        A: The real matrix of b = A x + noise, (m, n).
        layers: The number of steps.
        mu: The lasso's weight, which sets the first thresholds and the unsupervised loss.
        selection: Layer k trusts the share min(k × selection, max_selection) of the entries.
        max_selection: Set it a little above the share of non-zeros that you expect.
    """

    free = ()

    def _further_parameters(self) -> dict[str, Array]:
        return {"lag": jnp.zeros(self.layers, self.A.dtype)}

    def __init__(
        self,
        A: ArrayLike,
        layers: int = 16,
        *,
        mu: ArrayLike = 0.1,
        selection: float = 0.012,
        max_selection: float = 0.13,
    ):
        self._build(A, layers, mu, False, (selection, max_selection))
