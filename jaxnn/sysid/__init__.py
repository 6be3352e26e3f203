"""Linear state-space models from records of inputs and outputs.

`identify` passes through these stages, each a module or package of that name:

1. `record`: check the data, join the experiments and standardise the channels.
2. `survey`: look for faulty readings, oversampling, feedback and delays.
3. `candidates`: estimate a first model of each order, after the nuclear norm if that helps.
4. `refinement`: fit each to the measured samples, with its noise and its delays.
5. `choice`: score them.
6. `assembly`: turn their average into a `StateSpace` of `model`, in the user's units.
7. `witnesses`, `uncertainty` and `checks`: give intervals, and warn of what is doubtful.

`search` runs stages 2 to 5 one order at a time, so that it can stop soon after the best.
"""

from jaxnn.sysid.identification import identify
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.model.realization import from_impulse_response, from_step_bounds
from jaxnn.sysid.result import Identification

__all__ = ["Identification", "StateSpace", "from_impulse_response", "from_step_bounds", "identify"]
