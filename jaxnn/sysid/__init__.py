"""Linear state-space models from records of inputs and outputs."""

from jaxnn.sysid.identification import Identification, identify
from jaxnn.sysid.model import StateSpace

__all__ = ["Identification", "StateSpace", "identify"]
