"""Against a local server that fails in the usual ways."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from simulated_inputs import fiadb

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.fia import download


def zipped(name, text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(f"{name}.csv", text)
    return buffer.getvalue()


FILES = {
    f"/RI_{name}.zip": zipped(f"RI_{name}", table.write_csv()) for name, table in fiadb().items()
}


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        trees = self.path == "/RI_TREE.zip"
        fault = self.server.faults.pop(0) if trees and self.server.faults else None
        self.server.asked.append((self.path, self.headers["Range"]))
        body, status = FILES.get(self.path), 200
        if body is None or isinstance(fault, int):
            return self.send_error(fault or 404)
        if self.headers["Range"] and self.headers["If-Range"] == '"1"' and fault != "changed":
            body, status = body[int(self.headers["Range"][6:-1]) :], 206
        body = b"<html>Down for maintenance</html>" if fault in ("page", "untyped page") else body
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if fault == "page" else "application/zip")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", '"1"')
        self.end_headers()
        self.wfile.write(body[:100] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr("silvacast.fia.datamart.WAITS", (0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        server.faults, server.asked, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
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
    site.faults += ["cut"] * 3
    with pytest.raises(InputError, match="tried 3 times"):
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


def test_an_unknown_state_is_refused_before_anything_is_fetched(site, tmp_path):
    with pytest.raises(InputError, match="two-letter code"):
        download(["RI", "../XX"], to=tmp_path, url=site.url)
    assert site.asked == []
