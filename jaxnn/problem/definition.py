"""Minimise f(x) + g(A x)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn import checks
from jaxnn.functions import Function
from jaxnn.linalg import tree
from jaxnn.operators import Dense, Identity, Operator


class Problem(eqx.Module):
    """Minimise f(x) + g(A x) over a pytree x.

    `A` is an operator, a matrix, or None for the identity. `start` is where solvers begin. It
    defaults to zero, and is needed only if f, g and A leave the shape of x open.
    """

    f: Function
    g: Function
    A: Operator
    start: PyTree

    def __init__(self, f: Function, g: Function, A: Any = None, *, start: PyTree = None):
        for name, function in (("f", f), ("g", g)):
            if not isinstance(function, Function):
                raise TypeError(
                    f"`{name}` must be a function from `jaxnn.functions`, "
                    f"not a {type(function).__name__}."
                )
        self.f, self.g, self.start = f, g, start
        self.A = A if isinstance(A, Operator) else Identity() if A is None else Dense(A)

    def __call__(self, x: PyTree) -> Array:
        """The objective at x."""
        return self.f(x) + self.g(self.A(x))


def standardise(problem: Problem, guess: PyTree = None) -> Problem:
    """The problem with a start, one precision throughout, and its functions bound to shapes."""
    f, g, A, start = problem.f, problem.g, problem.A, problem.start
    start = None if start is None else jax.tree.map(lambda x: checks.as_array(x, "start"), start)
    arrays = [x for x in jax.tree.leaves((f, g, A, start)) if eqx.is_inexact_array(x)]
    # Data decide the precision; a float64 μ does not promote float32 data.
    data = [x for x in arrays if x.ndim] or jax.tree.leaves(guess) or [jnp.zeros(())]
    dtype = jnp.promote_types(tree.real_dtype(data), jnp.float32)
    f, g, A = tree.with_precision((f, g, A), dtype)
    if start is None:
        start = tree.zeros_like(_input_like(f, g, A, guess))
    start = tree.with_precision(start, dtype)
    try:
        image = jax.eval_shape(lambda x: A(x), start)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`A` cannot be applied to x of shape {shapes(start)}: {error}") from None
    like = jax.eval_shape(lambda: start)
    return Problem(f.bind(like), g.bind(image), A, start=start)


def shapes(x: PyTree) -> PyTree:
    return jax.tree.map(jnp.shape, x)


def _input_like(f: Function, g: Function, A: Operator, guess: PyTree) -> PyTree:
    candidates = [f.anchor(), guess, A.input_like()]
    if (target := g.anchor()) is not None:
        try:
            candidates.insert(2, jax.eval_shape(lambda y: A.adjoint(y), target))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The data of `g` have shape {shapes(target)}, which `A` does not give: {error}"
            ) from None
    known = [candidate for candidate in candidates if candidate is not None]
    if not known:
        raise ValueError("Nothing in the problem fixes the shape of x. Pass `start` or `init`.")
    if any(jnp.issubdtype(x.dtype, jnp.complexfloating) for x in jax.tree.leaves(known)):
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, jnp.complex64), known[0])
    return known[0]
