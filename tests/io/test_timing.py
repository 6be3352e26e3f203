import warnings

import numpy as np
import pandas as pd
import pytest


def log(stamps, name="time"):
    return f"{name};u;y\n" + "".join(f"{t};{row};{2 * row}\n" for row, t in enumerate(stamps))


@pytest.mark.parametrize(
    ("stamps", "dt"),
    [
        (["0.0", "1e-05", "2.0000000000000002e-05"], 1e-5),
        (["0,5", "1,0", "1,5"], 0.5),
        ([1700000000, 1700000002, 1700000004], 2),
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00", "2024-03-31T04:00+02:00"], 3600),
        (["09/30/2012 23:59:50", "10/01/2012 00:00:00", "10/01/2012 00:00:10"], 10),
        (["01-02-2015 23:58", "01-02-2015 23:59", "02-02-2015 00:00"], 60),
        (["02-01-2015 23:58", "02-01-2015 23:59", "02-02-2015 00:00"], 60),
        (["1.2.24 08:00:00,25", "1.2.24 08:00:00,50", "1.2.24 08:00:00,75"], 0.25),
        (["3/14/2024 11:30 AM", "3/14/2024 12:30 PM", "3/14/2024 1:30 PM"], 3600),
        (["30-Sep-2012", "01-Oct-2012", "02-Oct-2012"], 86400),
        (["Tue Dec 31 23:59:00 2024", "Wed Jan  1 00:00:00 2025", "Wed Jan  1 00:01:00 2025"], 60),
        (["23:59:58", "23:59:59", "00:00:00"], 1),
        (["59:59.5", "00:00.0", "00:00.5"], 0.5),
    ],
)
def test_the_sample_time(read, stamps, dt):
    record = read(log(stamps))
    assert record.dt == dt
    np.testing.assert_array_equal(record.u[:, 0], [0, 1, 2])


@pytest.mark.parametrize(
    ("cell", "remark"),
    [
        (lambda t: 100 * t + t % 2, "'tick' rises evenly but for 1 jump.*line 12.*--time 1"),
        (lambda t: f"20241231_2200{t:02}", "'tick' holds text such as '20241231_220000'"),
        (lambda t: f"0 days 00:{t:02}:00", "not read as a time"),
    ],
)
def test_a_clock_that_is_not_used_draws_a_remark(read, cell, remark):
    text = log(map(cell, np.r_[:10, 15:30]), "tick")
    with pytest.warns(UserWarning, match=remark):
        assert read(text).dt is None
    with warnings.catch_warnings(action="error"):
        assert len(read(text, time=False).u) == 25
        assert len(read(log(range(25), "tick")).u) == 25
        assert len(read(log(np.arange(25) ** 2, "total")).u) == 25


def test_date_and_time_of_day_in_two_columns(read):
    stamps = ["2024-01-01;23:00:00", "2024-01-02;12:00:00", "2024-01-03;01:00:00"]
    assert read(log(stamps, "day;clock")).dt == 13 * 3600
    assert read(log(stamps, "when").replace(";", " ")).dt == 13 * 3600


def test_stamps_are_kept_in_the_order_of_the_samples(read):
    with pytest.warns(UserWarning, match="backwards|skips"):
        record = read(log(["09:00:04", "09:00:03", "09:00:01", "09:00:00"]))
    assert record.stamps == {"time": ("09:00:00", "09:00:01", "", "09:00:03", "09:00:04")}
    assert read(log([0, 1, 2])).stamps == {}


def test_stamps_with_blanks_give_way_to_a_counter(read):
    stamps = ["0;2024-01-01;09:00:00", "5;;", "10;2024-01-01;09:00:10"]
    assert read(log(stamps, "time (s);Date;Time")).dt == 5


def test_which_column_is_the_time(read):
    assert read(log([20.1, 20.4, 20.2, 20.9], "T")).dt is None
    assert read(log([20.1, 20.4, 21.2, 21.3], "T")).dt is None
    assert read(log([5, 5, 5, 5, 6], "dwell time")).dt is None
    assert read(log([0, 2, 4], "T")).dt == 2
    with pytest.raises(ValueError, match="irregular"):
        read(log(np.cumsum(np.random.default_rng(0).exponential(size=50)), "t"))
    assert read(log([0, 2, 4], "k")).dt is None
    assert read(log([0, 2, 4], "k"), time="k").dt == 2
    assert read(log([0, 0, 4]), time=False).dt is None
    record = read(log([10, 12, 14], "Time (ms)"))
    assert (record.dt, record.start, record.time_unit) == (2, 10, "ms")


def test_skipped_stamps_become_missing_samples(read):
    with pytest.warns(UserWarning, match="skips 2 stamp.* before line 4"):
        record = read(log([0.1, 0.2, 0.5, 0.6]))
    np.testing.assert_array_equal(record.y[:, 0], [0, 2, np.nan, np.nan, 4, 6])
    assert (record.dt, record.rows_read, np.isnan(record.u).sum()) == (0.1, 4, 2)


