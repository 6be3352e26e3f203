import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from jaxnn import identify
from jaxnn.sysid.record.reading import read

ALL = np.arange(12)
KEPT = np.delete(ALL, [4, 5])
WITH_GAP = np.where(np.isin(ALL, KEPT), ALL, np.nan)


def dated(samples, seconds=60):
    return pd.to_datetime(samples * seconds, unit="s")


def reading(*indexes, rows=KEPT, bounds=None, **options):
    """Of one experiment for each index, whose signals count their samples."""
    parts = [pd.Series(rows, index, float) for index in indexes]
    signal = parts if len(parts) > 1 else parts[0]
    return read(signal, signal, None, None, bounds, **options)


@pytest.mark.parametrize(
    ("index", "dt", "unit"),
    [
        (dated(KEPT), 60, "s"),
        (dated(KEPT).tz_localize("Asia/Tokyo"), 60, "s"),
        (dated(KEPT).astype(object), 60, "s"),
        (dated(KEPT).to_period("min"), 60, "s"),
        (pd.period_range("2023-01", periods=12, freq="M")[KEPT], 365 * 7200, "s"),
        (dated(KEPT).astype(str), 60, "s"),
        (dated(KEPT).tz_localize("UTC").astype(str), 60, "s"),
        (pd.MultiIndex.from_arrays([KEPT // 5, dated(KEPT)]), 60, "s"),
        (pd.to_timedelta(KEPT, "us"), 1e-6, "s"),
        (pd.Index(KEPT / 10), 0.1, None),
        (pd.Index(KEPT * 20, name="Time (ms)"), 20, "ms"),
    ],
)
def test_an_index_of_times_places_the_rows(index, dt, unit):
    found = reading(index)
    np.testing.assert_array_equal(found.record.y[:, 0], WITH_GAP)
    np.testing.assert_array_equal(found.record.u, found.record.y)
    assert (found.dt, found.time_unit, found.record.lengths) == (dt, unit, (12,))
    (remark,) = found.remarks
    assert "skips 2 stamp(s), first before row 4" in remark


@pytest.mark.parametrize(
    ("index", "remark"),
    [
        (pd.RangeIndex(10), None),
        (pd.RangeIndex(50, 0, -5), None),
        (pd.Index(list("abcdefghij")), None),
        (pd.MultiIndex.from_product([range(2), range(5)]), "marks 2 groups"),
        (pd.MultiIndex.from_product([["a", "b"], dated(np.arange(5))]), "marks 2 groups"),
        (pd.MultiIndex.from_product([range(10), ["valve"]]), None),
        (dated(KEPT).strftime("%d/%m/%Y %H:%M"), "holds text such as"),
        (pd.Index([f"2024-13-{day}" for day in range(10, 20)]), "holds text such as"),
        (pd.Index(KEPT), "skips in 1 place(s), the first on row 4"),
        (pd.Index(20240127 + np.r_[:5, 74:79], name="date"), "skips in 1 place"),
        (pd.Index([*range(5)] * 2), "starts again or jumps in 1 place(s), the first on row 5"),
        (dated(np.r_[:5, :5]), "not used, as the time on row 5"),
        (dated(np.r_[:5, 900:905]), "most would be missing"),
        (pd.DatetimeIndex([pd.NaT] * 10), None),
    ],
)
def test_other_indexes_move_nothing(index, remark):
    found = reading(index)
    np.testing.assert_array_equal(found.record.y[:, 0], KEPT)
    assert (found.dt, found.time_unit) == (None, None)
    assert [remark in text for text in found.remarks] == [True] * bool(remark)


def test_repeated_late_and_missing_stamps():
    rows = np.array([0, 1, 2, 2, 4, 3, 5, 6, 7, 8])
    found = reading(dated(rows).where(rows != 6), rows=rows)
    np.testing.assert_array_equal(found.record.y[:, 0], range(9))
    assert len(found.remarks) == 3


@pytest.mark.parametrize(
    ("given", "dt", "unit", "remarks"),
    [
        ({"dt": 5}, 5, None, 0),
        ({"dt": 1, "time_unit": "min"}, 1, "min", 0),
        ({"dt": 2, "time_unit": "min"}, 2, "min", 1),
        ({"dt": 2, "time_unit": "ticks"}, 2, "ticks", 0),
        ({"time_unit": "min"}, 1, "min", 0),
    ],
)
def test_a_given_sample_time(given, dt, unit, remarks):
    found = reading(dated(ALL), rows=ALL, **given)
    assert (found.dt, found.time_unit, len(found.remarks)) == (dt, unit, remarks)


def test_a_unit_needs_a_sample_time():
    for index in (pd.RangeIndex(10), dated(KEPT)):
        with pytest.raises(ValueError, match="Pass dt with it"):
            reading(index, time_unit="ticks")


def test_experiments():
    found = reading(dated(ALL[:10]), dated(KEPT), pd.RangeIndex(10))
    assert (found.dt, found.record.lengths) == (60, (10, 12, 10))
    assert found.remarks[0].startswith("The index in experiment 1 skips")
    with pytest.raises(ValueError, match="sample time 60 s, and experiment 1 has 30 s"):
        reading(dated(KEPT), dated(KEPT, 30))
    assert "Resample" in reading(dated(KEPT), dated(KEPT, 30), dt=1).remarks[-1]


def test_an_array_follows_the_index_of_the_other_signal():
    found = read(pd.Series(KEPT, dated(KEPT)), KEPT, None, None, None)
    np.testing.assert_array_equal(found.record.y[:, 0], WITH_GAP)


def test_bounds_follow_their_rows():
    rows = KEPT[::-1]
    lower, upper = reading(dated(rows), rows=rows, bounds=(rows, 20)).record.bounds[:, :, 0]
    np.testing.assert_array_equal(lower, np.nan_to_num(WITH_GAP, nan=-np.inf))
    np.testing.assert_array_equal(upper, [20] * 12)


def test_identify_finds_the_pole_across_skipped_samples():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(50), 4)
    log = pd.DataFrame({"u": u, "y": lfilter([0, 0.2], [1, -0.8], u)}, dated(np.arange(200)))
    log = log[np.arange(200) % 20 != 10]
    with pytest.warns(UserWarning, match="skips 10"):
        result = identify(log.u, log.y, order=1, mu=0)
    assert "skips 10" in result.warnings[0]
    assert (result.model.dt, result.model.time_unit, len(result.y)) == (60, "s", 200)
    assert result.model.poles()[0] == pytest.approx(0.8, abs=0.01)
