"""Loops over the members of a batch that compute what the members share only once."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
from jax import lax
from jax.extend.core import Var
from jaxtyping import Array, PyTree

T = TypeVar("T")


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
    rest = whole.replace(constvars=shared, eqns=each)
    values = jax.core.eval_jaxpr(before, traced.consts)

    def own_part(*given: PyTree) -> PyTree:
        results = jax.core.eval_jaxpr(rest, values, *jax.tree.leaves(given))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return lax.scan(own_part, carry, members, length)


def in_turn_under_vmap(
    function: Callable[[T], PyTree],
    given: T,
    is_better_at_once: Callable[[T, int], bool],
    instead: Callable[[T], PyTree] | None = None,
) -> PyTree:
    """`function(given)`, without derivatives. On a CPU, `vmap` runs its members one after another.

    A vectorised loop lasts as long as its slowest member, and all pay for any one's rare branch.
    That is repaid only if `is_better_at_once`, which is told for each array whether it is batched,
    and the size of the batch. Such a batch runs the function `instead`, if one is given.
    """
    arrays, rest = eqx.partition(given, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)
    rebuild = lambda leaves: jax.tree.unflatten(structure, leaves)
    flat = lambda *leaves: function(eqx.combine(rebuild(leaves), rest))
    traced, shapes = jax.make_jaxpr(flat, return_shape=True)(*leaves)
    jaxpr, count = traced.jaxpr, len(traced.consts)
    run = lambda *values: jax.core.eval_jaxpr(jaxpr, values[:count], *values[count:])

    def at_once(is_batched: list[bool], size: int, usual: Callable) -> Callable | None:
        if not is_better_at_once(rebuild(is_batched[count:]), size):
            return None
        if instead is None or usual is not run:
            return usual
        return lambda *values: jax.tree.leaves(instead(eqx.combine(rebuild(values[count:]), rest)))

    results = _batchable(run, run, at_once)(*lax.stop_gradient((*traced.consts, *leaves)))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _batchable(on_cpu: Callable, elsewhere: Callable, at_once: Callable | None) -> Callable:
    """Two programs for the same results. `at_once` is None once the first runs in turn."""

    @jax.custom_batching.custom_vmap
    def run(*values: Array) -> list[Array]:
        if on_cpu is elsewhere:
            return on_cpu(*values)
        return lax.platform_dependent(*values, cpu=on_cpu, default=elsewhere)

    @run.def_vmap
    def _(size: int, is_batched: list[bool], *values: Array) -> tuple[list[Array], list[bool]]:
        axes = [0 if own else None for own in is_batched]
        vectorised = jax.vmap(elsewhere, axes, axis_size=size)

        def in_turn(*values: Array) -> list[Array]:
            members, shared = eqx.partition(list(values), is_batched)
            step = lambda _, own: (None, on_cpu(*eqx.combine(own, shared)))
            return scan(step, None, members, size)[1]

        program = at_once and at_once(is_batched, size, elsewhere) if size else elsewhere
        if program:
            vectorised = jax.vmap(program, axes, axis_size=size)
            results = _batchable(vectorised, vectorised, at_once)(*values)
        else:
            results = _batchable(in_turn, vectorised, None)(*values)
        return results, [True] * len(results)

    return run
