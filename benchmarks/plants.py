"""A seeded bank of simulated plant logs, with the faults of real ones.

The method was developed on the even seeds, and is reported on the odd ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

SIZE = 300
DEVELOPMENT, REPORTED = range(0, SIZE, 2), range(1, SIZE, 2)
# The chance of each feature, independently of the others.
CHANCES = {
    "delay": 0.4,
    "coloured": 0.5,
    "drift": 0.25,
    "feedback": 0.2,
    "spikes": 0.15,
    "baselines": 0.15,
    "non-linear": 0.2,
    "gaps": 0.15,
    "few steps": 0.15,
}
# A record with none but these is a good one.
HARMLESS = {"delay", "coloured", "gaps", "baselines"}


class Log(NamedTuple):
    u: list  # one array for each experiment, in raw units
    y: list
    features: frozenset
    gains: np.ndarray  # of the linear part, (outputs, inputs)
    fresh_u: np.ndarray
    fresh_y: np.ndarray  # without noise

    @property
    def good(self):
        return self.features <= HARMLESS

    def fit(self, simulated):
        """On the fresh input, once settled. The level is left out, since drift moves it."""
        later = slice(len(self.fresh_y) // 4, None)
        with np.errstate(all="ignore"):
            error = np.std((self.fresh_y - simulated)[later], 0) / np.std(self.fresh_y[later], 0)
        return float(np.nan_to_num(100 * (1 - error.mean()), nan=-np.inf))

    def gain_error(self, gains):
        """The worst relative error of any gain."""
        return float(np.max(np.abs(gains / self.gains - 1)))


def channel(rng, slowest):
    """A numerator and denominator of unit gain: lags, a resonance, or an inverse response."""
    kind = rng.choice(["lag", "lags", "resonant", "inverse"])
    poles = np.exp(-1 / (slowest * np.r_[1, rng.uniform(0.1, 0.6, 2)]))
    numerator = [0, 1]
    if kind == "lag":
        poles = poles[:1]
    elif kind == "lags":
        poles = poles[: rng.integers(2, 4)]
    elif kind == "resonant":
        poles = poles[0] * np.exp(np.array([1j, -1j]) * min(rng.uniform(1, 4) / slowest, 2))
    else:
        poles, numerator = poles[:2], [0, 1, -np.exp(min(rng.uniform(1.5, 4) / slowest, 1))]
    denominator = np.poly(poles).real
    return np.array(numerator) * denominator.sum() / np.sum(numerator), denominator


def excitation(rng, kind, samples, slowest):
    if kind == "smooth":
        signal = lfilter([1], [1, -np.exp(-2 / slowest)], rng.standard_normal(samples))
    else:
        hold = samples / 5 if kind == "few steps" else slowest * 1.5
        lengths = np.ceil(hold * rng.uniform(0.2, 1.8, samples)).astype(int)
        steps = np.searchsorted(np.cumsum(lengths), np.arange(samples), "right")
        signal = (-1.0) ** steps if kind == "binary" else rng.uniform(-1, 1, samples)[steps]
    return signal / signal.std()


def disturbance(rng, features, samples, colour):
    """Of unit size, apart from the drift."""
    noise = lfilter(*colour, rng.standard_normal(samples + 200))[200:]
    noise /= noise.std()
    if "drift" not in features:
        return noise, 0 * noise
    time = np.linspace(0, 1, samples)
    shapes = time, np.cumsum(rng.standard_normal(samples)), np.sin(5 * time + rng.uniform(0, 6))
    drift = shapes[rng.integers(3)]
    return noise, rng.choice([-1, 1]) * (drift - drift.mean()) / drift.std()


def controlled(numerator, denominator, reference, noise):
    """The input under a PI controller, a third as strong as one that destabilises the loop."""
    shape, integrator = np.array([1, -0.95]), np.array([1, -1.0])
    own, loop = np.convolve(denominator, integrator), np.convolve(numerator, shape)
    own, loop = (np.pad(p, (0, max(len(own), len(loop)) - len(p))) for p in (own, loop))
    stable = lambda k: all(np.abs(np.roots(own + f * k * loop)).max() < 1 for f in (1, 3))
    k = next(filter(stable, 2 * 0.7 ** np.arange(40)))
    return lfilter(k * np.convolve(denominator, shape), own + k * loop, reference - noise)


def log(seed):
    rng = np.random.default_rng([16, seed])
    features = {name for name, chance in CHANCES.items() if rng.random() < chance}
    inputs, outputs = [(1, 1), (1, 1), (2, 1), (2, 2)][rng.integers(4)]
    if "feedback" in features:
        inputs, outputs, features = 1, 1, features - {"non-linear"}
    samples, slowest = int(rng.integers(500, 1500)), np.exp(rng.uniform(np.log(2), np.log(20)))
    delays = rng.integers(1, 41, inputs) * ("delay" in features)
    channels = [
        [channel(rng, slowest * rng.uniform(0.6, 1)) for _ in delays] for _ in range(outputs)
    ]
    channels = [
        [(np.r_[np.zeros(delay), b], a) for (b, a), delay in zip(row, delays, strict=True)]
        for row in channels
    ]
    gains = rng.uniform(0.5, 1.5, (outputs, inputs))
    bend = rng.uniform(0.03, 0.1) * ("non-linear" in features)
    kind = "few steps" if "few steps" in features else rng.choice(["binary", "levels", "smooth"])

    def respond(u):
        parts = [[lfilter(*one, signal) for one, signal in zip(row, u.T)] for row in channels]  # noqa: B905
        y = np.einsum("oit,oi->to", np.array(parts), gains)
        return y + bend * y**2 / np.linalg.norm(gains, axis=1)

    colour = [1], [1]
    if "coloured" in features:
        pair = np.poly(rng.uniform(0.7, 0.95) * np.exp(np.array([1j, -1j]) * rng.uniform(0.2, 1)))
        colour = (
            [1, rng.uniform(-0.5, 0.5)],
            [[1, -rng.uniform(0.7, 0.95)], pair.real][seed // 2 % 2],
        )
    level, wander = rng.uniform(0.05, 0.3), rng.uniform(0.3, 1.0)
    count = 3 if "baselines" in features else 1
    length, lead = samples // count + 100 * (count > 1), 100
    u_scale, y_scale = 10 ** rng.uniform(-2, 2, inputs), 10 ** rng.uniform(-2, 2, outputs)
    u_scale *= rng.choice([-1, 1], inputs)
    us, ys = [], []
    for _ in range(count):
        # The plant is already running when the log starts.
        u = np.column_stack([excitation(rng, kind, lead + length, slowest) for _ in delays])
        size = respond(u).std(axis=0)
        parts = np.array([disturbance(rng, features, len(u), colour) for _ in size])
        noise = size * (level * parts[:, 0] + wander * parts[:, 1]).T
        if "feedback" in features:
            u = controlled(*channels[0][0], u[:, 0], noise[:, 0] / gains[0, 0])[:, None]
        y = (respond(u) + noise + (count > 1) * 3 * size * rng.standard_normal(outputs))[lead:]
        if "spikes" in features:
            hit = rng.random(y.shape) < 0.005
            y += hit * size * rng.choice([-1, 1], y.shape) * 10 ** rng.uniform(0.5, 2.5, y.shape)
        if "gaps" in features:
            y[rng.random(y.shape) < rng.uniform(0.03, 0.3)] = np.nan
        us.append(u_scale * (u[lead:] + 7))
        ys.append(y_scale * (y + 20))
    fresh = np.column_stack([excitation(rng, "levels", 1000, 2 * slowest) for _ in delays])
    raw_gains = gains * y_scale[:, None] / u_scale
    fresh_u, fresh_y = u_scale * (fresh + 7), y_scale * (respond(fresh) + 20)
    return Log(us, ys, frozenset(features), raw_gains, fresh_u, fresh_y)


def step_test(seed, kind="at rest"):
    """Each input is stepped once, the first after 5 to 40 samples, and at times stepped back."""
    rng = np.random.default_rng([17, seed])
    inputs, outputs = [(1, 1), (1, 1), (2, 1), (2, 2)][seed % 4]
    slowest, lead = np.exp(rng.uniform(np.log(5), np.log(25))), rng.choice([5, 10, 20, 40])
    hold, gains = int(slowest * rng.uniform(6, 10)), rng.uniform(0.5, 1.5, (outputs, inputs))
    delays = rng.integers(0, int(slowest), inputs) * (rng.random(inputs) < 0.7)
    channels = {at: channel(rng, slowest * rng.uniform(0.5, 1)) for at in np.ndindex(gains.shape)}

    def respond(u):
        y = np.zeros((len(u), outputs))
        for (i, j), (b, a) in channels.items():
            y[:, i] += gains[i, j] * lfilter(np.r_[np.zeros(delays[j]), b], a, u[:, j])
        return y

    time = np.arange(lead + hold * (inputs + (rng.random() < 0.4)))[:, None]
    u = 1.0 * (time >= lead + hold * np.arange(inputs))
    u[lead + inputs * hold :, 0] = 0
    y = respond(u) + rng.uniform(0.005, 0.04) * rng.standard_normal((len(u), outputs))
    if kind == "coloured":
        y += lfilter([0.011], [1, -0.9], rng.standard_normal(y.shape), axis=0)
    if kind == "settling":
        y += rng.choice([-1, -0.3, -0.1, 0.1, 0.3, 1]) * gains[:, 0] * np.exp(-1.3 * time / slowest)
    fresh = np.column_stack([excitation(rng, "levels", 1000, 2 * slowest) for _ in delays])
    return Log([45 + u], [180 + y], frozenset({kind}), gains, 45 + fresh, 180 + respond(fresh))
