"""The derivatives of a solve."""

from jaxnn.core.adjoints.methods import Adjoint, Implicit, Unrolled

__all__ = ["Adjoint", "Implicit", "Unrolled"]
