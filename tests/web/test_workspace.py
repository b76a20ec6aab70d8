"""The routes, the check and the workspace, without a browser."""

import json
import shutil
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from silvacast import InputError, examples
from silvacast.web import runs
from silvacast.web.app import create_app
from silvacast.web.checks import problem
from silvacast.web.workspace import Workspace

FIXTURES = Path(__file__).parents[1] / "fixtures"
TABLE = b"dbh,trees\n6,9\n"


@contextmanager
def opened(folder):
    with TestClient(create_app(1, folder), base_url="http://127.0.0.1:1") as client:
        yield client


@pytest.fixture
def client(tmp_path):
    with opened(tmp_path / "workspace") as client:
        yield client


def upload(client, content=TABLE, name="a.csv", **more):
    return client.post("/api/files", params={"name": name, **more}, content=content).json()["key"]


def start(client, job, **values):
    return client.post(f"/api/jobs/{job}/runs", json=values).json()["key"]


def check(client, job, **values):
    return client.post(f"/api/jobs/{job}/checks", json=values).json()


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
    key = upload(client, name="../../a.csv")
    for job, values in (
        ("stand", {"source": __file__}),
        ("stand", {"source": key, "prices": __file__}),
        ("annual", {"source": key, "model": __file__}),
    ):
        assert client.post(f"/api/jobs/{job}/runs", json=values).status_code == 400
    started = client.post("/api/jobs/growth/runs", json={"source": key, "save": "x.fit"}).json()
    assert started["command"] == "silvacast growth fit _.._a.csv --out results"
    assert client.post("/api/jobs/stand/runs", json={"by": "x" * 200_000}).status_code == 413


def test_no_name_or_address_reaches_outside_its_folder(client, tmp_path):
    for name in ("../../../a.csv", "/a.csv", "..\\..\\a.csv", "..", "nul", "é" * 300):
        key = upload(client, name=name, beside="../..")
        assert [file.read_bytes() for file in tmp_path.glob(f"workspace/files/{key}/*")] == [TABLE]
    before = sorted(tmp_path.rglob("*"))
    for name in ("%2E%2E", "..%2Ffiles", f"..%2Ffiles%2F{key}"):
        client.delete(f"/api/files/{name}")
        assert client.delete(f"/api/runs/{name}?files=true").status_code == 404
        assert client.get(f"/runs/{name}/all.zip").status_code == 404
    assert sorted(tmp_path.rglob("*")) == before
    assert [each.name for each in tmp_path.iterdir()] == ["workspace"]


@pytest.mark.parametrize("limit", ["MOST_UPLOAD_BYTES", "MOST_STORED_BYTES"])
def test_uploads_are_limited_and_a_refused_one_leaves_nothing(client, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"silvacast.web.workspace.{limit}", 10)
    sent = [client.post("/api/files?name=a", content=b"x" * n).status_code for n in (11, 10)]
    assert sent == [400, 200]
    assert len(list(tmp_path.glob("workspace/files/*"))) == 1


def test_deleting_a_run_removes_only_the_files_that_no_other_uses(client, tmp_path):
    shared, prices = upload(client), upload(client, b"price\n300\n", "prices.csv")
    first = start(client, "stand", source=shared, prices=prices)
    second = start(client, "stand", source=shared)

    def stored():
        return {folder.name for folder in tmp_path.glob("workspace/*/*")}

    client.delete(f"/api/files/{prices}")
    assert stored() == {shared, prices, first, second}
    client.delete(f"/api/runs/{first}?files=true")
    assert stored() == {shared, second}
    client.delete(f"/api/runs/{second}?files=true")
    assert stored() == set()


def test_a_run_that_the_server_s_end_cut_off_says_so(tmp_path):
    with opened(tmp_path) as client:
        key = start(client, "stand", source=upload(client))
    with opened(tmp_path) as client:
        assert client.get(f"/api/runs/{key}").json()["words"] == "Cut off"


def test_a_format_1_workspace_opens_whole_and_runs_again(tmp_path):
    shutil.copytree(FIXTURES / "workspace-1", tmp_path, dirs_exist_ok=True)
    (key, asked), *_ = Workspace(tmp_path).requests().items()
    with opened(tmp_path) as client:
        assert "simulated_table.csv" in client.get("/").text
        assert "960 trees" in client.get(f"/api/runs/{key}").json()["finding"]  # 12 on 80 acres
        for name in ("", "/report.html", "/results.xlsx", "/run.json", "/all.zip"):
            assert client.get(f"/runs/{key}{name}").status_code == 200
        again = start(client, asked.job, **asked.values)
        while (status := client.get(f"/api/runs/{again}").json())["state"] == "running":
            time.sleep(0.1)
        assert "960 trees" in status["finding"]


def test_a_later_workspace_is_left_alone(tmp_path):
    (tmp_path / "workspace.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="from a later silvacast"):
        Workspace(tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_fit_is_reused_only_for_the_same_file_and_settings(tmp_path):
    (source := tmp_path / "trees.csv").write_text("tree,year,dbh\n")

    def given(run, **options):
        (folder := tmp_path / run).mkdir()
        return runs._with_saved_fit({"source": source, **options}, folder)

    given("first", units="cm")["save"].write_text("a fit")
    reused = given("second", units="cm", harvest_dbh=40)
    assert (reused["source"].read_text(), reused["harvest_dbh"]) == ("a fit", 40)
    assert given("other units", units="mm")["source"] == source
    source.write_text("tree,year,dbh,species\n")
    assert given("other trees", units="cm")["source"] == source


def test_the_lists_offer_only_what_works(client):
    plots = examples.tables()["plots"].with_columns(notes=None).write_csv().encode()
    lists = check(client, "annual", source=upload(client, plots))["lists"]
    offered = {name for option in ("measure", "by") for name, _ in lists[option]}
    assert "damaged" in offered
    assert not offered & {"plot", "year", "notes"}


def test_the_check_shows_how_a_wide_file_was_read(client):
    wide = b"tree,Fall'15,Fall'10\n1,12,11\n2,14,12\n3,20,19\n"
    source = check(client, "growth", source=upload(client, wide), units="cm")["files"]["source"]
    assert [each["words"] for each in source["columns"]] == ["tree", "dbh of 2015", "dbh of 2010"]


def test_a_lost_file_is_named_at_its_own_field(client):
    assert check(client, "stand", source=upload(client), prices="0" * 32)["lost"] == ["prices"]


def test_the_released_columns_route_still_guesses_the_roles(client):
    guess = client.post("/api/jobs/stand/columns", json={"source": upload(client)}).json()
    assert (guess["roles"]["dbh"], guess["rows"]) == ("dbh", [["6", "9"]])


def test_a_wide_file_s_visits_are_not_offered_as_groups_even_before_its_unit_is_known(client):
    rows = "".join(f"{n},{'xy'[n % 2]},12,{'AD'[n % 2]},13,A\n" for n in range(8))
    wide = "tree,site,DBH_2010,Status_2010,DBH_2015,Status_2015\n" + rows
    checked = check(client, "growth", source=upload(client, wide.encode()))
    assert checked["lists"]["by"] == [["site", "site"]]
    assert checked["files"]["source"]["columns"][2]["words"] == "visit of 2010"


def test_a_message_names_a_choice_as_the_page_s_list_does(tmp_path):
    error = InputError("Give `by FORTYPGRPCD`, or use `command annual`.")
    assert problem(error, {}, Workspace(tmp_path))["message"] == (
        "Give “Group by: Forest type group”, or use “Each year's figures”."
    )
