"""Loops over the members of a batch that compute what the members share only once."""

from collections.abc import Callable

import jax
from jax import lax
from jax.extend.core import Var
from jaxtyping import PyTree


def scan(step: Callable, carry: PyTree, members: PyTree, length: int) -> tuple[PyTree, PyTree]:
    """`lax.scan`, with what depends on neither the carry nor the member moved before the loop.

    XLA would leave factorisations, norms and inner loops where they are.
    """
    one = jax.tree.map(lambda leaf: leaf[0], members)
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(carry, one)
    whole, once, each = traced.jaxpr, [], []
    varying = set(whole.invars)
    for equation in whole.eqns:
        if equation.effects or any(isinstance(v, Var) and v in varying for v in equation.invars):
            each.append(equation)
            varying.update(equation.outvars)
        else:
            once.append(equation)
    read = [*(v for equation in each for v in equation.invars), *whole.outvars]
    shared = list(dict.fromkeys(v for v in read if isinstance(v, Var) and v not in varying))
    before = whole.replace(invars=[], outvars=shared, eqns=once, effects=frozenset())
    values, rest = (
        jax.core.eval_jaxpr(before, traced.consts),
        whole.replace(constvars=shared, eqns=each),
    )

    def own_part(*given: PyTree) -> PyTree:
        results = jax.core.eval_jaxpr(rest, values, *jax.tree.leaves(given))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return lax.scan(own_part, carry, members, length)
