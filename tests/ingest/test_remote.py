"""Faults of web servers and object stores keep their cause."""

import http.server
import os
import threading
from types import SimpleNamespace

import aiohttp
import pytest

from goce_dask import commands, locations
from goce_dask.archives import members
from goce_dask.chunked.storage.layout import Store
from goce_dask.errors import DataError
from goce_dask.ingest.sources import find_sources


@pytest.fixture
def web(tmp_path, monkeypatch):
    """Serves `root` on loopback, with no ETag. `fault(method, path)` may give a status to answer with."""
    site = SimpleNamespace(root=tmp_path / "site", log=[], fault=lambda method, path: None)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *args):
            super().__init__(*args, directory=site.root)

        def log_message(self, *args):
            pass

        def send_head(self):
            site.log.append((self.command, self.path))
            status = site.fault(self.command, self.path)
            return self.send_error(status) if status else super().send_head()

    (site.root / "d/sub").mkdir(parents=True)
    for name in ("a.DBL", "a.HDR", "sub/b c.DBL"):
        (site.root / "d" / name).write_text(name)
    monkeypatch.setattr(locations, "RETRY_DELAYS", (0.0, 0.0))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *args: None  # a client that gave up
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        site.url = f"http://127.0.0.1:{server.server_port}"
        site.find = lambda path: find_sources([site.url + path], Store(tmp_path / "out"), None)[0]
        yield site
        server.shutdown()


READERS = {
    "search": lambda web: web.find("/d/a.DBL")[0].name.endswith("a.DBL"),
    "folder": lambda web: len(web.find("/d/")) == 3,
    "glob": lambda web: len(web.find("/d/**/*.DBL")) == 2,
    "members": lambda web: next(members(f"{web.url}/d/a.DBL")).sibling(".HDR").data == b"a.HDR",
    "bytes": lambda web: locations.read_bytes(f"{web.url}/d/a.DBL", 99) == b"a.DBL",
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("status", [503, 429])
def test_a_busy_server_is_asked_again(web, reader, status):
    web.fault = lambda *request: web.log.count(request) == 1 and status
    assert READERS[reader](web)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(("status", "attempts"), [(401, 1), (403, 1), (503, 3)])
def test_a_lasting_fault_is_named(web, reader, status, attempts):
    web.fault = lambda *request: status
    with pytest.raises(DataError, match=f"HTTP {status}"):
        READERS[reader](web)
    assert [method for method, _ in web.log].count("GET") == attempts


def test_a_timeout_is_no_missing_file(web):
    release = threading.Event()
    web.fault = lambda *request: release.wait(20) and 500
    path = f"{web.url}/d/a.DBL"
    calls = []

    def info():
        calls.append(1)
        return fs.info(path)

    fs, _ = locations.resolve(path, {"client_kwargs": {"timeout": aiohttp.ClientTimeout(total=0.02)}})
    with pytest.raises(TimeoutError):
        locations.retry(info)
    release.set()
    assert len(calls) == 3


@pytest.mark.parametrize("path", ["/d", "/d/", "/d/*", "/d/**", "/*/"])
def test_a_folder_is_listed_to_any_depth(web, path):
    found = [source.name.removeprefix(web.url) for source in web.find(path)]
    assert found == ["/d/a.DBL", "/d/a.HDR", "/d/sub/b%20c.DBL"]


def test_only_links_below_the_folder_are_followed(web):
    links = ["?C=N;O=D", "../", "/", "./", "#top", "../x.DBL", "a.DBL", "./a.DBL", "/d/a.HDR", "mailto:x"]
    (web.root / "d/index.html").write_text("".join(f'<a href="{link}">.</a>' for link in links))
    assert [source.name.removeprefix(web.url) for source in web.find("/d/")] == ["/d/a.DBL", "/d/a.HDR"]


def test_a_missing_file_is_missing(web):
    with pytest.raises(DataError, match="does not exist"):
        web.find("/d/none.DBL?token=1")
    assert next(members(f"{web.url}/d/a.DBL")).sibling(".EEF") is None
    web.fault = lambda method, path: not path.endswith(".DBL") and 403
    assert next(members(f"{web.url}/d/a.DBL")).sibling(".EEF") is None


def test_an_unchanged_file_is_not_downloaded_again(web, tmp_path):
    commands.simulate_goce(tmp_path / "raw.zarr", days=0.005, max_degree=4)
    done = commands.export(tmp_path / "raw.zarr", web.root / "p", format="sp3", group="orbit")
    first = commands.ingest(f"{web.url}/p/", tmp_path / "in.zarr", workers=1)
    assert len(first.read) == len(done.files)
    web.log.clear()
    changed = web.root / "p" / done.files[0]
    os.utime(changed, (1e9, 1e9))
    commands.ingest(f"{web.url}/p/", tmp_path / "in.zarr", workers=1)
    assert [path for method, path in web.log if method == "GET"] == ["/p/", f"/p/{changed.name}"]


def gcs_error(code):
    """As gcsfs.retry.validate_response raises them."""
    if code == 403:
        return OSError("Forbidden: b/bucket/o\nNo access.")
    return type("HttpError", (Exception,), {"__module__": "gcsfs.retry", "code": code})("Refused")


@pytest.mark.parametrize(("code", "passing"), [(401, False), (403, False), (429, True), (503, True)])
def test_faults_as_gcsfs_raises_them(code, passing):
    assert locations.is_passing(gcs_error(code)) == passing
    assert f"HTTP {code}" in locations.cause_of(gcs_error(code))


def test_a_refusal_by_s3_is_named(s3):
    s3.fault = lambda method, path: "AccessDenied"
    with pytest.raises(DataError, match=r"HTTP 403.*credentials"):
        next(members(f"{s3.url}/a.DBL"))
