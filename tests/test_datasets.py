import gzip
import http.server
import threading

import numpy as np
import platformdirs
import pytest

from jaxnn import datasets

TABLE = np.arange(12_000.0).reshape(4000, 3)
TEXT = "".join(f"  {t:.7e}\t  {u:.7e}\t  {y:.7e}\t\n" for t, u, y in TABLE).encode()
PATH = "/process_industry/exchanger.dat.gz"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server in place of DaISy's, an empty cache, and no JAXNN_DATA."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            self.send_response(200 if server.body else 404)
            self.end_headers()
            self.wfile.write(server.body)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.body = [], gzip.compress(TEXT)
        monkeypatch.setattr(datasets, "_ADDRESS", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("JAXNN_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_it_downloads_once(server):
    for _ in range(2):
        data = datasets.daisy("heat_exchanger")
        np.testing.assert_array_equal(np.hstack([data.u, data.y]), TABLE[:, 1:])
    assert server.requests == [PATH]
    assert all(word in data.citation for word in ("De Moor", "97-002", "Bittanti"))


def test_a_local_copy_comes_first_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNN_DATA", str(tmp_path))
    (tmp_path / "exchanger.dat").write_bytes(TEXT)
    assert datasets.daisy("heat_exchanger").y[0] == 2
    (tmp_path / "exchanger.dat").write_bytes(TEXT[: len(TEXT) // 2])
    with pytest.raises(ValueError, match="4000 by 3.*replace that file"):
        datasets.daisy("heat_exchanger")
    assert not server.requests


@pytest.mark.parametrize(
    ("body", "error"),
    [
        (b"", ConnectionError),
        (b"<html>Sign in", ValueError),
        (gzip.compress(TEXT)[:99], ValueError),
    ],
    ids=["absent", "portal", "cut"],
)
def test_a_failed_download_says_what_to_do_and_is_not_kept(server, tmp_path, body, error):
    server.body = body
    with pytest.raises(error, match="exchanger.dat.gz another way, and set JAXNN_DATA"):
        datasets.daisy("heat_exchanger")
    assert not (tmp_path / "cache").exists()


def test_a_server_that_does_not_answer(server, monkeypatch):
    server.shutdown()
    monkeypatch.setattr(datasets, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(ConnectionError, match="JAXNN_DATA"):
        datasets.daisy("heat_exchanger")


def test_an_unwritable_cache_only_warns(server, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.warns(UserWarning, match="cannot be kept"):
        assert len(datasets.daisy("heat_exchanger").y) == 4000


def test_no_request_without_need(server):
    with pytest.raises(FileNotFoundError, match="JAXNN_DATA"):
        datasets.daisy("heat_exchanger", download=False)
    with pytest.raises(ValueError, match="hair_dryer"):
        datasets.daisy("dryer")
    assert not server.requests


@pytest.mark.parametrize("name", datasets.DAISY_NAMES)
def test_the_real_files_have_the_listed_shapes(record, name):
    u, y = record(name)
    assert len(u) == len(y) > 800
    assert not (np.diff(u[:, 0]) > 0).all()  # The time column is no input.
