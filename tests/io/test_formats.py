import datetime
import gzip
import io
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from jaxnn.io import limits, read_record

U, Y = np.array([1.0, -3, 5]), np.array([2.5, np.nan, 1200])
LABVIEW = """LabVIEW Measurement|
Separator|Tab
Decimal_Separator|,
***End_of_Header***|

Channels|2||
Y_Unit_Label|N|m/s^2|
Delta_X|2,5E-1|2,5E-1|
***End_of_Header***|||
X_Value|u (Trigger)|y|Comment
|1,000|2,500|start
|-3,000|NaN
|5,000|1200,000
""".replace("|", "\t")


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


def npz(**arrays):
    return saved(lambda stream: np.savez_compressed(stream, **arrays))


def mat(**arrays):
    return saved(lambda stream: scipy.io.savemat(stream, arrays, do_compression=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


ROWS = [["u", "y"], [1, 2.5], [-3, "#N/A"], [5, 1200]]


def test_labview(read, check):
    check(record := read(LABVIEW))
    assert (record.dt, record.units) == (0.25, {"u (Trigger)": "N", "y": "m/s^2"})
    segment = LABVIEW[LABVIEW.index("Channels") :]
    with pytest.warns(UserWarning, match="2 segments"):
        assert len(read(LABVIEW + segment).y) == 6
    with pytest.raises(ValueError, match="another sample time"):
        read(LABVIEW + segment.replace("2,5E-1", "1"))


def labview(names, rows, **heading):
    lines = [["LabVIEW Measurement", ""], *([key, *cells] for key, cells in heading.items())]
    return "\n".join("\t".join(map(str, line)) for line in [*lines, names.split(), *rows]) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        labview("X_Value u X_Value y", [[k, k, k + 2, k + 2] for k in range(4)]),
        labview("X_Value u y", [["", k, k + 2] for k in range(4)], X0=[0, 2], Delta_X=[1, 1]),
        labview("X_Value u y", [[k, k, k + 2] for k in range(4)], X0=[0, 2], Delta_X=[1, 1]),
    ],
)
def test_labview_channels_that_start_apart_are_aligned(read, check, content):
    with pytest.warns(UserWarning, match="'y' starts 2 sample.* after 'u'"):
        check(read(content), [[0, np.nan], [1, np.nan], [2, 2], [3, 3], [np.nan, 4], [np.nan, 5]])
    assert read(content, [], "y").start == 2
    assert len(read(content, time=False).y) == 4


def test_labview_channels_at_other_rates(read, check):
    rows = [["", 0, 0], ["", 1, 2], ["", 2, 4], ["", 3], ["", 4]]
    with pytest.warns(UserWarning, match="one sample for every 2"):
        record = read(labview("X_Value u y", rows, Delta_X=[0.5, 1]))
    check(record, [[0, 0], [1, np.nan], [2, 2], [3, np.nan], [4, 4]])
    assert record.dt == 0.5
    with pytest.raises(ValueError, match="no multiple"):
        read(labview("X_Value u y", rows, Delta_X=[1, 1.5]))
    with pytest.raises(ValueError, match="no time in common"):
        read(labview("X_Value u y", rows, Delta_X=[1, 1], X0=[0, 50]))
    with pytest.warns(UserWarning, match="'y' began 2 s after 'u'"):
        read(labview("X_Value u y", rows, Delta_X=[1, 1], Time=["09:00:00", "09:00:02"]))


@pytest.mark.parametrize("x", [["", "", ""], [0, 0.001, 0.002]])
@pytest.mark.parametrize("unused", ["", 7])
def test_an_unused_labview_channel_has_no_say(read, check, x, unused):
    rows = zip(x, U, Y, [unused] * 3, strict=True)
    check(record := read(labview("X_Value u y z", rows, Delta_X=[0.001, 0.001, 1])))
    assert record.dt == 0.001


def test_a_pause_between_labview_segments_is_a_gap(read):
    parts = [labview("X_Value u y", [["", 1, 2]] * 3, X0=[x, x], Delta_X=[1, 1]) for x in (0, 5)]
    with pytest.warns(UserWarning, match="2 segments|skips 2"):
        assert np.isnan(read("".join(parts)).y[3:5]).all()


