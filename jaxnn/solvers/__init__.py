"""Methods for f(x) + g(A x). Each holds settings; `jaxnn.solve` runs it."""

from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.augmented_lagrangian import AugmentedLagrangian, ProximalPoint
from jaxnn.solvers.base import Solver
from jaxnn.solvers.chambolle_pock import ChambollePock
from jaxnn.solvers.chen_teboulle import ChenTeboulle
from jaxnn.solvers.douglas_rachford import DouglasRachford
from jaxnn.solvers.fista import FISTA
from jaxnn.solvers.heavy_ball import HeavyBall
from jaxnn.solvers.nesterov import NesterovSecond
from jaxnn.solvers.proximal_admm import ProximalADMM
from jaxnn.solvers.proximal_gradient import ProximalGradient
from jaxnn.solvers.proximal_newton import ProximalNewton
from jaxnn.solvers.subgradient import Subgradient
from jaxnn.solvers.tseng import Tseng
from jaxnn.solvers.working_set import WorkingSet

__all__ = [
    "ADMM", "FISTA", "AugmentedLagrangian", "ChambollePock", "ChenTeboulle", "DouglasRachford",
    "HeavyBall", "NesterovSecond", "ProximalADMM", "ProximalGradient", "ProximalNewton",
    "ProximalPoint", "Solver", "Subgradient", "Tseng", "WorkingSet",
]  # fmt: skip
