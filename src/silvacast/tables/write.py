"""Frames to CSV, JSON and workbooks, with users' text kept as text."""

from __future__ import annotations

import io
import json
import math
import re
from collections.abc import Mapping

import polars as pl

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


def to_text(frame: pl.DataFrame) -> str:
    """Aligned columns for a terminal."""
    columns = []
    for column in frame:
        cells = [printable(text) for text in (column.name, *cell_texts(column))]
        align = str.rjust if column.dtype.is_numeric() else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def cell_texts(column: pl.Series) -> list[str]:
    if column.dtype == pl.Boolean:
        return [{True: "yes", False: "no", None: ""}[value] for value in column]
    if not column.dtype.is_float() or column.name == "year":
        return ["" if value is None else str(value).removesuffix(".0") for value in column]
    sizes = column.fill_nan(None).abs().filter(column != 0).drop_nulls().to_numpy()
    alike = len(sizes) and (sizes.max() < 1000 * sizes.min() or sizes.max() < 10_000)
    places = decimals(column) if alike else None
    return ["" if value is None else number(value, places) for value in column.fill_nan(None)]


def number(value: float, places: int | None = None) -> str:
    """With three digits or more, unless `places` says how many decimals."""
    if not math.isfinite(value):
        return str(value)
    if places is None or 0 < abs(value) < 10.0**-places / 2 < 0.005:
        places = min(max(2 - math.floor(math.log10(abs(value))), 0), 9) if value else 0
    return f"{value:z,.{places}f}"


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


def decimals(column: pl.Series) -> int:
    """Enough to show most of a column's values with three digits."""
    sizes = column.fill_nan(None).abs().filter(column != 0).drop_nulls()
    sizes = sizes.filter(sizes.is_finite())
    if sizes.is_empty():
        return 0
    most = int(min(max(2 - sizes.log10().floor().sort()[len(sizes) // 5], 0), 6))
    return next((places for places in range(most) if (sizes == sizes.round(places)).all()), most)


def _number_format(column: pl.Series) -> str:
    if not column.dtype.is_float() or column.name == "year":
        return "General"
    return f"#,##0.{'0' * decimals(column)}".rstrip(".")
