"""How well a window of an input's lags predicts the outputs, wherever it starts."""

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.shared.signals import NOISE_FLOOR, interpolated
from jaxnn.sysid.survey.pace import centred

WINDOW = 8
_MOST_LAGS = 300
_MOST_COLUMNS = 1500
_FEWEST_PULSES = 3

# The first lag of the window of each input that has one.
Starts = dict[int, int]


class LagRegression:
    """Each output on its own past, and on a window of the lags of each input.

    Where samples are few, a window is a sum of a few pulses that start together.
    """

    def __init__(self, record: Record):
        (samples, inputs), outputs = record.u.shape, record.y.shape[1]
        own = int(np.clip(samples // (8 * (inputs + 1)), 1, WINDOW))
        count = max(own, min(samples // (4 * (inputs + 1)), _FEWEST_PULSES))
        widths = np.maximum(np.geomspace(1, WINDOW, count).round(), np.arange(count) + 1)
        self.pulses = 1.0 * (np.arange(widths[-1])[:, None] < widths)
        reach = min(max(record.lengths) // 3, _MOST_LAGS, _MOST_COLUMNS // inputs)
        self.lags = np.arange(reach + len(self.pulses) + 1)
        blocks = [record.earlier(u, self.lags) for u in record.u.T]
        blocks += [record.earlier(y, np.arange(own + 1)) for y in interpolated(record.y).T]
        self.record, self.table = record, centred(record, np.hstack(blocks))
        self.whole = self.table.T @ self.table + 1e-8 * samples * np.eye(self.table.shape[1])
        self.outputs = inputs * len(self.lags) + np.arange(outputs * (own + 1)).reshape(outputs, -1)
        # Among so many windows, one gains this much by chance.
        self.luck = 2 * np.log(reach + 1) + outputs * count / 2 + 4
        self.skip(0)

    def skip(self, samples: int) -> None:
        """Leave out the first outputs, which answer inputs from before the record."""
        record = self.record
        kept = Structure((), (), samples).kept(record)
        # The last rows take out the means of what is kept.
        sums = np.add.reduceat(self.table * ~kept[:, None], record.starts)
        counts = np.add.reduceat(1.0 * kept, record.starts)
        lost = np.vstack([self.table[~kept], sums / np.sqrt(counts)[:, None]])
        self.gram, self.samples = self.whole - lost.T @ lost, kept.sum()
        # Interpolated outputs are easy to predict, and prove nothing.
        self.worth = self.samples * np.mean(~np.isnan(record.y))

    def sliding(self, channel: int, starts: Starts) -> np.ndarray:
        """The misfit at each start of this input's window, less that without one."""
        left = self._left(channel, starts)
        windows = sliding_window_view(self.lags, len(self.pulses))
        grams = self.pulses.T @ left[:, windows[:, :, None], windows[:, None]] @ self.pulses
        return self._change(left, grams, left[:, windows, -1] @ self.pulses)

    def misfit(self, starts: Starts) -> float:
        """The negative logarithm of the likelihood, with these windows."""
        without = self._cost(self._left(0, starts)[:, -1, -1])
        return float(without + self.sliding(0, starts)[starts[0]])

    def onset(self, channel: int, starts: Starts, least: int) -> int | None:
        """Where the window is best begun, with its end held. None if it is no better than luck."""
        left, start = self._left(channel, starts), starts[channel]
        lags = np.arange(max(start - 2 * WINDOW, least), start + len(self.pulses))
        basis = scipy.linalg.block_diag(np.eye(start - lags[0]), self.pulses)
        misfits, sizes = [], []
        for skipped in range(len(lags)):
            own, cut = lags[skipped:], basis[skipped:, basis[skipped:].any(axis=0)]
            grams = cut.T @ left[:, own[:, None], own] @ cut
            misfits.append(self._change(left, grams[:, None], left[:, None, own, -1] @ cut).item())
            sizes.append(cut.shape[1])
        charge = len(left) - 1 + np.log(self.samples) / 2
        best = np.argmin(misfits + charge * np.array(sizes))
        return int(lags[best]) if misfits[best] < -self.luck else None

    def _left(self, channel: int, starts: Starts) -> np.ndarray:
        """For each output, the Gram matrix of what the rest leaves of these lags and of it."""
        firsts = [j * len(self.lags) + start for j, start in starts.items() if j != channel]
        others = np.add.outer(np.array(firsts, int), np.arange(len(self.pulses))).ravel()
        own = np.eye(self.outputs.shape[1] - 1)
        basis, left = scipy.linalg.block_diag(*[self.pulses] * len(firsts), own), []
        for target, *past in self.outputs:
            given, wanted = np.r_[others, past], np.r_[channel * len(self.lags) + self.lags, target]
            across = basis.T @ self.gram[np.ix_(given, wanted)]
            inner = basis.T @ self.gram[np.ix_(given, given)] @ basis
            explained = across.T @ np.linalg.solve(inner, across)
            left.append(self.gram[np.ix_(wanted, wanted)] - explained)
        return np.array(left)

    def _change(self, left: np.ndarray, grams: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """In the misfit, for each choice of columns. `grams` and `pulls` have outputs first."""
        total = left[:, -1, -1:]
        rest = total - np.sum(pulls * np.linalg.solve(grams, pulls[..., None])[..., 0], axis=-1)
        return self._cost(rest) - self._cost(total)

    def _cost(self, squares: np.ndarray) -> np.ndarray:
        sizes = np.log(np.maximum(squares / self.samples, 0) + NOISE_FLOOR)
        return self.worth / 2 * sizes.sum(axis=0)
