"""Everything that `out` writes: the report, the workbook, the tables and the record of the run."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.core.record import Run
from silvacast.core.results import Result
from silvacast.report.jobs import report_of
from silvacast.report.page import Page, options_given, render, worded
from silvacast.report.words import Words
from silvacast.tables.writing.folders import (
    RUN_FILE,
    check_folder,
    check_inputs,
    holding,
    own_files,
    write_files,
)
from silvacast.tables.writing.formats import to_csv, to_workbook


def write(result: Result, out: str | PathLike[str]) -> Path:
    """Writes report.html, results.xlsx, each table as CSV and run.json; returns the report's path.

    A failure leaves earlier output whole. Tables of an earlier run in the folder are removed. Any
    other file, or one that has been changed since, is never replaced or removed.
    """
    folder, run = Path(out), result.run
    job, named = report_of(result), result.for_people()
    page, words = job.page(named), Words(named)
    tables = result.tables
    if run.left_out:
        rows = [(file, reason, row) for file, reason, numbers in run.left_out for row in numbers]
        tables["left_out"] = pl.DataFrame(rows, ["file", "reason", "row"], orient="row")
    files = {f"{name}.csv": to_csv(table).encode() for name, table in tables.items()}
    files |= {name: text().encode(errors="replace") for name, text in page.files.items()}
    sheets = {"about": _about(page, run, words)} | tables | job.readable_tables(named)
    if run.left_out:
        sheets["left_out"] = tables["left_out"].with_columns(reason="Rows " + pl.col("reason"))
    files["results.xlsx"] = to_workbook({name: words.table(rows) for name, rows in sheets.items()})
    files["report.html"] = render(page, run, words).encode(errors="replace")
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    record = run.to_dict() | {"files": list(files), "checksums": checksums}
    files[RUN_FILE] = (json.dumps(record, indent=1) + "\n").encode()
    check_inputs(folder, files, run.inputs)
    with suppress(OSError):  # the check says why
        folder.mkdir(parents=True, exist_ok=True)
    with holding(folder):
        replaceable = own_files(folder)
        check_folder(folder, files, replaceable, "out")
        write_files(folder, files, run.inputs, replaceable)
    return folder / "report.html"


def _about(page: Page, run: Run, words: Words) -> pl.DataFrame:
    """The workbook's first sheet: the report's text, by topic."""
    title = f"{page.title} (simulated data)" if run.simulated else page.title
    rows = [("title", title), ("finding", page.finding)]
    rows += [("warning", words.remark(text)) for text in run.warnings]
    rows += [("figures", "They are on the other sheets.")]
    rows += [(section.title, text) for section in page.sections for text in section.text]
    rows += [("note", words.remark(text)) for text in run.notes]
    rows += [*options_given(run).items(), *(("input", path.name) for path in run.inputs)]
    plain = [(topic, worded(text, run).encode(errors="replace").decode()) for topic, text in rows]
    return pl.DataFrame(plain, ["topic", "text"], orient="row")
