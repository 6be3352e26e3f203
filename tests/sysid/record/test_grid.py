import numpy as np
import pytest

from jaxnn._support.sampling.grid import NoGrid, even_grid

rng = np.random.default_rng(0)
ALL = np.arange(600)
MOST = np.flatnonzero((rng.random(600) > 0.05) | (ALL == 0))
PAUSED = np.r_[:300, 330:600]
AGAIN = np.repeat(ALL, rng.integers(1, 5, 600))
SHUFFLED = rng.permutation(600)
VALUES = rng.standard_normal((600, 2))

# The sample that each row is, and its stamp in samples.
FAULTS = {
    "jitter": (ALL, ALL + rng.uniform(-0.45, 0.45, 600)),
    "jitter and skips": (MOST, MOST + rng.normal(0, 0.12, len(MOST))),
    "late": (ALL, ALL + (ALL % 13 == 5) * rng.uniform(0, 0.95, 600)),
    "bursts": (ALL, np.where(ALL % 50 // 4 == 2, ALL // 50 * 50 + 11, ALL)),
    "coarse": (ALL, (ALL + 3) // 10 * 10),
    "coarse, with a pause": (PAUSED, PAUSED // 10 * 10),
    "coarse, by no whole number": (ALL, ALL // 1.25 * 1.25),
    "rounded": (ALL, np.round(ALL * 2.5) / 2.5),
    "out of step after a pause": (PAUSED, PAUSED + 0.4 * (PAUSED > 300)),
    "copies": (AGAIN, AGAIN),
    "overlap": (np.r_[:400, 300:600], np.r_[:400, 300:600]),
    "shuffled": (SHUFFLED, SHUFFLED),
    "mostly blank": (ALL, np.where(ALL % 5 == 2, ALL, np.nan)),
    "stray": (ALL, np.where(ALL == 300, 7, ALL)),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("order", [1, -1])
def test_each_row_finds_its_sample(fault, order):
    samples, stamps = (part[::order] for part in FAULTS[fault])
    grid = even_grid(0.1 * stamps, VALUES[samples], "time", str)
    np.testing.assert_array_equal(grid.places, samples)
    assert grid.dt == pytest.approx(0.1, rel=2e-3)
    assert grid.remarks


def test_the_two_sides_of_each_step_are_one_sample():
    samples = np.repeat(ALL, 1 + (ALL % 4 == 0))
    values = np.c_[np.cumsum(np.diff(samples, prepend=-1) == 0), VALUES[samples, 0]]
    grid = even_grid(samples * 1.0, values, "time", str)
    assert grid.dt == 1
    np.testing.assert_array_equal(grid.spread(values)[:, 0], ALL // 4 + 1)


def test_any_stamps_give_a_grid_or_a_reason():
    rng = np.random.default_rng(0)
    for _ in range(300):
        times = rng.choice([0, 1, 1.001, 2, 2.5, 3, 4, 3601, np.nan], rng.integers(2, 9))
        try:
            grid = even_grid(times, VALUES[: len(times)], "time", str, 1.7e9)
        except NoGrid:
            continue
        assert grid.dt > 0
        assert grid.remarks or np.array_equal(grid.places, range(len(times)))
