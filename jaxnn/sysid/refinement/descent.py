"""Regularised fitting to the measured samples: every entry of a model, and its noise, at once.

The cost is the negative log-likelihood of the simulation error under a model of the noise, plus
`penalty` times the sum of the model's Hankel singular values. That sum is the nuclear norm of its
Hankel operator. It does not depend on the state basis, and it grows without bound as a pole nears
the unit circle.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxnn.sysid.refinement.noise import PRIOR, Arma, Timeline, Whitener
from jaxnn.sysid.shared.plant import MAX_RADIUS, Drive, Plant, blocks, gramian, radius
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square

MIN_DAMPING = 1e-2
# The cost is a negative log-posterior, so a gain this small is statistically nothing.
_NEGLIGIBLE_GAIN = 0.1
_NEGLIGIBLE_SHARE = 3e-5
_MAX_CORRELATION = 0.97


class Criterion(NamedTuple):
    penalty: float
    # Whether the noise is fitted too, which makes the cost a one-step prediction error.
    coloured: bool = False
    max_steps: int = 30
    # The poles stay within this radius.
    limit: float = 1.0
    # The penalty is that of A / discount, so above 1 it lets poles reach the unit circle.
    discount: float = 1.0
    # Errors below this variance count as an exact fit.
    floor: float | np.ndarray = NOISE_FLOOR


class Point(NamedTuple):
    plant: Plant  # balanced
    noise: Sequence[Arma]
    hankel_values: np.ndarray
    error: np.ndarray
    # For each block of samples, and each output:
    whiteners: list[list[Whitener]]
    whites: list[list[np.ndarray]]

    @property
    def squares(self) -> np.ndarray:
        return np.sum([[np.vdot(white, white) for white in block] for block in self.whites], axis=0)


class Objective:
    """The cost on one record, and its Gauss-Newton model."""

    def __init__(self, drive: Drive, y: np.ndarray, experiment: np.ndarray, criterion: Criterion):
        self.drive, self.y, self.experiment, self.criterion = drive, y, experiment, criterion
        # The noise of one block counts as independent of the next's.
        self.parts = blocks(*y.shape)
        self.lines = [
            [Timeline.of(seen, experiment[part]) for seen in ~np.isnan(y[part].T)]
            for part in self.parts
        ]
        self.counts = np.sum(~np.isnan(y), axis=0)

    def at(self, plant: Plant, noise: Sequence[Arma] = ()) -> Point:
        noise = noise or [Arma()] * self.y.shape[1]
        plant, values = plant.balanced(self.criterion.discount)
        error = self.y - plant.simulate(self.drive)
        whiteners = [list(map(Arma.whitener, noise, lines)) for lines in self.lines]
        whites = [
            [W(line.spread(e[None])) for W, line, e in zip(Ws, lines, error[part].T, strict=True)]
            for part, lines, Ws in zip(self.parts, self.lines, whiteners, strict=True)
        ]
        return Point(plant, noise, values, error, whiteners, whites)

    def worth(self, point: Point) -> np.ndarray:
        """How many independent samples each output's errors amount to."""
        if self.criterion.coloured:
            return self.counts
        seen = [
            np.concatenate(
                [white[0, line.slots] for white, line in zip(whites, lines, strict=True)]
            )
            for whites, lines in zip(
                zip(*point.whites, strict=True), zip(*self.lines, strict=True), strict=True
            )
        ]
        lagged = np.array([e[1:] @ e[:-1] / (e @ e + (len(e) + 1) * NOISE_FLOOR) for e in seen])
        correlation = np.clip(lagged, 0, _MAX_CORRELATION)
        return self.counts * (1 - correlation) / (1 + correlation)

    def noise_sizes(self, point: Point) -> list[int]:
        """How many parameters of each output's noise are fitted."""
        return [len(each.parameters) * self.criterion.coloured for each in point.noise]

    def variances(self, point: Point) -> np.ndarray:
        return point.squares / np.maximum(self.counts, 1) + self.criterion.floor

    def cost(self, point: Point, worth: np.ndarray) -> float:
        size = point.hankel_values.sum() + 0.5 * np.sum(point.plant.D**2)
        prior = PRIOR / 2 * sum(each.parameters @ each.parameters for each in point.noise)
        return worth @ np.log(self.variances(point)) / 2 + self.criterion.penalty * size + prior

    def sensitivities(
        self, point: Point, worth: np.ndarray
    ) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
        """For each block and output: the places of its parameters, and rows of unit variance.

        The rows are the whitened Jacobian of the plant and of that output's noise, and last the
        whitened error.
        """
        scales = np.sqrt(worth / np.maximum(self.counts, 1) / self.variances(point))
        entries = sum(M.size for M in point.plant)
        edges = entries + np.cumsum([0, *self.noise_sizes(point)])
        for block, J in enumerate(point.plant.jacobian(self.drive)):
            found = []
            for output, line in enumerate(self.lines[block]):
                # Most entries of C and D belong to other outputs.
                own = np.flatnonzero(J[:, output].any(axis=0))
                rows = point.whiteners[block][output](line.spread(J[:, output].T[own]))
                error = line.spread(point.error[None, self.parts[block], output])
                white = point.whites[block][output]
                slopes = (
                    [-point.noise[output].slopes(line, error, white)]
                    if self.criterion.coloured
                    else []
                )
                rows = np.vstack([rows, *slopes, white])
                rows *= scales[output]
                found.append((np.r_[own, edges[output] : edges[output + 1], edges[-1]], rows))
            yield found

    def prior(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and curvature of the penalty and of the prior on the noise."""
        slope, curvature = _penalty_model(point, self.criterion.discount)
        noise, penalty = np.concatenate([n.parameters for n in point.noise]), self.criterion.penalty
        noise = noise[: sum(self.noise_sizes(point))]
        return np.r_[penalty * slope, PRIOR * noise], _diagonal(
            [penalty * M for M in curvature] + [PRIOR * np.eye(len(noise))]
        )

    def gram(self, point: Point, worth: np.ndarray) -> np.ndarray:
        """The information, prior included, bordered by the direction of descent."""
        slope, curvature = self.prior(point)
        gram = _diagonal([curvature, np.zeros((1, 1))])
        gram[:-1, -1] = gram[-1, :-1] = -slope
        for block in self.sensitivities(point, worth):
            for places, rows in block:
                gram[np.ix_(places, places)] += rows @ rows.T
        return gram


class Estimate(NamedTuple):
    objective: Objective
    point: Point

    @property
    def plant(self) -> Plant:
        return self.point.plant

    @property
    def criterion(self) -> Criterion:
        return self.objective.criterion

    @property
    def mean_square(self) -> np.ndarray:
        """Of each output's simulation error."""
        return mean_square(self.point.error)

    @property
    def cost(self) -> float:
        return self.objective.cost(self.point, self.objective.counts)

    def covariance(self) -> np.ndarray:
        """Of the plant's entries, if the outputs' noises are as modelled and independent."""
        information = self.objective.gram(self.point, self.objective.worth(self.point))[:-1, :-1]
        identity, entries = np.eye(len(information)), sum(M.size for M in self.plant)
        return solve_definite(information + MIN_DAMPING * identity, identity)[:entries, :entries]


def refine(
    objective: Objective, plant: Plant, noise: Sequence[Arma] = (), to_beat: float = np.inf
) -> Estimate:
    """Levenberg-Marquardt on every entry, through models whose poles are within the limit.

    It gives up when the cost is out of reach of `to_beat`.
    """
    criterion, point, damping = objective.criterion, objective.at(plant, noise), 1.0
    sizes = [sum(M.size for M in plant), *objective.noise_sizes(point)]
    for _ in range(criterion.max_steps):
        worth = objective.worth(point)
        gram, cost = objective.gram(point, worth), objective.cost(point, worth)
        information, descent, identity = gram[:-1, :-1], gram[:-1, -1], np.eye(len(gram) - 1)
        if to_beat < np.inf:
            promised = descent @ solve_definite(information + MIN_DAMPING * identity, descent) / 2
            # The cost is a logarithm, so it falls faster than its quadratic model does.
            hope = -np.log1p(-min(3 * promised / worth.max(), 1 - 1e-9)) * worth.max() / 2
            if cost - hope > to_beat:
                break
        for attempt in range(16):
            step = solve_definite(information + damping * 6**attempt * identity, descent)
            own, *others = np.split(step, np.cumsum(sizes)[:-1])
            moved = point.plant.moved(own)
            if radius(moved.A) < MAX_RADIUS * criterion.limit:
                noise = list(map(Arma.moved, point.noise, others)) if criterion.coloured else noise
                trial = objective.at(moved, noise)
                if (gain := cost - objective.cost(trial, worth)) > 0:
                    break
        else:
            break
        point, damping = trial, max(damping * 6.0 ** (attempt - 1), MIN_DAMPING)
        if gain < max(_NEGLIGIBLE_GAIN, _NEGLIGIBLE_SHARE * worth.sum()) and attempt <= 1:
            break
    return Estimate(objective, point)


def solve_definite(matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve with a Gram matrix that rounding may have left slightly indefinite."""
    lifted = matrix + np.diag(1e-11 * np.diag(matrix))
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(lifted), rhs, check_finite=False)


def _diagonal(squares: list[np.ndarray]) -> np.ndarray:
    """`scipy.linalg.block_diag`, without its cost on small matrices."""
    whole, start = np.zeros((sum(map(len, squares)),) * 2), 0
    for square in squares:
        whole[start : start + len(square), start : start + len(square)] = square
        start += len(square)
    return whole


def _penalty_model(point: Point, discount: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """The penalty's gradient, and the diagonal blocks of a Gauss-Newton estimate of its Hessian.

    Half the trace of the two Gramians bounds the nuclear norm, and equals it in a balanced basis.
    """
    A, B, C, D = point.plant
    A, S = A / discount, np.diag(point.hankel_values)
    W, V = gramian(A.T, np.eye(len(A))), gramian(A, np.eye(len(A)))
    slope = np.concatenate(
        [M.ravel() for M in ((W @ A @ S + S @ A @ V) / discount, W @ B, C @ V, D)]
    )
    curvature = [
        np.kron(W, S) + np.kron(S, V),
        np.kron(W, np.eye(B.shape[1])),
        np.kron(np.eye(len(C)), V),
        np.eye(D.size),
    ]
    return slope, curvature
