import numpy as np
import pytest

from jaxnn.io import read_record


@pytest.fixture
def read(tmp_path):
    """`read_record` on a file with this content."""

    def read(content, u="u", y="y", **options):
        file = tmp_path / "log"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_record(file, u, y, **options)

    return read


@pytest.fixture
def check():
    """The record must hold these rows. Most files in these tests hold the default ones."""

    def check(record, rows=((1, 2.5), (-3, np.nan), (5, 1200))):
        np.testing.assert_array_equal(np.hstack([record.u, record.y]), rows)

    return check
