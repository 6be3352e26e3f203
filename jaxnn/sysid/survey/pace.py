"""How far a record is oversampled."""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.signals import interpolated

# A thinned record keeps this many samples in the time that its signals stay correlated.
_SAMPLES_IN_A_CHANGE = 4
_LEAST_SAMPLES = 100


def pace(record: Record, signals: np.ndarray) -> int:
    """The stride at which the quickest of `signals` can still be followed."""
    signals = centred(record, interpolated(signals))
    covariances = correlation(signals, signals)
    # Lag 1 is the reference, since white noise shows at lag 0 alone.
    lively = covariances[:, covariances[0] > 0]
    times = np.argmax(lively[1:] < np.maximum(lively[1], lively[0] / 2) / 2, axis=0)
    most = min(len(signals) // _LEAST_SAMPLES, max(record.lengths) // 40)
    return int(max(min(times.min(initial=len(signals)) // _SAMPLES_IN_A_CHANGE, most), 1))


def centred(record: Record, signals: np.ndarray) -> np.ndarray:
    """Less the mean of each experiment."""
    means = np.add.reduceat(signals, record.starts) / np.array(record.lengths)[:, None]
    return signals - means[record.experiment]


def correlation(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Σ later[t + lag] earlier[t] at lags 0, 1, …, along the first axis."""
    size = 1 << (2 * len(later) - 1).bit_length()
    spectrum = np.fft.rfft(later, size, axis=0) * np.fft.rfft(earlier, size, axis=0).conj()
    return np.fft.irfft(spectrum, size, axis=0)[: len(later)]
