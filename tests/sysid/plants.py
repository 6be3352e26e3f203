"""A small random plant and its inputs."""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.plant import Plant

draw = np.random.default_rng(1).standard_normal
PLANT = Plant(0.35 * draw((3, 3)), draw((3, 3)), draw((2, 3)), draw((2, 3)))
U = draw((101, 2))
RECORD = Record(U, U, (101,))
DRIVE = RECORD.drive()
