"""Which inputs of a recipe are in the units of x, as found by doubling them."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import Problem, scales
from jaxnn.formulation.definition import standardise
from jaxnn.functions import Function
from jaxnn.learned.prox import for_stepping

Recipe = Callable[[PyTree], Problem]

_EXAMPLES = 8
_TOLERANCE = 1e-2
# A bound this many times further out than the data is no bound.
_FAR = 1e4


class Effect(NamedTuple):
    """Of doubling some leaves of the input, on every example."""

    moves: Array
    """The data or the constraints change, and A does not."""
    doubles: Array
    """They all double, so that a point is feasible just if its half was."""
    balances: Array
    """So does the solution, since both terms grow alike."""


def carriers(recipe: Recipe, inputs: PyTree) -> np.ndarray | None:
    """The leaves with which the problem scales. None if there are none, or a constant prevents it.

    A weight counts if the solution scales only with it. One that is not an input follows the unit.
    """
    each = np.eye(len(jax.tree.leaves(inputs)), dtype=bool)
    is_mask = np.array(
        [np.isin(leaf[:_EXAMPLES], (0, 1)).all() for leaf in jax.tree.leaves(inputs)]
    )
    # As many rows both times, so that it compiles once.
    moving = effects(recipe, inputs, np.vstack([each, each[:1]])).moves[:-1] & ~is_mask
    choices = np.vstack([moving, moving ^ each & ~is_mask])
    found = effects(recipe, inputs, choices)
    scores = np.add(found.doubles, found.balances, dtype=int)
    return choices[scores.argmax()] if scores.any() else None


def effects(recipe: Recipe, inputs: PyTree, choices: np.ndarray) -> Effect:
    """For each row of `choices`, which marks the leaves to double."""
    return jax.device_get(_effects(recipe, first_few(inputs), jnp.asarray(choices)))


def ignores_offsets(recipe: Recipe, inputs: PyTree, marked: np.ndarray) -> bool:
    """Whether a constant that is added to the marked leaves and to x changes neither term."""
    return bool(_ignores_offsets(recipe, first_few(inputs), jnp.asarray(marked)))


def changed(data: PyTree, marked: Array, factor: tree.Scalar, offset: tree.Scalar = 0) -> PyTree:
    """With factor × leaf + offset for each marked leaf."""

    def change(leaf: Array, is_marked: Array) -> Array:
        moved = tree.matching(factor, leaf) * leaf + tree.matching(offset, leaf)
        return jnp.where(is_marked, moved, leaf)

    leaves, structure = jax.tree.flatten(data)
    pairs = zip(leaves, marked, strict=True)
    return jax.tree.unflatten(
        structure, [change(*pair) if eqx.is_inexact_array(pair[0]) else pair[0] for pair in pairs]
    )


def first_few(inputs: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:_EXAMPLES], inputs)


def _posed(recipe: Recipe, data: PyTree) -> Problem:
    return standardise(for_stepping(recipe(data)))


def _somewhere(problem: Problem) -> tuple[PyTree, Array]:
    """A point about as far from the data as from zero, and the size of its entries."""
    typical = scales.typical_point(problem)
    size = tree.norm(typical) / tree.size(typical) ** 0.5
    return tree.axpy(size, tree.probe(typical), typical), size


def _landmarks(problem: Problem, x: PyTree) -> list:
    """Where each term places its data, and where its domain ends on the scale of x."""

    def of_term(term: Function, point: PyTree) -> list:
        zero = tree.zeros_like(point)
        far = jax.tree.map(lambda leaf: jnp.full_like(leaf, _FAR * tree.norm(point)), point)
        tried = () if term.traits.finite else (zero, far, tree.neg(far), point)
        return [term.centre(zero), *map(term.project, tried)]

    return of_term(problem.f, x) + of_term(problem.g, problem.A(x))


def _values(problem: Problem, x: PyTree) -> Array:
    return jnp.stack([problem.f.value(x), problem.g.value(problem.A(x))])


def _agree(first: list, second: list) -> Array:
    close = lambda p, q: tree.norm(tree.sub(p, q)) <= _TOLERANCE * tree.norm(q)
    return jnp.all(jnp.stack(list(map(close, first, second))))


@eqx.filter_jit
def _effects(recipe: Recipe, inputs: PyTree, choices: Array) -> Effect:
    def of_one(data: PyTree, marked: Array) -> tuple[Effect, Array]:
        old, new = _posed(recipe, data), _posed(recipe, changed(data, marked, 2.0))
        x, size = _somewhere(old)
        before, twice = _landmarks(old, x), tree.scale(2, x)
        keeps_operator = _agree([new.A(x)], [old.A(x)])
        moves = keeps_operator & ~_agree(_landmarks(new, x), before)
        doubles = keeps_operator & _agree(_landmarks(new, twice), tree.scale(2, before))
        growth = tree.ratio(_values(new, twice), _values(old, x))
        balances = doubles & (_agree([growth[0]], [growth[1]]) | jnp.any(growth == 0))
        return Effect(moves, doubles, balances), size > 0

    def of_all(marked: Array) -> Effect:
        found, tells = jax.vmap(of_one, (0, None))(inputs, marked)
        always = lambda holds: jnp.all(holds, where=tells) & tells.any()
        return Effect(jnp.any(found.moves, where=tells), *map(always, found[1:]))

    return jax.lax.map(of_all, choices)


@eqx.filter_jit
def _ignores_offsets(recipe: Recipe, inputs: PyTree, marked: Array) -> Array:
    def of_one(data: PyTree) -> Array:
        old = _posed(recipe, data)
        x, size = _somewhere(old)
        new = _posed(recipe, changed(data, marked, 1.0, 3 * size))
        moved = jax.tree.map(lambda leaf: leaf + tree.matching(3 * size, leaf), x)
        return _agree(list(_values(new, moved)), list(_values(old, x)))

    return jnp.all(jax.vmap(of_one)(inputs))
