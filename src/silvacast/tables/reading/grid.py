"""Any kind of file or frame, to a grid of text cells that knows no header yet."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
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
from silvacast.tables.reading.file_kinds import first_bytes
from silvacast.tables.reading.options import Reading

if TYPE_CHECKING:
    from fastexcel import ExcelReader

ROW = "\x00row"  # the row's number, as the user's editor shows it
WIDTH = "\x00width"  # the cells that the row had
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
SNIFFED_LINES = 200
DAMAGED_UTF8 = "utf-8-sig"
CODE_PAGES = ["cp1251", "cp1250", "cp1252", "cp1253", "gb18030", "cp932", "cp949", "mac_roman"]


@dataclass(frozen=True)
class Grid:
    """A file's text. `cells` has the file's columns, null where blank, and ROW and WIDTH."""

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
        delimiter = _sniff(text, delimiter)
        rows = _split(text, delimiter, path.name)
        yield Grid(path.name, _spread(rows, path.name), delimiter)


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
    columns = [pl.concat([pl.Series([column.name]), _as_text(column)]) for column in flat]
    return Grid(name, _numbered(pl.DataFrame({str(i): cells for i, cells in enumerate(columns)})))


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
    """The names of a workbook's sheets, and none for any other kind of file."""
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
    """A grid's cells, from a list of cells for each row."""
    widths = rows.list.len()
    width = int(widths.to_numpy().max(initial=0))
    check_limit("columns", width, name, "Check the delimiter, or remove columns.")
    check_limit("cells", width * len(rows), name, "Split the file.")
    columns = [pl.first().list.get(i, null_on_oob=True).alias(str(i)) for i in range(width)]
    return _numbered(rows.to_frame().select(columns), widths)


def _numbered(cells: pl.DataFrame, widths: pl.Series | None = None) -> pl.DataFrame:
    """The cells trimmed, null where blank, and with ROW and WIDTH."""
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


def decode(data: bytes, name: str, encoding: str | None, log: Log) -> str:
    """Text with plain line ends and no byte-order mark."""
    chosen = encoding or _guess_encoding(data, name, log)
    try:
        text = data.decode(chosen, "replace" if chosen == DAMAGED_UTF8 else "strict")
    except LookupError:
        cure = "Give a name such as utf-8, cp1252 or utf-16."
        raise InputError(f"`encoding` '{chosen}' is unknown. {cure}", "encoding") from None
    except UnicodeError as error:
        cause = f"byte {getattr(error, 'start', 0)} is not {chosen} text"
        raise InputError(f"{name}: {cause}. Give the true `encoding`.", "encoding") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08]", text[:100_000]):
        raise InputError(f"{name} is not a table of text. Save it as CSV, xlsx or Parquet.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _guess_encoding(data: bytes, name: str, log: Log) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4 and len(data) % 2 == 0:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="replace")
        if 2 * (bad := text.count("\ufffd")) < len(re.findall("[\xa0-\u024f]", text)):
            log.warn(
                f"{name}: {bad} bytes are not UTF-8, and were replaced (`encoding` overrides)."
            )
            return DAMAGED_UTF8
        guess = _code_page(data)
        say = log.note if guess == "cp1252" else log.warn  # other alphabets are easily confused
        say(f"{name}: not UTF-8; read as {guess} (`encoding` overrides).")
        return guess
    return "utf-8"


def _code_page(data: bytes) -> str:
    """The likely code page: Western European, unless runs of high bytes point to another."""
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        if best := from_bytes(data[:1_000_000], cp_isolation=CODE_PAGES).best():
            return best.encoding
    return "cp1252"


def _sniff(text: str, chosen: str | None) -> str:
    """The delimiter that splits most lines into the same number of cells."""
    if chosen:
        delimiter = DELIMITERS.get(chosen, "\t" if chosen == "\\t" else chosen)
        if len(delimiter) != 1 or delimiter in '"\n\r':
            cure = f"Give one character, or one of: {', '.join(DELIMITERS)}."
            raise InputError(f"`delimiter` '{chosen}' cannot be used. {cure}", "delimiter")
        return delimiter
    head = re.sub(r'"[^"]*"', "_", text[:200_000])
    lines = [line for line in head.split("\n")[:SNIFFED_LINES] if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(widths.values(), default=0)

    # On a tie the earlier one wins: commas may be decimal marks, and tabs never are.
    best = max("\t;|,", key=agreement)
    if agreement(best):
        return best
    spaced = Counter(len(line.split()) for line in lines)
    return " " if len(spaced) == 1 and len(lines) > 1 and 1 not in spaced else ","


def _split(text: str, delimiter: str, name: str) -> pl.Series:
    """A list of cells for each row."""
    check_limit("cells", text.count(delimiter) + text.count("\n"), name, "Split the file.")
    if '"' in text:
        rows: list[list[str]] = []
        lines = io.StringIO(text)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if any(cell.count("\n") and cell.count(delimiter) >= 2 * len(row) for cell in row):
                    raise csv.Error  # an open quote has swallowed whole rows
                rows.append(row)
        except csv.Error:
            cause = 'a quotation mark (") opens and does not close'
            raise InputError(f"{name}, row {len(rows) + 1}: {cause}. Remove it.") from None
        # Joined and split again, because polars builds lists from Python lists slowly.
        return pl.Series(["\x1f".join(row) for row in rows], dtype=pl.String).str.split("\x1f")
    series = pl.Series(text.split("\n"), dtype=pl.String)
    if delimiter == " ":
        series = series.str.strip_chars().str.replace_all(r"\s+", " ")
    return series.str.split(delimiter)
