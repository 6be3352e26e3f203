"""Linear state-space models from records of inputs and outputs."""

from jaxnn.sysid.identification import identify
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.realization import from_impulse_response, from_step_bounds
from jaxnn.sysid.result import Identification

__all__ = ["Identification", "StateSpace", "from_impulse_response", "from_step_bounds", "identify"]