def test_a_sheet_with_a_title_dates_and_numbers_as_text(read, check):
    at = lambda minute: datetime.datetime(2024, 1, 2, 0, minute)
    rows = [["Rig 4"], [], [None, "when", " U", "y"], [None, None, "V", "m"]]
    rows += [[None, at(0), 1, "2,5"], [None, at(1), "-3"], [None, at(2), 5, 1200]]
    check(record := read(workbook(notes=[["gain", 3]], data=rows)))
    assert (record.dt, record.units) == (60, {"U": "V", "y": "m"})


def test_two_likely_sheets_need_the_flag(read, check):
    content = workbook(first=[["u", "y"], [0, 0]], second=ROWS)
    with pytest.raises(ValueError, match="--sheet one of .*'second'"):
        read(content)
    check(read(content, sheet="Second"))


@pytest.mark.parametrize("save", [npz, mat])
def test_variables(read, check, save):
    check(record := read(save(u=U, y=Y[None], Ts=0.5, other=np.ones(7))))
    assert record.dt == 0.5
    assert read(save(t=[0, 2, 4], u=U, y=Y)).dt == 2
    matrix = save(data=np.array([U, Y]))
    check(read(matrix, 1, "data.2"))
    check(read(matrix, [], "data"))
    with pytest.raises(ValueError, match="'u' has 2 samples"):
        read(save(u=U[:2], y=Y))
    with pytest.raises(ValueError, match="Only real vectors"):
        read(save(u=U * 1j, y=Y))


@pytest.mark.parametrize("mark", [-999.9, 9.91e37])
def test_marks_in_single_precision(read, check, mark):
    signals = {"u": U, "y": np.float32([2.5, mark, 3])}
    expected = [[1, 2.5], [-3, np.nan], [5, 3]]
    for save in (npz, mat):
        with pytest.warns(UserWarning, match=re.escape(f"--missing={mark:g}")):
            assert read(save(**signals)).y.dtype == np.float64
        check(read(save(**signals), missing=[mark, 1e300]), expected)
    check(read_record(pd.DataFrame(signals), "u", "y", missing=mark), expected)


def test_structs(read, check):
    check(read(mat(log={"u": U, "y": Y})))
    check(read(mat(a={"u": U}, b={"y": Y}), "a.u", "b.y"))


SIGNALS = {"u": U, "y": Y}
OTHER = {"u": -U, "y": -Y, "Ts": 9, "t": [0, 9, 18]}


@pytest.mark.parametrize(
    ("variables", "struct"),
    [
        ({"log": SIGNALS | {"Ts": 0.1}}, "log."),
        ({"log": SIGNALS | {"Ts": 0.1}, "note": "rig 2", "dt": 9}, "log."),
        ({"log": SIGNALS | {"SampleTime": 0.1}, "note": "rig 2"}, ""),
        ({"log": SIGNALS | {"info": {"sample_rate": 10}}, "Ts": 9}, "log."),
        ({"rig": {"log": SIGNALS, "sampling_period": 0.1}, "n": 1}, "log."),
        ({"log": SIGNALS, "settings": {"dt": 0.1}}, ""),
        ({"a": OTHER, "b": SIGNALS, "Ts": 0.1}, "b."),
        ({"a": OTHER, "b": SIGNALS | {"t": [0, 0.1, 0.2]}}, "b."),
        ({"runs": [OTHER, SIGNALS | {"Ts": 0.1}]}, "runs.2."),
    ],
)
def test_the_sample_time_nearest_to_the_signals(read, check, variables, struct):
    check(record := read(mat(**variables), f"{struct}u", f"{struct}y"))
    assert record.dt == 0.1


def test_doubtful_sample_times_are_reported(read):
    with pytest.warns(UserWarning, match="'Fs' is taken for the sampling rate"):
        assert read(mat(Fs=4, **SIGNALS)).dt == 0.25
    with pytest.warns(UserWarning, match="'a.Ts' gives the sample time 1, and 'b.Ts' gives 2"):
        read(mat(a={"u": U, "Ts": 1}, b={"y": Y, "Ts": 2}))
    with pytest.raises(ValueError, match="all named 'u'.* 'a.u'"):
        read(mat(a=OTHER, b=SIGNALS))


