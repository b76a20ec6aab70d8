"""A real server, and a real Chromium."""

import io
import os
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from simulated_inputs import fiadb, save

from silvacast import examples


@contextmanager
def serving(temporary):
    command = [sys.executable, "-m", "silvacast", "serve", "--port", "0", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            with httpx.Client(
                base_url=process.stderr.readline().split()[1], trust_env=False, timeout=60
            ) as client:
                assert client.get("/").status_code == 200
                yield client, process
        finally:
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=30)[1]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server")) as (client, _):
        yield client


@pytest.fixture
def page(client, chromium):
    page = chromium.new_page(base_url=str(client.base_url))
    page.set_default_timeout(180_000)  # a first run compiles
    problems = []
    page.on("pageerror", lambda error: problems.append(error))
    page.on(
        "request",
        lambda request: (
            request.url.startswith((str(client.base_url), "data:")) or problems.append(request.url)
        ),
    )
    yield page
    page.close()
    assert problems == []


def workbook(page):
    page.get_by_role("button", name="Make the report").press("Enter")
    page.locator("#result:visible, .error:visible").first.wait_for()
    assert page.locator(".error:visible").all_inner_texts() == []
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the workbook").click()
    return pl.read_excel(
        io.BytesIO(Path(download.value.path()).read_bytes()), infer_schema_length=None
    )


@pytest.mark.parametrize(
    ("job", "verb", "files", "values"),
    [
        ("annual", None, {"source": "plots"}, {"area": "20000000", "measure": "damaged"}),
        (
            "stand",
            "The stand as it was",
            {"source": "cruise", "cores": "cores"},
            {"years": "10", "mortality": "0.01"},
        ),
        ("growth", "Future yield", {"source": "diameters"}, {"harvest_dbh": "40"}),
    ],
)
def test_from_upload_to_workbook_with_the_command_s_numbers(
    page, cli, tmp_path, monkeypatch, job, verb, files, values
):
    examples.write(tmp_path)
    page.goto("/")
    page.locator(f"a[href='/jobs/{job}']").click()
    if verb:
        page.get_by_label(verb).check()
    for name, file in files.items():
        page.set_input_files(f"#field-{name}", tmp_path / f"simulated_{file}.csv")
    for name, value in values.items():
        page.fill(f"#field-{name}", value)
    found = workbook(page)
    assert "Simulated data" in page.frame_locator("iframe").locator("header").inner_text()
    monkeypatch.chdir(tmp_path)
    expected = cli(*shlex.split(page.inner_text("#command"))[1:-2], "--format", "csv").table
    assert_frame_equal(found, expected, check_dtypes=False, rel_tol=1e-12)


def test_fiadb_as_many_files(page, tmp_path):
    page.goto("/jobs/annual")
    page.set_input_files("#field-source", list(save(fiadb(), tmp_path).iterdir()))
    assert workbook(page)["estimate"][0] == pytest.approx(7200)


def test_a_pasted_table_and_a_corrected_column(page):
    page.goto("/jobs/stand")
    page.get_by_text("Or type or paste").click()
    page.fill("#typed", "dbh\ttrees\tlive\n6\t9\t5\n8\t9\t7\n")
    page.locator("#typed").blur()
    assert page.locator("#role-trees").input_value() == "trees"
    page.select_option("#role-trees", "live")
    assert workbook(page)["trees"].to_list() == [5, 7]


def test_an_error_stands_beside_its_field_and_keeps_what_was_entered(page):
    page.goto("/jobs/stand")
    page.fill("#field-area", "80")
    page.set_input_files(
        "#field-source", {"name": "photo.csv", "mimeType": "text/csv", "buffer": b"\x00\x01\x02"}
    )
    assert "photo.csv is not a table" in page.locator("#field-source-error:visible").inner_text()
    page.set_input_files(
        "#field-source",
        {"name": "a.csv", "mimeType": "text/csv", "buffer": b"plot,dbh\n1,6\n2,8\n"},
    )
    page.get_by_role("button", name="Make the report").click()
    assert "Give “Plot size”" in page.locator("#field-plot_size-error:visible").inner_text()
    assert page.input_value("#field-area") == "80"


def test_markup_in_names_stays_text(page):
    markup = "<img src=x onerror=alert(1)>"
    page.goto("/jobs/stand")
    table = f"dbh,trees,species,{markup}\n6,1,{markup},1\n8,2,oak,1\n".encode()
    page.set_input_files(
        "#field-source", {"name": f"{markup}.csv", "mimeType": "text/csv", "buffer": table}
    )
    assert markup in workbook(page)["species"]
    assert markup in page.inner_text("#columns")
    assert markup in page.frame_locator("iframe").locator("main").inner_text()
    assert [frame.locator("img[src=x]").count() for frame in page.frames] == [0, 0]


def test_the_example_can_be_cancelled_and_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto("/jobs/growth")
    page.get_by_role("button", name="Use a simulated example").click()
    with page.expect_response("**/api/runs/*") as polled:
        page.get_by_role("button", name="Make the report").click()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("button", name="Cancel").click()
    page.get_by_text("Cancelled.").wait_for()
    assert page.request.get(polled.value.url).status == 404


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_hosts_and_origins_are_refused(client, headers):
    assert client.post("/api/files?name=a.csv", content=b"x", headers=headers).status_code == 403


def test_it_reads_only_what_it_was_given(client):
    key = client.post("/api/files", params={"name": "../../a.csv"}, content=b"dbh\n6\n").json()[
        "key"
    ]
    for job, values in (
        ("stand", {"source": __file__}),
        ("stand", {"source": key, "prices": __file__}),
        ("annual", {"source": key, "model": __file__}),
    ):
        assert client.post(f"/api/jobs/{job}/runs", json=values).status_code == 400
    started = client.post("/api/jobs/growth/runs", json={"source": key, "save": "x.fit"}).json()
    assert started["command"] == "silvacast growth fit _.._a.csv --out results"
    assert client.post("/api/jobs/stand/runs", json={"by": "x" * 200_000}).status_code == 413


def test_uploads_are_limited(monkeypatch):
    from fastapi.testclient import TestClient

    from silvacast.web.app import create_app

    monkeypatch.setattr("silvacast.web.workspace.MOST_UPLOAD_BYTES", 10)
    with TestClient(create_app(1), base_url="http://127.0.0.1:1") as client:
        assert [
            client.post("/api/files?name=a", content=b"x" * n).status_code for n in (10, 11)
        ] == [200, 400]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_listens_on_loopback_and_removes_its_files(tmp_path, stop):
    with serving(tmp_path) as (client, process):
        assert client.base_url.host == "127.0.0.1"
        client.post("/api/files?name=a.csv", content=b"dbh\n6\n")
        assert list(tmp_path.rglob("a.csv"))
        process.send_signal(stop)
        process.wait(30)
    assert list(tmp_path.iterdir()) == []
