"""Linear state-space models from records of inputs and outputs.

`identify` passes through six stages, each a module or package of that name:

1. `record`: check the data, join the experiments and standardise the channels.
2. `candidates`: clean it by the nuclear norm at each μ, and estimate a model of each order.
3. `refinement`: fit each candidate to the measured samples.
4. `choice`: score them, and keep the best.
5. `checks`: warn of what makes the result doubtful.
6. `model`: return a `StateSpace` in the user's units.

`search` runs stages 2 to 4 one order at a time, so that it can stop soon after the best.
"""

from jaxnn.sysid.identification import identify
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.model.realization import from_impulse_response, from_step_bounds
from jaxnn.sysid.result import Identification

__all__ = ["Identification", "StateSpace", "from_impulse_response", "from_step_bounds", "identify"]
