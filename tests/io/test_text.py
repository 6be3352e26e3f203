import numpy as np
import pytest

from jaxnn.io.text import read_table


@pytest.fixture
def read(tmp_path):
    def read(content, u="1", y="2"):
        file = tmp_path / "log"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(file)
        inputs = table.signal([table.find(u)], gaps=False)
        return np.hstack([inputs, table.signal([table.find(y)], gaps=True)])

    return read


@pytest.mark.parametrize(
    ("content", "u", "y"),
    [
        ("u,y\n1,2.5\n3,\n5,6\n", "u", "y"),
        ("1,2.5\n3,NaN\n5,6", "1", "2"),
        ('\ufeff"u, V" , y\r\n1, 2.5\r\n3, #N/A\r\n5, 6\r\n,\r\n\r\n', "u, V", "y"),
        ("# rig 4\n\n  u    y\n  1  2.5\n  3  nan\n  5    6\n", "u", "2"),
        ("  1e0\t  2.5\t\n  3\t  NaN\t\n  5\t  6\t\n", "1", "2"),
        ("flow in\tlevel\n1\t2.5\n3\t\n5\t6\n", "flow in", "level"),
        ("1\t2.5\n3\t\n5\t6\n", "1", "2"),
        ("09:00,1,2.5\n09:01,3,\n09:02,5,6\n", "2", "3"),
        (",note,u,y\n0,ok,1,2.5\n1,bad,3,\n2,ok,5,6\n", "u", "y"),
        ("u,1\n1,2.5\n3,\n5,6\n", "u", "1"),
    ],
)
def test_layouts_give_the_same_numbers(read, content, u, y):
    np.testing.assert_array_equal(read(content, u, y), [[1, 2.5], [3, np.nan], [5, 6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "is empty"),
        ("u,y\n", "no samples"),
        ("u,y\n1,2\n\n3\n", "Line 4 has 1 cell"),
        ("1 2 3\n4 6\n", "Line 2 has 2 cell"),
        ("u,y\n1,2\n3,oops\n", "Line 3: 'y' holds 'oops'"),
        ("u,y\n1,2\n3,inf\n", "Line 3: 'y' holds 'inf'"),
        ("u,y\n1,2\n,4\n", "Line 3: 'u' has no value"),
        ("u,y\n1,\n3,\n", "'y' has no samples"),
        ("u;y\n1,5;2,5\n", "semicolons"),
        ("1,5\t2,5\n3,5\t4,5\n", "decimal commas"),
        ("u,y\n1,2\n".encode("utf-16"), "not UTF-8"),
    ],
)
def test_bad_tables_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "key", "message"),
    [
        ("u,y\n1,2\n", "x", "one of 'u', 'y'"),
        ("1,2\n", "0", "from 1 to 2"),
        ("u,u\n1,2\n", "u", "Columns 1, 2 are all named"),
    ],
)
def test_bad_columns_list_the_choices(read, content, key, message):
    with pytest.raises(ValueError, match=message):
        read(content, u=key)
