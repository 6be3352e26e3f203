"""A subspace from a long autoregression, which neither feedback nor drift misleads."""

import numpy as np

from jaxnn.sysid.candidates.subspace import Subspace, markov_subspace
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.survey.pace import centred


def regression_subspace(record: Record, rows: int) -> Subspace:
    """That of the impulse response of an ARX model, from a record without gaps."""
    (samples, inputs), outputs = record.u.shape, record.y.shape[1]
    lags = int(np.clip(samples // (5 * (inputs + outputs)), 1, rows))
    past = record.earlier(np.hstack([record.u, record.y]), np.arange(1, lags + 1))
    now = record.u if record.direct is None else record.u * record.direct
    table = centred(record, np.hstack([past.reshape(samples, -1), now]))
    table = table * (record.ages >= min(lags, min(record.lengths) // 2))[:, None]
    ridge = 1e-8 * samples * np.eye(table.shape[1])
    taps = np.linalg.solve(table.T @ table + ridge, table.T @ centred(record, record.y))
    older = taps[:-inputs].reshape(lags, -1, outputs).swapaxes(1, 2)
    response = np.zeros((2 * rows + 1, outputs, inputs))
    response[0], response[1 : lags + 1] = taps[-inputs:].T, older[..., :inputs]
    for time in range(1, len(response)):
        for lag in range(min(time, lags)):
            response[time] += older[lag, :, inputs:] @ response[time - 1 - lag]
    return markov_subspace(response[1:], rows)
