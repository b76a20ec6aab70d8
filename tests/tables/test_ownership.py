"""Only files that an earlier run is known to have written are replaced or removed."""

import json
import os
import shutil
from pathlib import Path

import polars as pl
import pytest

from silvacast import InputError, growth, report, stand
from silvacast.tables.writing.folders import own_files

FIXTURES = Path(__file__).parents[1] / "fixtures"
TABLE = pl.DataFrame({"dbh": [10, 12, 14], "trees": [30, 20, 10]})
CORES = pl.DataFrame({"dbh": [10, 11, 12, 13, 14], "growth": [1.0, 1.2, 1.1, 1.3, 1.2]})


@pytest.fixture(scope="module")
def past():
    """It has cores.csv and growth.csv, which `present` has not."""
    return stand.back(TABLE, cores=CORES, years=10)


@pytest.fixture(scope="module")
def present():
    return stand.table(TABLE)


@pytest.fixture(scope="module")
def written(past, tmp_path_factory):
    return report.write(past, tmp_path_factory.mktemp("written")).parent


@pytest.fixture
def earlier(written, tmp_path):
    return shutil.copytree(written, tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["cores.csv", "results.xlsx"])
def test_a_user_s_file_is_named_and_nothing_is_written(past, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} would be replaced"):
        report.write(past, tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_later_run_removes_the_earlier_one_s_tables_but_none_that_the_user_changed_or_added(
    present, earlier
):
    assert (earlier / "growth.csv").exists()
    for name in ("cores.csv", "notes.csv"):
        (earlier / name).write_text("mine")
    report.write(present, earlier)
    found = contents(earlier)
    assert "growth.csv" not in found
    assert found["cores.csv"] == found["notes.csv"] == b"mine"
    assert json.loads(found["run.json"])["command"] == "stand table"


def test_a_table_that_the_user_changed_is_not_replaced(present, earlier):
    with (earlier / "totals.csv").open("a") as file:
        file.write("my own sum\n")
    before = contents(earlier)
    with pytest.raises(InputError, match=r"totals\.csv would be replaced"):
        report.write(present, earlier)
    assert contents(earlier) == before


def test_a_first_release_s_folder_has_no_checksums_and_goes_by_dates(tmp_path):
    shutil.copy(FIXTURES / "run-1.json", run := tmp_path / "run.json")
    for name, seconds_later in (("parameters.csv", -1), ("draws.csv", 600), ("mine.csv", -1)):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (run.stat().st_mtime + seconds_later,) * 2)
    assert own_files(tmp_path) == {"run.json", "parameters.csv"}


@pytest.mark.parametrize("record", ['{"files": ["cores.csv"]}', "[]", "3", "{"])
def test_another_program_s_run_json_claims_nothing(tmp_path, record):
    (tmp_path / "cores.csv").touch()
    (tmp_path / "run.json").write_text(record)
    assert own_files(tmp_path) == set()


def test_a_fit_is_saved_over_a_fit_but_over_no_other_file(tmp_path):
    (mine := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt would be replaced.*`save`"):
        growth.fit(FIXTURES / "simulated-1.fit", save=mine)
    assert mine.read_text() == "mine"
    older = shutil.copy(FIXTURES / "simulated-1.fit", tmp_path / "older.fit")
    growth.fit(FIXTURES / "simulated-2.fit", save=older)
    assert "simulated_plots.csv" in growth.load(older).run.warnings[0]  # the second fit's source
