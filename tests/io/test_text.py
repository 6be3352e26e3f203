import gzip

import numpy as np
import pytest

from jaxnn.io import limits

BODY = "1,2.5\n-3,\n5,1200\n"
CLEAN = "u,y\n" + BODY


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.replace("\n", "\n\n") + ",\n",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(CLEAN.encode(), mtime=0),
        ("Prüfstand\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("-3,", f"-3,{mark}") for mark in ("NaN", "#N/A", " NA ", "null", "-")),
        *(CLEAN.replace("-3", spelling) for spelling in ("−3", "(3)", "3-", "-0.3D1", '"-3."')),
        " U , Y \n" + BODY,
        "u [V],y (m/s)\n" + BODY,
        "Rig 4, run 2\nRate,100\n2024-01-02\n\nu,y\nvalve,level\nV,m\n" + BODY + "End of log\n",
        "2024\n" + CLEAN,
        "# u,y\n" + BODY,
        "u,y\n1,2.5\n# restarted\n-3,\n5,1200\n",
        'u,y,note\n1,2.5,"two\nlines; a, b"\n-3,,3" pipe\n5,"1,200.0",\n',
        ",u,y\n0,1,2.5\n1,-3,\n2,5,1200\n",
        "#,u,y\n,V,m\n0,1,2.5\n1,-3,\n2,5,1200\n",
        "u;y\n1;2,5\n-3;\n5;1.200,0\n",
        "sep=;\nu;y\n1;2,5\n-3;\n5;1\u202f200\n",
        'u,y\n1,"2,5"\n-3,\n5,1200\n',
        "u\ty\n1,0\t2,5\n-3,0\t\n5,0\t1200,0\n",
        "u y\n1,0 2,5\n-3,0 NaN\n5,0 1200,0\n",
        "% rig 4\n\n  u    y\n  1  2.5\n  -3  nan\n  5    1200\n",
        "# u y\n1 2.5\n-3 nan\n5 1200\n",
        "u [V] y [m]\n1 2.5\n-3 nan\n5 1200\n",
        "u\t\ty\n1\t\t2.5\n-3\tnan\n5\t\t1200\n",
    ],
)
def test_files_as_people_save_them(read, check, content):
    check(read(content))
    indexed = content[:2] in (",u", "#,")
    check(read(content, 1 + indexed, 2 + indexed))


@pytest.mark.parametrize(
    ("content", "u", "y"),
    [
        (BODY, 1, 2),
        ("Test run four\n1 2.5\n-3 nan\n5 1200\n", "1", "2"),
        ("  1e0\t  2.5\t\n  -3\t  NaN\t\n  5\t  1200\t\n", 1, 2),
        ("1;2,5\n-3;\n5;1200\n", 1, 2),
        ("flow in    tank level\n1 2.5\n-3 nan\n5 1200\n", "Flow_in", "tank  level"),
        ('"u, V",y\n' + BODY, "u, V", "y"),
        ("u,1\n" + BODY, "u", "1"),
        ("p,P\n" + BODY, "p", "P"),
        ("De\u0301bit,y\n" + BODY, "DÉBIT", "y"),
        ("%open,y\n" + BODY, "%open", "y"),
    ],
)
def test_columns_by_name_or_number(read, check, content, u, y):
    check(read(content, u, y))


def test_a_first_sample_with_gaps_is_kept(read, check):
    check(read("u,y\n#N/A,#N/A\n1,\n2,3\n"), [[np.nan, np.nan], [1, np.nan], [2, 3]])


@pytest.mark.parametrize("delimiter", "\t;|, ")
@pytest.mark.parametrize("labels", ["123", "abc"])
def test_row_names_without_a_heading_shift_nothing(read, check, delimiter, labels):
    content = '"u","y"\nV,m\n"{}",1,2.5\n"{}",-3,NA\n"{}",5,1200\n'.format(*labels)
    with pytest.warns(UserWarning, match="row names"):
        check(record := read(content.replace(",", delimiter)))
    assert record.units == {"u": "V", "y": "m"}


def test_row_names_before_a_time_column(read):
    with pytest.warns(UserWarning, match="row names"):
        assert read("time;u;y\n1;0;7;2\n2;0.5;3;1\n3;1;4;6\n").dt == 0.5


@pytest.mark.parametrize(
    "content",
    [
        "u;y\n7;1;2.5\n4;-3;2\n9;5;1200\n",
        "u y\n7 1 2.5\n4 -3 2\n9 5 1200\n",
        "time;u;y\n1;7;2;0\n2;3;1;0\n3;4;6;0\n",
    ],
)
def test_too_few_names_are_refused(read, content):
    with pytest.raises(ValueError, match="Line 1 has . names, but .* --header 0"):
        read(content)
    assert len(read(content, 2, 3, header=0).y) == 3


