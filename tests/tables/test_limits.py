"""Input past each limit is refused by a real process, under a cap on memory and time."""

import gzip
import subprocess
import sys
import zipfile

import polars as pl
import pytest
import xlsxwriter

from silvacast.core.limits import LIMITS

resource = pytest.importorskip("resource", reason="needs POSIX resource limits")
MEMORY, SECONDS = 3 << 30, 60


def table(path, rows, **columns):
    pl.select(**{name: make(pl.int_range(rows)) for name, make in columns.items()}).write_csv(path)


def claiming(path, size, *names):
    """A small zip whose directory says that it unpacks to `size` bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            archive.writestr(name, "x")
        archive.infolist()[-1].file_size = size


def past(limit, file):
    """Writes `file` just past a limit, and returns the command that reads it."""
    size = LIMITS[limit] + 1
    match limit:
        case "bytes in a table":
            file.write_bytes(gzip.compress(b"0" * 10_000_000) * (size // 10_000_000 + 1))
        case "bytes in an unpacked workbook":
            claiming(file, size, "xl/workbook.xml")
        case "bytes in an unpacked FIADB zip":
            claiming(file.with_suffix(".zip"), size, "RI_TREE.csv")
            return ["annual", file.with_suffix(".zip")]
        case "bytes in a saved fit":
            claiming(file, size, "silvacast-fit.json")
            return ["growth", "fit", file]
        case "bytes in a model file":
            file.write_text("#" * size)
            return ["annual", file, "--model", file]
        case "classes, years in classes, flows and sums":
            file.write_text("version = 1\n" + "".join(f"[classes.c{k}]\n" for k in range(size)))
            return ["annual", file, "--model", file]
        case "parameter sets in a grid":
            return ["annual", file, "--grid", "c1=0:9:0.0000001"]
        case "cells":
            with xlsxwriter.Workbook(file) as book:
                sheet = book.add_worksheet()
                sheet.write(0, 0, "dbh")
                sheet.write(1_000_000, 16_000, 1)
        case "columns":
            file.write_text(("," * size + "x\n") * 3)
        case "diameter classes":
            file.write_text("dbh\n1\n90\n")
            return ["stand", "table", file, "--class-width", 0.1]
        case "trees in a stand":
            table(file, size, dbh=lambda k: 5 + k % 20)
        case "groups":
            table(file, size, plot=lambda k: k, year=lambda k: 2000 + 0 * k, x=lambda k: k)
            return ["annual", file, "--by", "plot"]
        case "variables":
            table(
                file,
                3,
                plot=lambda k: k,
                year=lambda k: 2000 + 0 * k,
                **{f"v{n}": lambda k: k for n in range(size)},
            )
            return ["annual", file]
        case "years":
            file.write_text("year,estimate,se\n1600,1,1\n2400,1,1\n")
            return ["annual", file]
        case "visits in a fit":
            table(
                file,
                size,
                tree=lambda k: k // 5,
                year=lambda k: 2000 + k % 5,
                dbh_cm=lambda k: 9 + k % 5,
            )
            return ["growth", "fit", file]
        case "tree-years":
            table(
                file,
                330_000,
                tree=lambda k: k // 3,
                year=lambda k: 2000 + k % 3,
                dbh_cm=lambda k: 9 + k % 3,
            )
            return ["growth", "trees", file, "--to-year", 2200]
    return ["stand", "table", file]


@pytest.mark.parametrize("limit", LIMITS)
def test_past_a_limit_is_refused_quickly(tmp_path, limit):
    command = [sys.executable, "-m", "silvacast", *map(str, past(limit, tmp_path / "big.dat"))]

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))

    done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS, preexec_fn=cap)
    assert done.returncode == 2, done.stderr
    assert f"{limit}, and the limit is {LIMITS[limit]:,}" in done.stderr
