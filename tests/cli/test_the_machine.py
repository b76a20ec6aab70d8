"""Interruptions, rival runs and early refusals."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from silvacast import InputError, examples, growth, report, stand
from silvacast.tables.writing.folders import own_files

INTERRUPTED_IMPORT = """
import signal, sys
class Slow:
    def find_spec(self, name, *_):
        if name == "typer":
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Slow())
from silvacast.__main__ import main
main()
"""


def test_ctrl_c_during_start_up_ends_cleanly():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_IMPORT], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_runs_into_one_folder_leave_one_whole_run(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: time.sleep(0.02))
    cruise = pl.DataFrame({"plot": [1, 2], "dbh": [12, 14]})
    results = [stand.table(cruise, baf=10), stand.table(cruise.drop("plot"))] * 2
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda result: report.write(result, tmp_path), results))
    listed = {"run.json", *json.loads((tmp_path / "run.json").read_text())["files"]}
    assert own_files(tmp_path) == listed == {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("table", ["ratez", "projection"])
def test_a_table_that_the_verb_never_makes_is_refused_before_the_file_is_opened(cli, table):
    assert f"--table '{table}' is unknown" in cli("growth", "fit", "no.csv", "--table", table).err


def test_a_year_that_is_too_early_is_refused_before_the_fit(monkeypatch):
    monkeypatch.delattr("silvacast.growth.analysis.fit_default")
    with pytest.raises(InputError, match="not after the last census"):
        growth.project(examples.tables()["diameters"], to_year=2020)
