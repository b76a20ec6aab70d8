"""A real server, and a real Chromium."""

import io
import os
import shlex
import shutil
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


def make_report(page):
    page.get_by_role("button", name="Make the report").press("Enter")
    page.locator("#result:visible, .error:visible").first.wait_for()
    assert page.locator(".error:visible").all_inner_texts() == []


def workbook(page):
    """Its main table, without the units in its headers."""
    make_report(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the workbook").click()
    content = io.BytesIO(Path(download.value.path()).read_bytes())
    table = pl.read_excel(content, sheet_id=2, infer_schema_length=None)
    return table.rename(lambda name: name.partition(" (")[0])


def csv(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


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
        ("growth", "Future yield", {"source": "fit"}, {"harvest_dbh": "40"}),
    ],
)
def test_from_upload_to_workbook_with_the_command_s_numbers(
    page, cli, tmp_path, monkeypatch, job, verb, files, values
):
    examples.write(tmp_path)
    shutil.copy(
        Path(__file__).parents[1] / "fixtures/simulated-2.fit", tmp_path / "simulated_fit.fit"
    )
    page.goto("/")
    page.locator(f"a[href='/jobs/{job}']").click()
    if verb:
        page.get_by_label(verb).check()
    for name, file in files.items():
        page.set_input_files(f"#field-{name}", next(tmp_path.glob(f"simulated_{file}.*")))
    for name, value in values.items():
        (page.select_option if name == "measure" else page.fill)(f"#field-{name}", value)
    found = workbook(page)
    assert "Simulated data" in page.frame_locator("iframe").locator("header").inner_text()
    monkeypatch.chdir(tmp_path)
    expected = cli(*shlex.split(page.inner_text("#command"))[1:-2], "--format", "csv").table
    expected = expected.drop(pl.col(pl.String))
    assert_frame_equal(found.select(expected.columns), expected, check_dtypes=False, rel_tol=1e-12)


def test_fiadb_as_many_files_fills_the_lists(page, tmp_path):
    page.goto("/jobs/annual")
    page.set_input_files("#field-source", list(save(fiadb(), tmp_path).iterdir()))
    assert workbook(page)["estimate"][0] == pytest.approx(7200)
    page.select_option("#field-measure", label=["Trees", "Basal area (square feet)"])
    page.select_option("#field-by", label="Species")
    page.locator("#field-species option").first.click()
    assert workbook(page)["variable"].unique().sort().to_list() == ["Basal area", "Trees"]
    assert "--measure trees --measure basal-area --species" in page.inner_text("#command")


def test_a_reload_or_back_keeps_the_form_the_run_and_the_report(page):
    page.goto("/jobs/stand")
    page.set_input_files("#field-source", csv("a.csv", "dbh,trees,live,kind\n6,9,5,x\n8,9,7,x\n"))
    page.select_option("#role-trees", "live")
    page.fill("#field-area", "80")
    page.get_by_text("More options").click()
    page.select_option("#field-by", "kind")
    with page.expect_response("**/api/runs/*"):
        page.get_by_role("button", name="Make the report").click()
    for leave in (page.reload, page.reload, lambda: (page.goto("/"), page.go_back())):
        leave()  # at first the run is under way, and then it is done
        assert "960 trees" in page.frame_locator("iframe").locator(".finding").inner_text()
        kept = [page.input_value(name) for name in ("#field-area", "#role-trees", "#field-by")]
        assert (kept, page.locator(".chosen").first.inner_text()) == (
            ["80", "live", "kind"],
            "a.csv",
        )

    page.fill("#field-area", "nonsense")
    assert (page.is_visible("#result"), page.inner_text("#stage")) == (False, "")
    page.get_by_role("button", name="Make the report").click()
    page.locator("#field-area-error:visible").wait_for()
    page.fill("#field-area", "8")
    assert (page.locator(".error:visible").count(), page.inner_text("#stage")) == (0, "")


def test_one_s_own_file_clears_the_example_but_not_what_one_typed(page):
    page.goto("/jobs/stand")
    page.get_by_label("Its tax basis").check()
    page.get_by_role("button", name="Use a simulated example").click()
    page.get_by_text("simulated_prices.csv").wait_for()
    page.fill("#field-years", "12")
    page.set_input_files("#field-source", csv("mine.csv", "dbh,trees\n6,9\n"))
    page.get_by_text("mine.csv").wait_for()
    values = page.evaluate("Object.fromEntries(new FormData(document.querySelector('form')))")
    assert {name for name, value in values.items() if value} == {"verb", "source", "years"}


def test_a_wide_file_s_preview_shows_its_years(page):
    page.goto("/jobs/growth")
    page.set_input_files("#field-source", csv("wide.csv", "tree,Fall'15,Fall'10\n1,12,11\n"))
    assert "2010 and 2015" in page.locator("#columns:visible .about").inner_text()
    assert (page.locator("#role-year").count(), page.input_value("#role-tree")) == (0, "tree")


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


def test_the_form_can_be_cleared(page):
    page.goto("/jobs/stand")
    page.fill("#field-area", "80")
    with page.expect_navigation():
        page.get_by_role("button", name="Clear the form").click()
    assert page.input_value("#field-area") == ""
