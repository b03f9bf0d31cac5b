import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import donorpool as dp
from donorpool.datasets import REMOTES

CONTENT = b"a stand-in file\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder that a local server offers in place of the pinned address."""
    (folder := tmp_path / "site").mkdir()
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    remote = REMOTES["basque"]._replace(sha256=hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(REMOTES, "basque", remote)
    monkeypatch.setenv("DONORPOOL_BASQUE_URL", f"http://127.0.0.1:{server.server_port}/basque.csv")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("DONORPOOL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("DONORPOOL_DATA", str(tmp_path / "mirror"))
    monkeypatch.delenv("DONORPOOL_OFFLINE")
    yield folder
    server.shutdown()
    server.server_close()


def test_download_once_then_use_the_cache(served):
    (served / "basque.csv").write_bytes(CONTENT)
    file = dp.datasets.path("basque")
    file.write_bytes(b"damaged")
    assert dp.datasets.path("basque").read_bytes() == CONTENT
    (served / "basque.csv").unlink()
    assert dp.datasets.path("basque") == file


@pytest.mark.parametrize(
    ("content", "reason"), [(b"tampered", "wrong hash"), (None, "download failed")]
)
def test_a_bad_download_leaves_nothing(served, tmp_path, content, reason):
    if content:
        (served / "basque.csv").write_bytes(content)
    with pytest.raises(dp.DataUnavailableError, match=f"{reason}.*DONORPOOL_DATA"):
        dp.datasets.path("basque")
    assert not list((tmp_path / "cache").glob("*"))


def test_the_mirror_comes_first_and_is_checked(served, tmp_path):
    (tmp_path / "mirror").mkdir()
    (file := tmp_path / "mirror" / "basque.csv").write_bytes(CONTENT)
    assert dp.datasets.path("basque") == file
    file.write_bytes(b"another panel")
    with pytest.raises(dp.DataUnavailableError, match="not the expected"):
        dp.datasets.path("basque")
