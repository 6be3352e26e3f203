"""The minimax concave penalty."""

from jaxtyping import ArrayLike

from jaxnn._support import checks
from jaxnn.functions.tapered import Tapered


class MCP(Tapered):
    """Σ weight |x| − x² / (2 gamma), held level beyond |x| = gamma × weight (Zhang, 2010).

    It is not convex. Both parameters broadcast against x, which is one real array. An infinite
    weight holds its entry at zero.
    """

    def __init__(self, weight: ArrayLike = 1.0, gamma: ArrayLike = 3.0):
        self.weight = checks.non_negative_or_infinite(weight, "weight")
        self.knee, self.reach = checks.real(0.0, "knee"), checks.positive(gamma, "gamma")
