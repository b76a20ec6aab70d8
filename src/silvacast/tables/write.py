"""Frames to CSV, JSON and workbooks, with users' text kept as text."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping

import polars as pl

from silvacast.tables.display import decimals

WORKBOOK_ROWS = 1_048_575


def to_csv(frame: pl.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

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
    """A table too long for one sheet goes on over several."""
    import xlsxwriter

    buffer = io.BytesIO()
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(buffer, options | {"nan_inf_to_errors": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        for name, frame in sheets.items():
            for part, start in enumerate(range(0, max(frame.height, 1), WORKBOOK_ROWS), start=1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                sheet.freeze_panes(1, 0)
                for i, column in enumerate(frame.slice(start, WORKBOOK_ROWS).fill_nan(None)):
                    style = book.add_format({"num_format": _number_format(column)})
                    text = column.dtype == pl.String
                    longest = max(map(len, column.drop_nulls()), default=0) if text else 14
                    sheet.set_column(i, i, min(max(longest, len(column.name)) + 2, 100), style)
                    sheet.write_string(0, i, column.name, bold)
                    # Not `write`, which takes text such as {=A1} for an array formula.
                    write = sheet.write_string if text else sheet.write
                    for row, value in enumerate(column, start=1):
                        if value is not None:
                            write(row, i, value)
    return buffer.getvalue()


def _number_format(column: pl.Series) -> str:
    if not column.dtype.is_float() or column.name == "year":
        return "General"
    return f"#,##0.{'0' * decimals(column.to_numpy(), 5)}".rstrip(".")
