"""Any kind of file or frame, to a grid of text cells that knows no header yet."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from silvacast.core.errors import InputError, suggest
from silvacast.core.limits import LIMITS, check_limit
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.tables.file_kinds import first_bytes
from silvacast.tables.reading import Reading
from silvacast.tables.text import decode, sniff, split

if TYPE_CHECKING:
    from fastexcel import ExcelReader

ROW = "\x00row"  # the row's number, as the user's editor shows it
WIDTH = "\x00width"  # the cells that the row had
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    """`cells` has ROW, WIDTH and a text column for each of the file's, null where blank."""

    name: str
    cells: pl.DataFrame
    delimiter: str | None = None
    tab: str | None = None


def file_grids(path: Path, reading: Reading, log: Log) -> Iterator[Grid]:
    """One grid, or one for each sheet of a workbook."""
    data = read_bytes(path)
    log.inputs.append(path)
    if data.startswith(b"PAR1"):
        yield frame_grid(_parquet(data, path.name), path.name)
    elif data.startswith(WORKBOOK_MARKS):
        log.consulted.add("sheet")
        yield from _workbook(data, path.name, several(reading.sheet))
    else:
        log.consulted |= {"encoding", "delimiter"}
        text = decode(data, path.name, reading.encoding, log)
        delimiter = reading.delimiter
        if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
            text, delimiter = text[hint.end() - 1 :], delimiter or hint[1]
        delimiter = sniff(text, delimiter)
        yield Grid(path.name, _spread(split(text, delimiter, path.name), path.name), delimiter)


def read_bytes(path: Path) -> bytes:
    what = "bytes in a table"
    try:
        check_limit(what, path.stat().st_size, str(path), "Split the file.")
        with path.open("rb") as file:
            data = file.read(LIMITS[what] + 1 if not path.is_file() else -1)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(LIMITS[what] + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "the file is damaged"
        raise InputError(f"Cannot read {path}: {cause}. Check the path and the file.") from None
    check_limit(what, len(data), str(path), "Split the file.")
    return data


def frame_grid(frame: Any, name: str) -> Grid:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if not hasattr(frame, "columns"):
        raise InputError(f"Cannot read a {type(frame).__name__}. Give a path or a data frame.")
    if not isinstance(frame, pl.DataFrame):  # pandas, without needing pyarrow
        frame = frame.reset_index() if any(frame.index.names) else frame
        frame = pl.read_csv(frame.to_csv(index=False).encode(), infer_schema=False)
    flat = [column for column in frame if not column.dtype.is_nested()]
    rows = [pl.concat([pl.Series([column.name]), _as_text(column)]) for column in flat]
    return Grid(name, _numbered(pl.DataFrame({str(i): cells for i, cells in enumerate(rows)})))


def _as_text(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String, strict=False).rename("")
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def _parquet(data: bytes, name: str) -> pl.DataFrame:
    try:
        lazy = pl.scan_parquet(io.BytesIO(data))
        size = lazy.select(pl.len()).collect().item() * len(lazy.collect_schema())
        check_limit("cells", size, name, "Split the file.")
        return lazy.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{name} is a damaged Parquet file. Save it again.") from None


def workbook_tabs(path: Path) -> list[str]:
    """The names of its sheets, and none for any other kind of file."""
    if not first_bytes(path, 4).startswith(WORKBOOK_MARKS):
        return []
    with _opened(read_bytes(path), path.name) as book:
        return book.sheet_names


@contextmanager
def _opened(data: bytes, name: str) -> Iterator[ExcelReader]:
    import fastexcel

    try:
        if data.startswith(b"PK"):
            _check_workbook_size(zipfile.ZipFile(io.BytesIO(data)), name)
        yield fastexcel.read_excel(data)
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # the parsers raise many kinds
        cure = "Remove any password, and save it again as xlsx or CSV."
        raise InputError(f"{name} is not a readable workbook. {cure}") from error


def _workbook(data: bytes, name: str, chosen: list[str]) -> Iterator[Grid]:
    with _opened(data, name) as book:
        tabs = book.sheet_names
        wanted = [
            tab
            for number, tab in enumerate(tabs, start=1)
            if {tab.lower(), str(number)} & {choice.lower() for choice in chosen}
        ]
        if chosen and not wanted:
            cure = suggest(chosen[0], tabs)
            raise InputError(f"{name} has no sheet '{chosen[0]}'. {cure}", "sheet")
        for tab in wanted or tabs:
            sheet = book.load_sheet(tab, header_row=None, skip_rows=0, dtypes="string")
            cells = sheet.to_polars()
            cells.columns = [str(i) for i in range(cells.width)]
            yield Grid(name, _numbered(cells), tab=tab if len(tabs) > 1 else None)


def _check_workbook_size(archive: zipfile.ZipFile, name: str) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    check_limit("bytes in an unpacked workbook", unpacked, name, "Save the sheet as CSV.")
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            # The parser fills the whole rectangle, however few of its cells hold anything.
            xml = archive.read(member)
            letters = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>]*(?<!/)>', xml))
            rows = re.findall(rb'<c r="[A-Z]{1,3}(\d+)"[^>]*(?<!/)>', xml[-200_000:])
            width = max((_column_number(column) for column in letters), default=0)
            size = width * max(map(int, rows), default=0)
            check_limit("cells", size, name, "Delete stray cells far from the table.")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _spread(rows: pl.Series, name: str) -> pl.DataFrame:
    widths = rows.list.len()
    width = int(widths.to_numpy().max(initial=0))
    check_limit("columns", width, name, "Check the delimiter, or remove columns.")
    check_limit("cells", width * len(rows), name, "Split the file.")
    columns = [pl.first().list.get(i, null_on_oob=True).alias(str(i)) for i in range(width)]
    return _numbered(rows.to_frame().select(columns), widths)


def _numbered(cells: pl.DataFrame, widths: pl.Series | None = None) -> pl.DataFrame:
    trimmed = (
        pl.all()
        .cast(pl.String)
        .str.replace_all("[\t\n\u00a0\u202f]", " ")
        .str.strip_chars(" \u200b\ufeff")
    )
    return cells.select(trimmed.replace("", None)).with_columns(
        pl.int_range(1, cells.height + 1).alias(ROW),
        (pl.lit(cells.width) if widths is None else widths).alias(WIDTH),
    )