@pytest.mark.parametrize(
    ("stamps", "message", "u"),
    [
        ([0, 1.05, 2, 3], "irregular by up to 5%", [0, 1, 2, 3]),
        ([3, 2, 1], "backwards", [2, 1, 0]),
        ([45000.0, 45000.125, 45000.25], "day numbers.*--dt 10800", [0, 1, 2]),
        (["09:00", "09:01", "09:02"], "hours and minutes", [0, 1, 2]),
    ],
)
def test_odd_stamps_are_reported(read, stamps, message, u):
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_array_equal(read(log(stamps)).u[:, 0], u)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0, 1, 2, 3, 0, 1, 2, 3], "Line 6: .* goes back"),
        ([0, 1, 2, 1e15], "Line 5: .* most would be missing"),
        ([7, 7, 7], "Line 4: .* same as all the others"),
        (["2024-01-01", "2024-01-02", "soon", "later", "never"], "Line 4: .* cannot be read"),
    ],
)
def test_bad_stamps_are_refused(read, stamps, message):
    with pytest.raises(ValueError, match=message + ".*--no-time"):
        read(log(stamps))


NAN = np.nan


@pytest.mark.parametrize(
    ("stamps", "message", "u"),
    [
        ([0, 0, 1, 2], "1 repeated.* line 3. Rows with one stamp", [1, 2, 3]),
        ([0, 1, 1, 3, 4], "1 repeated.* line 4. The rows are taken as separate", range(5)),
        ([0, 1, 2, 2, 2, 2, 6, 7, 8, 9, 10], "3 repeated.* separate", range(11)),
        ([0, 1, 3, 2, 4], "1 stamp.* out of order.* line 5", [0, 1, 3, 2, 4]),
        ([0, 1, 2, 3.8, 4, 5, 6], "up to 80% of a step, in 2 step.* line 5", range(7)),
        ([0, 1, "", 3], "1 blank.* line 4. The stamps around", range(4)),
        (["", 0, 1, 2], "1 blank.* line 2. Those rows are left out", [1, 2, 3]),
        ([0, 1, 2, "", 5, 6], "left out|skips 2", [0, 1, 2, NAN, NAN, 4, 5]),
        ([0, "", 2, "", 4, ""], "3 blank", range(6)),
        ([0, 1, 2, 3, 4, -99, 6, 7], "1 blank, unreadable or stray.* line 7", range(8)),
        (["23:59:58", "23:59:59", "", "00:00:01"], "1 blank", range(4)),
        (["NaT", "09:00:00", "09:00:01", "09:00:02"], "left out", [1, 2, 3]),
        ([f"2024-01-01 00:00:0{s}" for s in "01x3"], "1 blank", range(4)),
        ([f"13.01.2024 00:00:0{s}" for s in "0213"], "out of order", [0, 2, 1, 3]),
    ],
)
def test_faulty_stamps_are_repaired(read, stamps, message, u):
    with pytest.warns(UserWarning, match=message):
        record = read(log(stamps))
    np.testing.assert_array_equal(record.u[:, 0], u)
    assert (record.dt, record.rows_read) == (pytest.approx(1), len(stamps))


def test_rows_with_one_stamp_are_merged_signal_by_signal(read, check):
    with pytest.warns(UserWarning, match="3 repeated"):
        check(read("time,u,y\n0,1,\n0,,2.5\n1,-3,\n1,,\n2,5,\n2,,1200\n"))


def test_a_mark_for_gaps_holds_in_the_time_column_unless_it_is_a_number(read):
    with pytest.warns(UserWarning, match="1 blank"):
        assert len(read(log([-1, 0, "Bad", 2]), missing=["Bad", -1]).u) == 4


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("day", "zone"),
    [
        ("2024-03-31", "Europe/Berlin"),
        ("2024-10-27", "Europe/London"),
        ("2023-03-12", "America/New_York"),
        ("2023-11-05", "America/New_York"),
    ],
)
@pytest.mark.parametrize("arrange", [list, sorted])
def test_summer_time(read, day, zone, minutes, arrange):
    times = pd.date_range(day, periods=40, freq=f"{minutes}min", tz=zone)
    rows = arrange((f"{time:%Y-%m-%d %H:%M}", row) for row, time in enumerate(times))
    with pytest.warns(UserWarning, match="1 jump.* summer time|5 stamp.* out of order"):
        record = read("time,u,y\n" + "".join(f"{time},{row},{row}\n" for time, row in rows))
    assert record.dt == 60 * minutes
    np.testing.assert_array_equal(record.u[:, 0], range(40))


@pytest.mark.parametrize(("day", "offset"), [("2024-03-30", ""), ("2024-03-31", "Z")])
def test_another_hour_that_is_skipped_is_a_gap(read, day, offset):
    with pytest.warns(UserWarning, match="skips 2"):
        read(log(f"{day}T{clock}{offset}" for clock in ("01:00", "01:30", "03:00", "03:30")))


def test_an_ambiguous_date_order_needs_the_flag(read):
    content = log(["07/01/2024", "07/02/2024"])
    with pytest.raises(ValueError, match="--dates mdy or --dates dmy"):
        read(content)
    assert read(content, dates="mdy").dt == 86400
