"""The sample time of sorted stamps, and how many samples each step between them spans."""

import numpy as np

TOLERATED = 0.3  # The error of an ordinary step, as a share of the sample time.
_MOST_ROUGH = 0.1  # With more steps beyond that error, they cannot be judged one by one.
_JITTER = 0.03  # A usual error above this is in every stamp, not in a few late ones.
_PHASE_WINDOW = 31


def usual_step(steps: np.ndarray) -> float:
    """Skips make steps longer, so it is found among the short ones. One must be positive."""
    steps = steps[_advances(steps)]
    dt = np.quantile(steps, 0.2, method="lower")
    dt = steps[(steps > dt / 1.5) & (steps < 1.5 * dt)].mean()
    for _ in range(8):  # Under jitter the short steps are too short.
        near = steps[np.abs(steps - dt) < 0.49 * dt]
        dt = near.mean() if near.size else dt
    return float(dt)


def spacing(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The samples in each step and the sample time, or None if the stamps keep no rate."""
    steps = np.diff(times)
    dt, repeats = usual_step(steps), ~_advances(steps)
    if repeats.sum() > 2 and not _are_rewritten(values, repeats):
        # Stamps that are coarser than the samples, unless they repeat only here and there.
        mostly = repeats.mean() > 0.4
        found = _at_one_rate(times, steps > 1.5 * dt, (2 if mostly else 1.05) * dt)
        if found or mostly:
            return found
    errors = np.abs(steps / dt - np.maximum(np.rint(steps / dt), 1))
    rough, usual = ~repeats & (errors > TOLERATED), np.median(errors[~repeats])
    is_few = rough.sum() <= max(_MOST_ROUGH * len(steps), 2)
    if not rough.any() or (is_few and usual < _JITTER):
        odd = (errors > 3 * usual + 1e-3) | (np.rint(steps / dt) != 1)
        counts = _step_by_step(steps / dt, odd, rough | repeats)
    elif found := _at_one_rate(times, steps > 2.2 * dt, 0.97 * dt):
        return found
    else:
        counts = _in_phase(times / dt)
        if np.mean((counts < 1) & ~repeats) > 0.01 or counts.min() < 0:
            return None
        counts = _step_by_step(counts, counts != 1, counts == 0)
    # A logger that starts again does so out of step, which says nothing of its rate.
    fair = (counts < 2) | ~rough
    return counts, steps[fair].sum() / counts[fair].sum() if counts[fair].any() else dt


def _advances(steps: np.ndarray) -> np.ndarray:
    """A row that is written again a moment later repeats its stamp too."""
    return steps > 0.01 * np.quantile(steps[steps > 0], 0.5, method="lower")


def _are_rewritten(values: np.ndarray, repeats: np.ndarray) -> bool:
    """Whether rows with one stamp are one sample: copies, parts, or the two sides of a step."""
    changes = np.abs(np.diff(values, axis=0)) > 0
    held = ~changes[repeats].any(axis=0)
    lively = changes[~repeats].mean(axis=0) > 0.5
    in_pairs = not (repeats[1:] & repeats[:-1]).any()
    return bool(held.all() or (in_pairs and (held & lively).any()))


def _at_one_rate(
    times: np.ndarray, gaps: np.ndarray, spread: float
) -> tuple[np.ndarray, float] | None:
    """Rows that follow each other between the gaps, if their stamps stay within `spread` of it."""
    stretch, rows = np.r_[0, np.cumsum(gaps)], np.arange(len(times))
    # The rows of a stretch's first and last stamp may be cut short, which would bias the rate.
    tick = np.r_[0, np.cumsum(_advances(np.diff(times)))]
    inner = (tick > tick[np.r_[True, gaps]][stretch]) & (tick < tick[np.r_[gaps, True]][stretch])
    weight = np.where(inner, 1, 1e-9)
    mean = lambda x, group: (np.bincount(group, weight * x) / np.bincount(group, weight))[group]
    across, along = mean(rows, tick) - mean(rows, stretch), times - mean(times, stretch)
    if not np.abs(across).max() > 0.1:
        return None
    dt = np.sum(weight * across * along) / np.sum(weight * across**2)
    fitted = mean(times, stretch) + dt * (rows - mean(rows, stretch))
    if not dt > 0 or np.ptp(times - fitted) > spread:
        return None
    return np.maximum(np.rint(np.diff(fitted) / dt), 1), dt


def _step_by_step(steps: np.ndarray, odd: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Odd steps in a row are rounded together: a late stamp makes one long and the next short."""
    counts = np.rint(steps)
    runs = np.flatnonzero(np.diff(np.r_[False, odd, False])).reshape(-1, 2)
    before = np.r_[0, np.cumsum(suspect)]
    for start, end in runs[before[runs[:, 1]] > before[runs[:, 0]]]:
        places = np.rint(np.cumsum(steps[start:end]))
        counts[start:end] = 1 if places[-1] == end - start else np.diff(places, prepend=0)
    return counts


def _in_phase(times: np.ndarray) -> np.ndarray:
    """Each stamp goes to the nearest tick of the clock that its neighbours keep on average."""
    turns = np.convolve(np.exp(2j * np.pi * times), np.ones(_PHASE_WINDOW))
    phase = np.unwrap(np.angle(turns[_PHASE_WINDOW // 2 :][: len(times)])) / (2 * np.pi)
    return np.diff(np.rint(times - phase))
