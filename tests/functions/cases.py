"""One line for each function: how to build it, and the same function written in CVXPY."""

# ruff: noqa: E501

import dataclasses
from collections.abc import Callable

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import xlogy

from jaxnn import functions as F
from jaxnn.formulation.units import dilated
from jaxnn.functions.calculus import Dilated


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """`formula(v, *parameters)` is an expression, a list of constraints, or a pair of both.

    Tags: `complex` data; x is a `pytree`; the first parameter may be `zero`; the prox is
    `homogeneous` in x and the parameters; it has a `kink` at zero or low rank; the conjugate is
    `iterative`; `light` leaves second derivatives to another case that runs the same code; it is
    so `steep` that its gradient has no Lipschitz constant.
    """

    build: Callable
    parameters: tuple
    formula: Callable
    tags: str = ""
    shape: tuple = (5,)

    def has(self, tag):
        return tag in self.tags.split()

    def pack(self, x):
        return {"a": x[:2], "b": x[2:]} if self.has("pytree") else x

    def unpack(self, x):
        return jnp.concatenate([x["a"], x["b"]]) if isinstance(x, dict) else x

    def draw(self, seed):
        real, imaginary = np.random.default_rng(seed).normal(size=(2, *self.shape))
        return real + 1j * imaginary if self.has("complex") else real


rng = np.random.default_rng(0)
t, w = rng.normal(size=5), rng.uniform(0.3, 1.5, 5)
z = t + 1j * rng.normal(size=5)
wide, tall, rows = rng.normal(size=(3, 5)), rng.normal(size=(7, 5)), rng.normal(size=(1, 4))
wide_z, b = wide + 1j * rng.normal(size=(3, 5)), rng.normal(size=7)
known, labels = np.array([1.0, 0, 1, 1, 0]), np.array([1.0, -1, -1, 1, 1])
gaps, again = np.where(known, 0, np.nan), np.array([0, 1, 2, 0])
M, inf = (3, 4), np.inf
counts, odd = np.array([0.0, 2, 0.3, 7, 1]), [7, 2, 7, 2, 7]
classes = np.array([[0, 1.0, 0, 0], [0.2, 0.5, 0, 0.3], [1, 0, 0, 0]])


def total(weights, terms):
    return cp.sum(cp.multiply(weights, terms))


def dot(a, v):
    product = total(np.conj(a), v)
    return cp.real(product) if product.is_complex() else product


def l1(v, weights):
    return total(weights, cp.abs(v))


def squares(v, weights=1.0):
    return total(weights, cp.square(cp.abs(v))) / 2


def huber(v, delta, weights=1.0):
    return total(weights, cp.huber(cp.abs(v), delta)) / 2


def ky_fan(v, k):
    m, n = v.shape
    dilation = cp.bmat([[np.zeros((m, m)), v], [v.H, np.zeros((n, n))]])
    return cp.lambda_sum_largest(dilation, k)


def ordered(v, weights):
    drops = -np.diff(weights, append=0)
    return sum(drop * ky_fan(v, k + 1) for k, drop in enumerate(drops))


def off(rows):
    return np.eye(rows.shape[1]) - np.linalg.pinv(rows) @ rows


def grouped(v, weights):
    return weights[0] * cp.norm(v[1::2]) + weights[1] * cp.norm(v[::2])


def softmax_loss(v, weights, targets):
    return total(weights, cp.log_sum_exp(v, axis=1) - cp.sum(cp.multiply(targets, v), axis=1))


def soft(x, level):
    return x - jnp.clip(x, -level, level)


class Ridge(F.Function):
    """The least that a user's subclass provides."""

    weight: jax.Array

    def value(self, x):
        return self.weight * jnp.sum(x**2) / 2

    def prox(self, x, step):
        return x / (1 + step * self.weight)