OCTAVE = """# Created by Octave 8.4.0
# name: log
# type: scalar struct
# ndims: 2
 1 1
# length: 3
# name: u
# type: matrix
# rows: 1
# columns: 3
 1 -3 5

# name: note
# type: string
# elements: 1
# length: 5
rig 2

# name: y
# type: matrix
# rows: 3
# columns: 1
 2.5
 NA
 1200
"""


@pytest.mark.parametrize("name", ["log.mat", "log.csv"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(lambda stream: np.savetxt(stream, np.c_[U, Y], fmt="%16.7e")),
        lambda: b"MATLAB 5 export\nu,y\n1,2.5\n-3,\n5,1200\n",
        lambda: OCTAVE.encode(),
        lambda: mat(**SIGNALS),
        lambda: saved(lambda stream: scipy.io.savemat(stream, SIGNALS, format="4")),
        lambda: npz(**SIGNALS),
        lambda: saved(lambda stream: np.save(stream, np.c_[U, Y])),
        lambda: workbook(data=ROWS),
    ],
)
def test_the_name_of_a_file_says_nothing(tmp_path, check, make, pack, name):
    (tmp_path / name).write_bytes(pack(make()))
    check(read_record(tmp_path / name, 1, 2))


def test_pickles_are_never_loaded(read):
    with pytest.raises(ValueError, match="pickled"):
        read(npz(u=U.astype(object), y=Y))


def test_a_dataframe(check):
    index = pd.date_range("2024-03-31 01:00", periods=3, freq="h", tz="UTC")
    frame = pd.DataFrame({"u": pd.array([1, -3, 5]), "y": ["2.5", None, "1200"]}, index=index)
    check(record := read_record(frame, "u", "y"))
    assert record.dt == 3600
    assert read_record(frame.tz_localize(None).to_period(), "u", "y").dt == 3600


def other_archive(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("log.csv", "u,y")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook(data=ROWS)[:-40], "damaged"),
        (lambda: mat(u=U, y=Y)[:-20], "damaged"),
        (lambda: b"MATLAB 7.3".ljust(124) + b"\0\2IM", "save -v7"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as .xlsx"),
        (lambda: b"\x89HDF\r\n" + bytes(100), "HDF5"),
        (lambda: OCTAVE.replace("length: 3", "length: 4"), "damaged"),
        (lambda: saved(other_archive), "Unpack it"),
    ],
)
def test_other_files_are_refused(read, make, message):
    with pytest.raises(ValueError, match=message):
        read(make())


@pytest.mark.parametrize("save", [npz, mat, lambda u, y: workbook(data=[[0, 0]] * 2000)])
def test_the_size_limit_counts_unpacked_bytes(read, monkeypatch, save):
    content = save(u=np.zeros(10_000), y=np.zeros(10_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    assert len(content) < 50_000
    with pytest.raises(ValueError, match="limit of 50,000 bytes"):
        read(content)


@pytest.mark.filterwarnings("ignore:'AI-2020' has 91 sample")
@pytest.mark.parametrize(
    ("name", "u", "y", "samples", "dt", "gaps", "last"),
    [
        ("buck_converter.csv", "input", "y", 1001, 1e-5, 0, 15.6),
        ("furnace_dated.csv", "Fuel", "O2", 1205, 10, 0, 5.000000755095111),
        ("historian_four_header_rows.csv", "FIC-2001", "AI-2020", 5820, 60, 91, 1.67681),
        ("labview_decimal_comma.lvm", "excitation", "response", 10, 3.90625e-5, 0, 1.212775),
    ],
)
def test_real_logs(name, u, y, samples, dt, gaps, last):
    if not (file := Path(os.environ.get("JAXNN_DATA", ""), "logs", name)).exists():
        pytest.skip(f"JAXNN_DATA has no logs/{name}.")
    record = read_record(file, u, y)
    assert (len(record.y), record.dt, np.isnan(record.y).sum()) == (samples, dt, gaps)
    assert record.y[-1] == last