def test_notes_and_delimiters_after_the_named_columns_are_harmless(read, check):
    check(read("u;y\n1;2.5;\n-3;;restart\n5;1200;\n"))


@pytest.mark.parametrize("columns", [("u", "y"), (2, 3)])
def test_a_first_sample_of_words_is_no_row_of_units(read, check, columns):
    content = "time,u,y\n0,Bad Input,Bad Input\n1,1,2\n2,3,4\n"
    with pytest.raises(ValueError, match="Line 2: 'u' holds 'Bad Input'.*--missing.*--first-line"):
        read(content, *columns)
    record = read(content, *columns, missing="Bad Input")
    check(record, [[np.nan, np.nan], [1, 2], [3, 4]])
    assert (record.time_unit, record.units) == ("", {})


def test_marked_gaps_at_both_ends_are_samples(read, check):
    record = read("u,y\nShut,Shut\n1,2\n3,4\nShut,Shut\n", missing="shut")
    check(record, [[np.nan, np.nan], [1, 2], [3, 4], [np.nan, np.nan]])


def test_one_is_a_unit_and_another_number_is_a_sample(read):
    assert read("u,y,z\nV,1,m\n1,2,3\n4,5,6\n").units == {"u": "V", "y": "1"}
    with pytest.raises(ValueError, match="Line 2: 'u' holds 'Shut'"):
        read("u,y,z\nShut,7,Shut\n1,2,3\n4,5,6\n")


@pytest.mark.parametrize("delimiter", ", ")
@pytest.mark.parametrize(
    ("footer", "is_reported"),
    [
        (">> >> >>\n No errors found.", False),
        ("On exit\nYes", False),
        ("---\nuser@rig:~$", False),
        ("0 errors found", True),
        ("Elapsed time is 3.2 seconds", True),
        ("(12 rows affected)\nEND", False),
        ("ans =\n\n 12", True),
        ("Stopped 2024-01-02 10:00:00", False),
    ],
)
def test_footers(read, check, delimiter, footer, is_reported):
    rows = [(k % 3, k % 5) for k in range(12)]
    content = "time,u,y\n" + "".join(f"{k},{u},{y}\n" for k, (u, y) in enumerate(rows))
    content = content.replace(",", delimiter) + footer
    if is_reported and (delimiter == " " or "=" in footer):
        with pytest.warns(UserWarning, match="Line 1[46] .* not a sample"):
            check(read(content), rows)
    else:
        check(read(content), rows)


def test_a_last_sample_is_no_footer(read, check):
    check(read("u;y\nyes;on\nno;on\nno;off\n"), [[1, 1], [0, 1], [0, 0]])
    check(read("u y\n1 1\n0 1\n0 off\n"), [[1, 1], [0, 1], [0, 0]])
    with pytest.raises(ValueError, match="Line 5: 'u' holds 'ERR'"):
        read("time,u,y\n0,1,2\n1,2,3\n2,3,4\n3,ERR,ERR\nEnd\n")


def test_switches_are_numbers(read, check):
    check(read("u,y\nON,1\noff,2\nTRUE,3\n"), [[1, 1], [0, 2], [1, 3]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("u,y\n1,2.5\n-3\n5,1200\n", {}, "1 line.* end before 'y'.* line 3"),
        ("u,y\n1,2.5\n,\n-3,\n5,1200\n", {}, "empty row.* line 3"),
        ("u,y\n1,2.5\n#2,7\n-3,\n5,1200\n", {}, "Line 3 starts like a comment"),
        ("u,y\n1,2.5\nu,y\n-3,\n5,1200\n", {}, "Line 3 repeats the names"),
        ("n,u,y\n,1,2.5\n,-3,\n,5,1200\nTotal,3,1202.5\n", {}, "Line 5 .* not a sample"),
        (CLEAN + "ERR,ERR\n", {}, "Line 5 .* not a sample"),
        ("u,y,Quality\n1,2.5,G\n-3,-9999,B\n5,1200,G\n", {}, "1 sample.* marks as bad"),
        (("u,°C\n" + BODY).encode("cp1252"), {"y": "°C"}, "--encoding"),
        ("u,°C\n".encode() + BODY.encode() + b"# caf\xe9", {"y": "°C"}, "--encoding"),
    ],
)
def test_repairs_are_reported(read, check, content, options, message):
    with pytest.warns(UserWarning, match=message):
        check(read(content, **options))


