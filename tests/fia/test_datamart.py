"""Against a local server that fails in the usual ways."""

import io
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from simulated_inputs import fiadb

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.fia import download
from silvacast.fia.database.store import STATE_EXTRAS


def zipped(name, text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(f"{name}.csv", text)
    return buffer.getvalue()


FILES = {
    f"/RI_{name}.zip": zipped(f"RI_{name}", table.write_csv()) for name, table in fiadb().items()
}
MODIFIED = "Mon, 02 Mar 2026 08:00:00 GMT"
SPECIES = "SPCD,COMMON_NAME\n129,eastern white pine\n"
FILES |= {f"/RI_{name}.zip": zipped(f"RI_{name}", "CN,STATECD\n1,44\n") for name in STATE_EXTRAS}
FILES["/REF_FOREST_TYPE.csv"] = b"VALUE,MEANING\n103,Eastern white pine\n"
FILES["/REF_SPECIES.csv"] = SPECIES.encode()


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        trees = self.path == "/RI_TREE.zip"
        fault = self.server.faults.pop(0) if trees and self.server.faults else None
        self.server.asked.append((self.path, self.headers["Range"]))
        body, status = self.server.files.get(self.path), 200
        if body is None or isinstance(fault, int):
            return self.send_error(fault or 404)
        current = MODIFIED if self.server.tag.startswith("W/") else self.server.tag
        if self.headers["Range"] and self.headers["If-Range"] == current and fault != "changed":
            body, status = body[int(self.headers["Range"][6:-1]) :], 206
        body = b"<html>Down for maintenance</html>" if fault in ("page", "untyped page") else body
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if fault == "page" else "application/zip")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", self.server.tag)
        self.send_header("Last-Modified", MODIFIED)
        self.end_headers()
        self.wfile.write(body[:100] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr("silvacast.fia.database.datamart.WAITS", (0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        server.faults, server.asked, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        server.files, server.tag = dict(FILES), '"1"'
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    "faults", [[], [503, "page"], ["cut", "cut"], ["cut", "changed"], ["untyped page"]]
)
def test_passing_faults_are_tried_again(site, cli, tmp_path, faults):
    site.faults += faults
    assert cli("download", "ri", "--to", tmp_path, "--url", site.url).code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["RI"]
    assert len(list((tmp_path / "RI").iterdir())) == len(FILES)
    assert estimate(tmp_path / "RI", estimator="ti").estimates["estimate"][0] == pytest.approx(7200)


def test_a_later_run_resumes_and_fetches_nothing_twice(site, tmp_path):
    site.faults += ["cut"] * 3 + [503] * 3
    with pytest.raises(InputError, match="tried 6 times"):
        download("RI", to=tmp_path, url=site.url)
    assert not (tmp_path / "RI").exists()
    site.asked.clear()
    download("RI", to=tmp_path, url=site.url)
    assert site.asked[0] == ("/RI_TREE.zip", "bytes=300-")
    site.asked.clear()
    download("RI", to=tmp_path, url=site.url)
    assert site.asked == []


@pytest.mark.parametrize(
    ("fault", "cause", "tries"), [("page", "web page", 3), (503, "503", 3), (404, "404", 1)]
)
def test_a_site_that_is_down_gives_the_cause_and_no_partial_table(
    site, tmp_path, fault, cause, tries
):
    site.faults += [fault] * 9
    with pytest.raises(InputError, match=f"{cause}.*by hand"):
        download("RI", to=tmp_path, url=site.url)
    assert len(site.faults) == 9 - tries
    assert not list(tmp_path.rglob("*TREE*"))


@pytest.mark.parametrize("tag", ['"1"', 'W/"1"'])
def test_tries_that_get_further_do_not_count(site, tmp_path, tag):
    site.tag = tag
    site.faults += ["cut"] * 6
    download("RI", to=tmp_path, url=site.url)
    ranges = [asked for path, asked in site.asked if path == "/RI_TREE.zip"]
    assert ranges == [None, *(f"bytes={100 * n}-" for n in range(1, 7))]


def test_missing_species_are_reported_and_later_taken_from_the_reference_zip(site, cli, tmp_path):
    del site.files["/REF_SPECIES.csv"]
    run = cli("download", "RI", "--to", tmp_path, "--url", site.url)
    assert run.code == 0
    assert "REF_SPECIES.csv: the site answered 404" in " ".join(run.err.split())
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("REF_UNIT.csv", "STATECD,VALUE\n44,1\n")
        archive.writestr("REF_SPECIES.csv", SPECIES)
    site.files["/FIADB_REFERENCE.zip"] = buffer.getvalue()
    site.asked.clear()
    download("RI", to=tmp_path, url=site.url)
    assert [path for path, _ in site.asked] == ["/REF_SPECIES.csv", "/FIADB_REFERENCE.zip"]
    assert (tmp_path / "RI/REF_SPECIES.csv").read_text() == SPECIES


def test_a_file_that_is_already_there_is_kept(site, tmp_path):
    (tmp_path / "RI").mkdir()
    (tmp_path / "RI/RI_TREE.csv").write_text("mine")
    with pytest.warns(UserWarning, match="already holds RI_TREE"):
        download("RI", to=tmp_path, url=site.url)
    assert (tmp_path / "RI/RI_TREE.csv").read_text() == "mine"
    assert len(list((tmp_path / "RI").iterdir())) == len(FILES)


def test_an_unknown_state_is_refused_before_anything_is_fetched(site, tmp_path):
    with pytest.raises(InputError, match="two-letter code"):
        download(["RI", "../XX"], to=tmp_path, url=site.url)
    assert site.asked == []


def test_a_proxy_that_cannot_be_used_is_named(tmp_path, monkeypatch):
    """The client is never made, so nothing is asked of any address."""
    monkeypatch.setitem(sys.modules, "socksio", None)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("ALL_PROXY", "socks5://127.0.0.1:9")
    with pytest.raises(InputError, match="unset ALL_PROXY"):
        download("RI", to=tmp_path, url="unused:")
