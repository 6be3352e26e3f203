"""A problem on its way to the loop: checked, normalised, given a route, and posed."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from jaxnn._support import checks, tree
from jaxnn._support.tree import shapes
from jaxnn.core.stopping import Stopping
from jaxnn.formulation import Problem, Solution, normal_form, rescaling
from jaxnn.formulation.definition import standardise
from jaxnn.formulation.forms import Pair, Posed
from jaxnn.formulation.rescaling import Rescaling
from jaxnn.solvers import Solver
from jaxnn.solvers._choice import choose, naming_an_alternative
from jaxnn.solvers.base import is_free_of_units

_FEW = 1000


class Request(eqx.Module):
    """What a call asks for."""

    problem: Problem
    solver: Solver | None
    init: Solution | PyTree
    stop: Stopping
    solves: int = 1
    """How many solves share the problem's matrices."""
    rescaling: Rescaling | None = None
    """If it has been chosen already."""
    is_lean: bool = False
    """Whether the call is outside every transformation, and will be made again if it fails."""


class Task(eqx.Module):
    """A solve, with the problem and its guesses in the variables of `rescaling`."""

    problem: Problem
    x: PyTree
    dual: PyTree
    solver: Solver
    stop: Stopping
    original: Problem
    rescaling: Rescaling
    is_rescaled: bool
    """Whether the solver too sees the rescaled problem, or only the certificate does."""
    is_free: bool
    """Whether the method was left open, so that Newton steps may move x as well as the dual."""

    def pose(self, problem: Problem | None = None) -> Posed:
        """What the solver iterates on, with the maps from the rescaled problem and back."""
        if self.is_rescaled:
            first = Posed(problem or self.problem)
        else:
            first = Posed(self.original, self.rescaling.decode, self.rescaling.encode)
        with naming_an_alternative(self.solver, self.original):
            return first.then(self.solver.pose)


def prepare(request: Request) -> tuple[Task, Callable[[PyTree, PyTree], Pair]]:
    """The task, and the map from its x and dual to the user's."""
    problem, x, dual = starting_point(request.problem, request.init)
    # Data that a user's `jit` closes over are constants, and XLA would take seconds to fold them.
    arrays, rest = eqx.partition(problem, lambda leaf: eqx.is_array(leaf) and leaf.size > _FEW)
    problem = eqx.combine(jax.tree.map(lax.optimization_barrier, arrays), rest)
    named, stop = request.solver, request.stop.in_precision_of(x)
    # A named solver is asked for to see its own iterates, so its terms stay in their places.
    normal = Posed(normal_form.folded(problem)) if named else normal_form.normalise(problem)
    solver = named or choose(normal.problem, request.solves).solver
    change = request.rescaling or rescaling.choose(normal.problem)
    posed = normal.then(lambda problem: Posed(change.pose(problem), change.encode, change.decode))
    task = Task(
        posed.problem,
        *posed.encode(x, dual),
        solver=tree.with_precision(solver, tree.real_dtype(x)),
        stop=stop,
        original=normal.problem,
        rescaling=change,
        is_rescaled=named is None or is_free_of_units(named),
        is_free=named is None,
    )
    return task, posed.decode


def starting_point(problem: Problem, init: Solution | PyTree) -> tuple[Problem, PyTree, PyTree]:
    """The standardised problem, and the x and dual to start from."""
    x, dual = (init.x, init.dual) if isinstance(init, Solution) else (init, None)
    if isinstance(x, list) and not isinstance(problem.start, list):
        x = jnp.asarray(x)
    problem = standardise(problem, jax.tree.map(lambda leaf: checks.as_array(leaf, "init"), x))

    def like(guess: PyTree, default: PyTree) -> PyTree:
        if guess is None:
            return default
        if shapes(guess) != shapes(default):
            raise ValueError(f"`init` has shape {shapes(guess)}, but {shapes(default)} is needed.")
        # NaN, as from a failed solve, is no guess.
        guess = tree.cast_like(guess, default)
        return jax.tree.map(lambda new, old: jnp.where(jnp.isnan(new), old, new), guess, default)

    zero_dual = tree.zeros_like(tree.shape_of(problem.A, problem.start))
    return problem, like(x, problem.start), like(dual, zero_dual)
