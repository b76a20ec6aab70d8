"""What a person sees in the terminal: the finding, a short table, and how to get the rest."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Iterable

from silvacast.core.messages import in_terminal, spell
from silvacast.core.results import Result
from silvacast.report.jobs import report_of
from silvacast.tables.display import printable, to_text

WIDEST = 100


def overview(result: Result) -> str:
    named = result._for_people()
    summary = report_of(result).summary(named)
    table, left = summary.table, summary.table.frame.height - summary.table.most_rows
    text = f"{_wrapped(summary.finding)}\n\n{_wrapped(table.caption)}:\n"
    text += to_text(table.frame.head(table.most_rows), table.numeric)
    text += f"... and {left:,} more rows\n" * (left > 0)
    return f"{text}\n{_wrapped(_how_to_get(named.tables))}\n"


def whole_table(result: Result, name: str) -> str:
    named = result._for_people()
    return to_text(report_of(result).readable_tables(named).get(name, getattr(named, name)))


def _how_to_get(tables: Iterable[str]) -> str:
    return (
        f"For a whole table, add --table and one of: {', '.join(tables)}. Add --format csv for a "
        "spreadsheet, or --out FOLDER for the report and every table."
    )


def _wrapped(text: str) -> str:
    width = min(shutil.get_terminal_size((WIDEST, 0)).columns, WIDEST)
    return textwrap.fill(
        printable(spell(text, in_terminal)), width, break_long_words=False, break_on_hyphens=False
    )
