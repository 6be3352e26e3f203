"""Regularised impulse responses, blended into an average of state-space models.

Fits of neighbouring orders tend to err alike where the record says little. These err otherwise.
"""

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.impulse import regularised
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square


def blended(
    record: Record, target: Record, structure: Structure, residual: np.ndarray, expected: np.ndarray
) -> Record:
    """`target`, with the responses in each output as far as they are expected to do well.

    It begins with the record's inputs. `residual` and `expected` are the variances of its models.
    """
    errors = record.y - target.y[: len(record.y)]
    if (impulses := regularised(record, structure, errors)) is None:
        return target
    change = impulses.response(target) - target.y
    left = mean_square(errors - change[: len(errors)]) + NOISE_FLOOR
    variance = impulses.variances(choice.probe(record, 2))
    share = choice.shares(np.array([left + choice.VARIANCE_WEIGHT * variance, expected]))[0]
    # A response that the prior has flattened, as it does a sharp resonance, is sure and wrong.
    share *= np.minimum(residual / left, 1)
    return target._replace(y=target.y + share * change)
