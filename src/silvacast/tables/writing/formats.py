"""Frames to CSV, JSON and workbooks, with users' text kept as text."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping

import polars as pl

from silvacast.tables.writing.display import MOST_PLACES, column_places

WORKBOOK_ROWS = 1_048_575
WIDEST = 100  # characters in a column


def to_csv(frame: pl.DataFrame) -> str:
    """The frame as CSV. Text that a spreadsheet would run as a formula gets an apostrophe first."""

    def guard(text: pl.Expr) -> pl.Expr:
        risky = text.str.contains(r"^\s*[=+\-@]|^[\t\r]")
        number = text.cast(pl.Float64, strict=False).is_not_null()
        return pl.when(risky & ~number).then("'" + text).otherwise(text)

    headers = pl.DataFrame({"header": frame.columns}).select(guard(pl.first())).to_series()
    guarded = frame.with_columns(guard(pl.col(pl.String)).name.keep())
    guarded.columns = headers.to_list()
    return guarded.write_csv()


def to_json(frame: pl.DataFrame) -> str:
    return json.dumps(frame.fill_nan(None).to_dicts(), ensure_ascii=False, indent=1) + "\n"


def to_workbook(sheets: Mapping[str, pl.DataFrame]) -> bytes:
    """An xlsx file, whose cells show few digits but hold all. A long table takes several sheets."""
    import xlsxwriter

    buffer = io.BytesIO()
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(buffer, options | {"nan_inf_to_errors": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        number_formats = [
            book.add_format({"num_format": _number_format(n)}) for n in range(MOST_PLACES + 1)
        ]
        for name, frame in sheets.items():
            for part, start in enumerate(range(0, max(frame.height, 1), WORKBOOK_ROWS), start=1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                sheet.freeze_panes(1, 0)
                rows = frame.slice(start, WORKBOOK_ROWS).fill_nan(None)
                places = column_places(rows)
                for i, column in enumerate(rows):
                    is_text = column.dtype == pl.String
                    longest = max(map(len, column.drop_nulls()), default=0) if is_text else 14
                    width = min(max(longest, len(column.name)) + 2, WIDEST)
                    sheet.set_column(i, i, width, wrapped if name == "about" else None)
                    sheet.write_string(0, i, column.name, bold)
                    # Not `write`, which takes text such as {=A1} for an array formula.
                    write = sheet.write_string if is_text else sheet.write
                    digits = places.get(column.name) if column.name != "year" else None
                    for row, value in enumerate(column):
                        if value is not None:
                            style = None if digits is None else number_formats[max(digits[row], 0)]
                            write(row + 1, i, value, style)
    return buffer.getvalue()


def _number_format(places: int) -> str:
    return f"#,##0.{'0' * places}".rstrip(".")
