import hashlib
import json
import subprocess
import sys

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from simulated_inputs import plots

from silvacast.annual import estimate

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.fixture
def file(tmp_path):
    plots().write_csv(tmp_path / "plots.csv")
    return tmp_path / "plots.csv"


def test_every_format_and_file_holds_the_library_s_numbers(cli, file, tmp_path):
    expected, out = estimate(file).estimates, tmp_path / "out"
    assert expected.columns == ["estimator", "variable", "year", "estimate", "se", "lower", "upper"]
    assert_frame_equal(cli("annual", file, "--format", "csv", "--out", out).table, expected)
    assert_frame_equal(
        pl.DataFrame(json.loads(cli("annual", file, "--format", "json").out)), expected
    )
    headings = cli("annual", file, "--table", "estimates").out.partition("\n")[0]
    assert headings.replace("standard error", "se").split()[:7] == expected.columns
    assert_frame_equal(pl.read_csv(out / "estimates.csv"), expected)
    header, *rows = openpyxl.load_workbook(out / "results.xlsx")["estimates"].values
    sheet = pl.DataFrame(rows, header, orient="row").rename({"standard error": "se"})
    assert_frame_equal(sheet.drop("estimator", "unit"), expected.drop("estimator"))
    run = json.loads((out / "run.json").read_text())
    assert (run["format_version"], run["seed"], run["options"]["model"]) == (1, 1, "trend")
    assert run["inputs"][0]["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
    page = (out / "report.html").read_text()
    assert "In 2015 &#39;stock&#39; was" in page
    assert "http" not in page.replace("http-equiv", "")


def test_bad_input_exits_2_and_leaves_earlier_output_whole(cli, file, tmp_path):
    cli("annual", file, "--estimator", "ti", "--out", tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    done = cli("annual", file, "--where", "year > 3000", "--out", tmp_path / "out")
    assert (done.code, done.out) == (2, "")
    assert "matches no row of plots.csv" in done.err
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def test_a_new_run_removes_the_earlier_run_s_other_tables(cli, file, tmp_path):
    cli("annual", file, "--out", tmp_path)
    assert (tmp_path / "changes.csv").exists()
    cli("annual", file, "--estimator", "ti", "--out", tmp_path)
    assert not (tmp_path / "changes.csv").exists()
    assert file.exists()


def test_the_demo_is_labelled_and_its_intervals_hold_the_truth(cli, tmp_path):
    done = cli("demo", "--out", tmp_path, "--format", "csv")
    rows = done.table.filter(estimator="smoothed").join(
        pl.read_csv(tmp_path / "truth.csv"), on=["variable", "year"]
    )
    assert rows.height == 72
    assert rows.select(pl.col("truth").is_between("lower", "upper").mean()).item() > 0.85
    assert "simulated" in done.err
    assert "Known truth (simulated)" in (tmp_path / "report.html").read_text()


def test_help_imports_nothing_heavy():
    code = (
        "import sys, silvacast.cli; print({'numpy', 'polars', 'numba', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
