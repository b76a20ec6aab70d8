"""Results to stdout and to a folder; remarks and progress to stderr.

Whatever loads polars is imported where it is used, so that --help stays quick.
"""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from typing import TYPE_CHECKING

from silvacast.core.errors import InputError, listing
from silvacast.core.messages import in_terminal, spell
from silvacast.core.results import Result

if TYPE_CHECKING:
    from silvacast.core.record import Progress

QUIET_SECONDS = 5  # between progress lines, where stderr is a file
WIDEST = 100


def show(result: Result, table: str | None, form: str, out: str | PathLike[str] | None) -> None:
    """Prints the finding or one `table`, and then the remarks. With `out`, writes the report."""
    from silvacast.report.reading import files_read
    from silvacast.report.words import Words
    from silvacast.tables.writing import formats

    tables, run = result.tables, result.run
    if table and table not in tables and getattr(result, table).height:
        tables[table] = getattr(result, table)
    name = table or next(iter(tables))
    if name not in tables:
        raise InputError(
            f"`table` '{name}': this run makes no such table. Choose among {listing(tables, 20)}.",
            "table",
        )
    remarks = [("Read", each.line) for each in files_read(run)]
    notes = ["These data are simulated.", *run.notes] if run.simulated else run.notes
    words = Words(result)
    remarks += [("Note", words.remark(text)) for text in notes]
    remarks += [("Warning", words.remark(text)) for text in run.warnings]
    try:
        if out:
            from silvacast import report

            with progress() as step:
                step("Writing the report", 0, 1)
                remarks.append(("Report", str(report.write(result, out))))
        if form == "csv":
            emit(formats.to_csv(tables[name]))
        elif form == "json":
            emit(formats.to_json(tables[name]))
        elif table:
            emit(_whole_table(result, name))
        else:
            emit(_finding_and_table(result))
    finally:  # they come last, where they stay in sight
        for kind, text in [("Method", f"{run.method}."), *remarks]:
            say(kind, text)
    if "failed" in tables:
        sys.exit(1)


def say(kind: str, text: str) -> None:
    """Prints a remark to stderr, with its options spelled as flags."""
    from silvacast.tables.writing.display import printable

    with suppress(OSError):
        print(f"{kind}: {printable(spell(text, in_terminal))}", file=sys.stderr)


def emit(text: str) -> None:
    """Prints to stdout. A reader that has stopped reading is no error."""
    try:
        sys.stdout.buffer.write(text.encode(errors="replace"))
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python retries at exit
        if not isinstance(error, BrokenPipeError):
            raise InputError(
                f"Cannot write the result: {error.strerror}. Free some space."
            ) from None


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line now and then, and whenever code is compiled."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
        from rich.progress import Progress as Bar

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Bar(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Starting", total=None)
            yield lambda stage, done, total: bar.update(
                task, description=stage, completed=done, total=total
            )
        return
    last_said, stages_said = time.monotonic(), set()

    def line(stage: str, done: int, total: int) -> None:
        nonlocal last_said
        if stage.startswith("Compiling"):
            is_due = stage not in stages_said
        else:
            is_due = time.monotonic() - last_said > QUIET_SECONDS
        if is_due:
            say("Working", f"{stage} ({done / total:.0%})" if total > 1 else stage)
            last_said = time.monotonic()
            stages_said.add(stage)

    yield line


def _finding_and_table(result: Result) -> str:
    """The usual output: the finding, a short table, and how to get the rest."""
    from silvacast.report.jobs import report_of
    from silvacast.report.words import Words

    named = result.for_people()
    summary = report_of(result).summary(named)
    table = summary.table
    text = f"{_wrapped(summary.finding)}\n\n{_wrapped(table.caption)}:\n"
    text += table.as_text(Words(named))
    if table.frame.height > table.most_rows:
        text += f"... and {table.frame.height - table.most_rows:,} more rows\n"
    how_to_get = (
        f"For a whole table, add --table and one of: {', '.join(named.tables)}. Add --format csv "
        "for a spreadsheet, or --out FOLDER for the report and every table."
    )
    return f"{text}\n{_wrapped(how_to_get)}\n"


def _whole_table(result: Result, name: str) -> str:
    from silvacast.report.jobs import report_of
    from silvacast.report.page import Table
    from silvacast.report.words import Words

    named = result.for_people()
    rows = report_of(result).readable_tables(named).get(name, getattr(named, name))
    return Table(rows, most_rows=rows.height).as_text(Words(named))


def _wrapped(text: str) -> str:
    from silvacast.tables.writing.display import printable

    width = min(shutil.get_terminal_size((WIDEST, 0)).columns, WIDEST)
    return textwrap.fill(
        printable(spell(text, in_terminal)), width, break_long_words=False, break_on_hyphens=False
    )
