from pathlib import Path

import pytest

from jaxnn.cli import main
from jaxnn.cli.experiments import check_columns, with_one_clock
from jaxnn.io import read_record

FILES = [Path("a.csv"), Path("b.csv")]


@pytest.fixture
def logs(tmp_path, monkeypatch):
    """Two logs with these headings and steps, read by column number."""
    monkeypatch.chdir(tmp_path)

    def logs(*headings, steps=(1, 1)):
        for file, heading, step in zip(FILES, headings, steps, strict=True):
            file.write_text(heading + "".join(f"\n{t * step},{t % 2},{t % 3}" for t in (1, 2, 3)))
        return [read_record(file, 2, 3) for file in FILES]

    return logs


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("time,u,y", "time,y,u", "a.csv has 'u' where b.csv has 'y'"),
        ("time,p,P", "time,P,p", "a.csv has 'p' where b.csv has 'P'"),
        ("time,Flow (l/s),y", "time,Flow (m3/h),y", "'l/s' in a.csv, but in 'm3/h' in b.csv"),
        ("time,u,y\ns,V,m", "time,u,y [cm]", "'m' in a.csv, but in 'cm' in b.csv"),
        ("time (min),u,y", "time (s),u,y", "sample time 1 min, and b.csv has 1 s"),
        ("time_min,u,y", "time_s,u,y", "sample time 1 min, and b.csv has 1 s"),
        ("time (ticks),u,y", "time (s),u,y", "sample time 1 ticks, and b.csv has 1 s"),
    ],
)
def test_files_that_disagree_are_refused(logs, capsys, first, second, message):
    logs(first, second)
    assert main(["identify", "a.csv", "b.csv", "--inputs", "2", "--outputs", "3"]) == 1
    assert message in capsys.readouterr().err


def test_lesser_differences(logs):
    check_columns(logs("time,Flow (l/s),y", "time,flow,Y"), FILES)
    with pytest.warns(UserWarning, match="taken as one channel"):
        check_columns(logs("time,flow,y", "time,Durchfluss,y"), FILES)
    with pytest.warns(UserWarning, match="taken as one unit"):
        check_columns(logs("time,u (l/s),y", "time,u (L/s),y"), FILES)


def test_time_units_are_converted(logs):
    records = logs("time (min),u,y", "time (s),u,y", steps=(2, 120))
    for record in with_one_clock(records, FILES, None):
        assert (record.dt, record.start, record.time_unit) == (2, 2, "min")
