"""One pytree for each of several values, with whatever they share held once."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, PyTree

from jaxnn._support import checks
from jaxnn._support.tree import full_precision
from jaxnn.core.solving import check_call
from jaxnn.core.task import starting_point
from jaxnn.formulation import Problem
from jaxnn.formulation.completion import Completion


def check_maker(make_problem: Any) -> None:
    # A problem is callable too.
    if isinstance(make_problem, Problem | Completion):
        raise TypeError(
            "`make_problem` is a problem, but must be a function that makes one from μ, such as "
            "`lambda mu: problems.lasso(A, b, mu)`."
        )
    checks.function(make_problem, "make_problem")


def stacked(build: Callable[[PyTree], PyTree], values: PyTree) -> tuple[PyTree, PyTree]:
    """The leaves of `build(value)` that depend on the value, stacked, and the rest, once."""
    found: dict[str, Any] = {}

    # A batching rule is the one public place that is told which values are batched.
    @jax.custom_batching.custom_vmap
    def inspect(value: PyTree, arrays: list[Array]) -> PyTree:
        return value

    @inspect.def_vmap
    def _(size: int, is_batched: list, value: PyTree, arrays: list[Array]) -> tuple:
        found["is_batched"] = is_batched[1]
        return value, is_batched[0]

    def arrays_at(value: PyTree) -> tuple[dict, dict]:
        with checks.one_of(value, values):
            leaves, found["structure"] = jax.tree.flatten(build(value))
        found["leaves"] = leaves
        traced = {at: leaf for at, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
        found["is_batched"] = [True] * len(traced)
        if any(leaf is not value for leaf in traced.values()):
            inspect(*jax.lax.stop_gradient((value, list(traced.values()))))
        varying = {at for at, own in zip(traced, found["is_batched"], strict=True) if own}
        return {at: traced.pop(at) for at in sorted(varying)}, traced

    with full_precision():
        varying, shared = jax.vmap(arrays_at, out_axes=(0, None))(values)
    leaves = [None if at in varying else shared.get(at, x) for at, x in enumerate(found["leaves"])]
    unflatten = found["structure"].unflatten
    return unflatten(map(varying.get, range(len(leaves)))), unflatten(leaves)


def standard(problem: Problem, init: PyTree = None) -> Problem:
    """Checked and standardised, which hoists traced values out of any callable in it."""
    if isinstance(problem, Completion):
        return problem
    check_call(problem, None)
    return starting_point(problem, init)[0]
