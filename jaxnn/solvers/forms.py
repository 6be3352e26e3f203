"""The equivalent forms that a subclass's `pose` may return."""

from jaxnn.formulation.forms import Posed, balanced, dual, primal_or_dual, split, swapped

__all__ = ["Posed", "balanced", "dual", "primal_or_dual", "split", "swapped"]
