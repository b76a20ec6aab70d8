"""Delimited text, in any usual encoding, to a grid of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter

import polars as pl

from silvacast.core.errors import InputError
from silvacast.core.limits import check_limit
from silvacast.core.record import Log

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
    """Western European, unless whole words of high bytes point to another alphabet."""
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        if best := from_bytes(data[:1_000_000], cp_isolation=CODE_PAGES).best():
            return best.encoding
    return "cp1252"


def sniff(text: str, chosen: str | None) -> str:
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


def split(text: str, delimiter: str, name: str) -> pl.Series:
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