# fmt: off
CASES = {
    "L1": Case(F.L1, (w * known + 0.1,), l1, "zero homogeneous"),
    "L1 complex tree": Case(F.L1, (0.7,), l1, "zero homogeneous complex pytree"),
    "L2": Case(F.L2, (0.7,), lambda v, a: a * cp.norm(v), "zero homogeneous complex pytree"),
    "LInf": Case(F.LInf, (1.7,), lambda v, a: a * cp.max(cp.abs(v)), "zero homogeneous complex pytree"),
    "GroupL2": Case(F.GroupL2, (3 * w[:3],), lambda v, a: sum(a[i] * cp.norm(v[i]) for i in range(3)), "zero homogeneous complex", M),
    "GroupL2 labels": Case(lambda a: F.GroupL2(a, groups=odd), (w[:2],), grouped, "zero homogeneous"),
    "SparseGroup": Case(lambda a, c: F.SparseGroup(a, c, groups=odd), (0.4 * w, w[:2]), lambda v, a, c: l1(v, a) + grouped(v, c), "zero homogeneous"),
    "SparseGroup rows": Case(lambda c, a: F.SparseGroup(a * known[:3, None], c), (w[:3], 0.3), lambda v, c, a: l1(v, a * known[:3, None]) + total(c, cp.norm(v, axis=1)), "zero homogeneous light", M),
    "SparseGroup dilated": Case(lambda c: dilated(F.SparseGroup(0.3, c, groups=odd), jnp.asarray(w)), (w[:2],), lambda v, c: l1(v / w, 0.3) + grouped(v / w, c), "zero light"),
    "Positive": Case(lambda a: F.Positive(F.L1(a), where=known > 0), (0.4 * w,), lambda v, a: (l1(v, a), [v[known > 0] >= 0]), "zero homogeneous kink"),
    "Positive ElasticNet": Case(lambda a, c: F.Positive(F.ElasticNet(a, c)), (0.4 * w, 0.4), lambda v, a, c: (l1(v, a) + squares(v, c), [v >= 0]), "light"),
    "Positive SparseGroup": Case(lambda c: F.Positive(F.SparseGroup(0.1, c, groups=odd)), (0.3 * w[:2],), lambda v, c: (l1(v, 0.1) + grouped(v, c), [v >= 0]), "zero light kink"),
    "ElasticNet partly without l2": Case(lambda a: F.ElasticNet(a, 0.4 * known), (w,), lambda v, a: l1(v, a) + squares(v, 0.4 * known), "zero complex"),
    "ElasticNet": Case(F.ElasticNet, (w, 0.4), lambda v, a, c: l1(v, a) + squares(v, c), "zero complex"),
    "SquaredError": Case(F.SquaredError, (z, w), lambda v, t, w: squares(v - t, w), "complex"),
    "SquaredError gaps": Case(lambda a, t: F.SquaredError(t + gaps, a), (0.7, t), lambda v, a, t: squares(v - t, a * known), "zero"),
    "Huber": Case(lambda d, t, w: F.Huber(t + gaps, d, w), (0.9, z, w), lambda v, d, t, w: huber(v - t, d, w * known), "zero complex"),
    "Logistic": Case(lambda a: F.Logistic((labels + 1) / 2 + gaps, a), (w,), lambda v, a: total(a * known, cp.logistic(cp.multiply(-labels, v))), "zero"),
    "Poisson": Case(lambda a: F.Poisson(counts + gaps, a), (w,), lambda v, a: total(a * known, cp.exp(v) - cp.multiply(counts, v) + xlogy(counts, counts) - counts), "zero steep"),
    "Multinomial": Case(lambda a: F.Multinomial(classes + gaps[2:, None], a), (w[:3],), lambda v, a: softmax_loss(v, a * known[2:], classes), "zero", M),
    "Pinball": Case(lambda a, t, q: F.Pinball(t + gaps, q, a), (2 * w, t, 0.3), lambda v, a, t, q: total(a * known, cp.maximum(q * (t - v), (q - 1) * (t - v))), "zero"),
    "Quadratic": Case(lambda B, q: F.Quadratic(B.T @ B, q, 0.3), (tall, t), lambda v, B, q: squares(B @ v) + dot(q, v) + 0.3),
    "Quadratic singular": Case(lambda B, q: F.Quadratic(B.conj().T @ B, q), (wide_z, z), lambda v, B, q: squares(B @ v) + dot(q, v), "zero complex light"),
    "LeastSquares": Case(lambda a, A, b: F.LeastSquares(A, b, a), (w[:3], wide, b[:3]), lambda v, a, A, b: squares(A @ v - b, a), "zero"),
    "Zero": Case(F.Zero, (), lambda v: 0 * cp.norm(v), "homogeneous complex pytree"),
    "NuclearNorm": Case(F.NuclearNorm, (1.3,), lambda v, a: a * cp.normNuc(v), "zero homogeneous", (4, 3)),
    "NuclearNorm ignore": Case(lambda a, R: F.NuclearNorm(a, ignore=R), (1.3, rows), lambda v, a, R: a * cp.normNuc(v @ off(R)), "zero homogeneous complex light", M),
    "WeightedNuclearNorm": Case(F.WeightedNuclearNorm, (np.array([2.1, 0.6, 0.2]),), ordered, "zero homogeneous", M),
    "KyFanNorm": Case(lambda a: F.KyFanNorm(2, a), (1.3,), lambda v, a: a * ky_fan(v, 2), "zero homogeneous light", (4, 3)),
    "SpectralNorm": Case(F.SpectralNorm, (1.9,), lambda v, a: a * cp.sigma_max(v), "zero homogeneous complex light", M),
    "L1Ball": Case(F.L1Ball, (1.3,), lambda v, r: [l1(v, 1) <= r], "zero homogeneous"),
    "L2Ball": Case(F.L2Ball, (0.9,), lambda v, r: [cp.norm(v) <= r], "zero homogeneous"),
    "SpectralBall": Case(F.SpectralBall, (1.3,), lambda v, r: [cp.sigma_max(v) <= r], "zero homogeneous light", M),
    "NuclearBall": Case(F.NuclearBall, (1.9,), lambda v, r: [cp.normNuc(v) <= r], "zero homogeneous light", M),
    "PSDCone": Case(F.PSDCone, (), lambda v: [v == v.H, v >> 0], "homogeneous complex kink", (3, 3)),
    "Box": Case(F.Box, (-w, 0.3), lambda v, low, high: [low <= v, v <= high], "homogeneous"),
    "Box open": Case(lambda a: F.Box(None, a + np.where(known, 0, inf)), (0.3,), lambda v, a: [v[known > 0] <= a], "homogeneous"),
    "NonNegative": Case(F.NonNegative, (), lambda v: [v >= 0], "homogeneous kink"),
    "Simplex": Case(F.Simplex, (1.3,), lambda v, s: [v >= 0, cp.sum(v) == s], "zero homogeneous"),
    "Equal": Case(F.Equal, (z,), lambda v, t: [v == t], "homogeneous complex"),
    "Equal gaps": Case(lambda t: F.Equal(t + gaps, missing=True), (t,), lambda v, t: [cp.multiply(known, v - t) == 0], "homogeneous"),
    "AffineSet": Case(F.AffineSet, (wide[:2], b[:2]), lambda v, A, b: [A @ v == b]),
    "AffineSet repeated row": Case(lambda A, b: F.AffineSet(A[again], b[again]), (wide_z, z[:3]), lambda v, A, b: [A @ v == b], "complex light"),
    "HalfSpace": Case(F.HalfSpace, (z, -2.5), lambda v, a, c: [dot(a, v) <= c], "complex"),
    "Bounded": Case(lambda a, t, low: F.Bounded(F.SquaredError(t + gaps, a), low), (0.7, t, -0.2), lambda v, a, t, low: (squares(v - t, a * known), [v >= low]), "zero"),
    "Bounded tilted": Case(lambda q: F.Bounded(F.Tilted(F.SquaredError(0.0, known), q), -1.0, 0.5), (2 * t,), lambda v, q: (squares(v, known) + dot(q, v), [v >= -1, v <= 0.5]), "light"),
    "Bounded L1": Case(lambda a, high: F.Bounded(F.L1(a), None, high), (0.3, 0.4), lambda v, a, high: (l1(v, a), [v <= high]), "zero homogeneous iterative"),
    "Scaled": Case(lambda a, t: a * F.Huber(t), (0.7, t), lambda v, a, t: a * huber(v - t, 1.0), "zero"),
    "Scaled conjugate": Case(lambda a: F.Box(-1.0, 1.0).conjugate * a, (0.7,), l1, "light"),
    "Scaled support": Case(lambda a: a * F.Simplex().conjugate, (0.7,), lambda v, a: a * cp.max(v), "zero light"),
    "Shifted": Case(lambda r, s: F.Shifted(F.L2Ball(r), s), (0.9, z), lambda v, r, s: [cp.norm(v - s) <= r], "zero homogeneous complex"),
    "Tilted": Case(lambda a, q: F.Tilted(F.L1(a * known), q), (0.7, t), lambda v, a, q: l1(v, a * known) + dot(q, v), "zero homogeneous"),
    "Dilated": Case(lambda c, t: Dilated(F.Huber(t), c), (1.7, t), lambda v, c, t: huber(v / c - t, 1.0)),
    "MoreauEnvelope": Case(lambda a, s: F.MoreauEnvelope(F.L1(a), s), (0.7, 0.6), lambda v, a, s: huber(v, a * s) / s, "zero"),
    "Conjugate": Case(lambda w, t: F.SquaredError(t, w).conjugate, (w, t), lambda v, w, t: squares(v, 1 / w) + dot(t, v)),
    "SeparableSum": Case(lambda a, r: F.SeparableSum({"a": F.L1(a), "b": F.L2Ball(r)}), (0.7, 0.4), lambda v, a, r: (l1(v[:2], a), [cp.norm(v[2:]) <= r]), "zero homogeneous pytree"),
    "Smooth": Case(lambda a: F.Smooth(lambda x: jnp.sum(jnp.logaddexp(0, a * x) + x**2 / 2), 1 + a**2 / 4), (1.7,), lambda v, a: cp.sum(cp.logistic(a * v)) + squares(v), "iterative"),
    "Proximable": Case(lambda a: F.Proximable(lambda x, s: soft(x, a * s), lambda x: a * jnp.abs(x).sum()), (0.7,), l1, "homogeneous iterative"),
    "Proximable set": Case(lambda a: F.Proximable(lambda x, _: jnp.clip(x, -a, a)), (0.7,), lambda v, a: [cp.abs(v) <= a], "homogeneous iterative light"),
    "subclass": Case(Ridge, (0.7,), squares, "iterative"),
}
# fmt: on
# These have no conjugate and no CVXPY form, and have a suite of their own.
NOT_CONVEX = {"MCP": F.MCP, "SCAD": F.SCAD}
