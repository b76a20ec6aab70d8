"""Users' text stays text, and nothing that they have is lost."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from simulated_inputs import plots

from silvacast import InputError, annual, report, stand
from silvacast.tables.writing.folders import write_files

NASTY = [
    "<script>alert(1)</script>",
    "=HYPERLINK(1)",
    "{=1+1}",
    "@SUM(1)",
    "../../x",
    "$\\frac{$",
    "'; DROP TABLE x; --",
    "\x1b[2J",
]


def test_names_stay_text_everywhere(cli, tmp_path):
    table = pl.DataFrame(
        {"<b>lot": NASTY * 2, "species": NASTY * 2, "dbh": [6] * 8 + [8] * 8, "trees": 5}
    )
    table.write_csv(file := tmp_path / "<i>.csv")
    done = cli("stand", "table", file, "--by", "<b>lot", "--out", tmp_path / "out")
    assert done.code == 0
    assert "\x1b" not in done.out + done.err
    page = (tmp_path / "out/report.html").read_text()
    assert not any(markup in page for markup in ("<script", "<b>", "<i>"))
    assert "&lt;script&gt;" in page
    book = openpyxl.load_workbook(tmp_path / "out/results.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert {"=HYPERLINK(1)", "{=1+1}"} <= {cell.value for cell in cells}
    assert {"'=HYPERLINK(1)", "'@SUM(1)"} <= set(
        pl.read_csv(tmp_path / "out/stand_table.csv")["species"]
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["<i>.csv", "out"]


@pytest.mark.parametrize("name", [*NASTY[:-1], "^.*$", "*"])
def test_a_variable_may_have_any_name(tmp_path, name):
    result = annual.estimate(plots(years=2).rename({"stock": f"{name}"}), estimator="ti")
    assert result.estimates["variable"].to_list() == [name] * 2
    assert "<script" not in report.write(result, tmp_path).read_text()


@pytest.mark.parametrize(
    "sql",
    [
        "1=1; DROP TABLE x",
        "plot IN (SELECT * FROM read_csv('x'))",
        "stock > avg(stock)",
        "stock -- x",
        "stock",
        "stock > 'a'",
    ],
)
def test_where_can_only_filter_rows(sql):
    with pytest.raises(InputError, match="`where`"):
        annual.estimate(plots(), where=sql)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_output_whole(tmp_path, monkeypatch, failure):
    write_files(tmp_path, {"a": b"old", "b": b"old"}, [])
    calls = iter([None, failure])

    def fsync(_):
        if error := next(calls):
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files(tmp_path, {"a": b"new", "b": b"new"}, [])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old", b"old"]


def test_ctrl_c_while_files_take_their_names_waits_for_them_all(tmp_path, monkeypatch):
    rename = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *both: (signal.raise_signal(signal.SIGINT), rename(*both))
    )
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, {"a": b"new", "b": b"new"}, [])
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


def test_a_killed_process_leaves_earlier_output_whole(tmp_path):
    write_files(tmp_path, {"a": b"old"}, [])
    code = (
        "import os, sys, pathlib; from silvacast.tables.writing.folders import write_files; "
        "os.fsync = lambda _: os._exit(9); write_files(pathlib.Path(sys.argv[1]), {'a': b'new'}, "
        "[])"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == 9
    assert contents(tmp_path) == {"a": b"old"}


def test_an_input_is_never_overwritten(tmp_path):
    (file := tmp_path / "stand_table.csv").write_text("dbh,trees\n6,1\n8,2\n")
    with pytest.raises(InputError, match="is an input of this run"):
        report.write(stand.table(file), tmp_path)
    assert list(contents(tmp_path)) == ["stand_table.csv"]


def test_a_closed_pipe_ends_quietly():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run(
        [sys.executable, "-m", "silvacast", "model"], stdout=write, stderr=subprocess.PIPE
    )
    os.close(write)
    assert (done.returncode, done.stderr) == (0, b"")