def test_a_sentinel_is_pointed_out_and_can_be_declared(read, check):
    content = CLEAN.replace("-3,", "-3,-9999.0")
    with pytest.warns(UserWarning, match="--missing=-9999"):
        assert read(content).y[1] == -9999
    check(read(content, missing=-9999))


@pytest.mark.parametrize(
    ("content", "message", "remedy", "y"),
    [
        ("u\ty\n1\t1,200\n2\t3,400\n", "1200 or 1.2.*--decimal", {"decimal": "point"}, 1200),
        ("u;y\n1;1.200\n2;900\n", "1.2 or 1200.*--decimal", {"decimal": "comma"}, 1200),
        ("u,y\n1,7\n2,I/O Timeout\n", "Line 3.*--missing", {"missing": "i/o timeout"}, 7),
        ("u,y\n1,7\n2,inf\n", "Line 3: 'y' holds 'inf'", {"missing": "inf"}, 7),
        ("u,y\nV,1\n1,7\n2,8\n3,9\n", "Line 2: 'u' holds 'V'", {"first_line": 3}, 7),
        ("u:y\n1:7\n2:8\n", "--delimiter", {"delimiter": ":"}, 7),
    ],
)
def test_a_flag_settles_what_is_unclear(read, content, message, remedy, y):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **remedy).y[0] == y


def test_a_code_page_can_be_named(read, check):
    content = ("u,温度\n" + BODY).encode("shift_jis")
    with pytest.raises(ValueError, match="--encoding"):
        read(content, y="温度")
    check(read(content, y="温度", encoding="shift_jis"))


def test_numbers_can_be_names(read, check):
    check(read("101,102\n" + BODY, "101", "102", header=1))


def test_the_rest_of_the_table_settles_the_decimal_mark(read, check):
    check(read('u,y\n"0,5",1.200\n"1,5",2.400\n'), [[0.5, 1200], [1.5, 2400]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n", {}, "is empty"),
        ("u,y\n", {}, "no samples"),
        ("u y z\n1 2 3\n4 6\n7 8 9\n", {}, "Line 3 has 2 cell"),
        ("u,y\n1,2\n3,4,5\n6,7\n8,9\n", {}, "Line 3 has 3 cell"),
        ("u,y\n1,5,2,5\n3,5,4,5\n", {}, "Line 2 has 4 cell"),
        ("u,y\n1,5,2,5\n3,5,4,5\n", {"u": 1, "y": 2}, "decimal commas"),
        ("u,y\n1,2\n#REF!,3\n4,5\n", {}, "Line 3: 'u' holds '#REF!'"),
        ("u,y\noops,2\n3,4\n5,6\n", {}, "Line 2: 'u' holds 'oops'"),
        ("u,y\n1,2\n3,1_2\n4,5\n", {}, "holds '1_2'"),
        ("u,y\n1,2\n3,10²\n4,5\n", {}, "holds '10²'"),
        ("u,y\n1,2\n3,4\n5,6\n7,8\nERR,ERR\n9,9\n", {}, "Line 6"),
        ("u;y\n1;2,5\n2;3,5\n3;4.5\n", {}, "Line 4.*--decimal"),
        ("u,y\n1,\n3,\n", {}, "'y' has no samples"),
        ('u,y\n1,"2\n3,4\n', {}, "Line 2 opens a quote"),
        (CLEAN, {"u": "x"}, "--inputs: .* one of 'u', 'y'"),
        (CLEAN, {"u": 0}, "from 1 to 2"),
        (CLEAN, {"u": 2}, "'y' is given twice"),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (CLEAN, {"decimal": "dot"}, "--decimal is 'dot'"),
        (BODY, {}, "--header"),
        ("u,u,y\n1,2,3\n", {}, "Columns 1, 2 are all named"),
        (bytes(range(256)), {}, "not a text table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "damaged"),
    ],
)
def test_bad_tables_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("limit", "content"),
    [("MAX_BYTES", CLEAN * 20), ("MAX_ROWS", CLEAN * 30), ("MAX_CELLS", CLEAN * 20)],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(read, monkeypatch, limit, content, pack):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(ValueError, match="limit of 100"):
        read(pack(content.encode()))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_text_gives_a_record_or_a_plain_error(read):
    pieces = [*',,;\t \n\n\n"#-.123', "u", "y", "time", "NaN", "1/2/24", "9:00", "1e999"]
    rng = np.random.default_rng(0)
    for _ in range(500):
        try:
            record = read("".join(rng.choice(pieces, rng.integers(40))), [], 2)
        except ValueError as error:
            assert str(error).endswith(".")
        else:
            assert not np.isinf(record.y).any()
