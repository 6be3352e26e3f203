"""The solver that the table routes name."""

import equinox as eqx

from jaxnn.solvers.fista import SteadyFISTA


class TableSolver(SteadyFISTA):
    """`solve` first tries `rounds.search`. FISTA takes over what that cannot certify."""

    keeps_gram: bool = eqx.field(static=True, default=False)
