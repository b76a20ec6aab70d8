"""Reads a few columns of a large CSV file that is laid out as DataMart writes it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import polars as pl

from silvacast.core.errors import InputError
from silvacast.tables.reading.file_kinds import first_bytes
from silvacast.tables.reading.grid import ROW

BLOCK_BYTES = 8_000_000


def plain_header(path: Path) -> list[str]:
    """The header, if the file is laid out as DataMart writes it and can be scanned lazily."""
    start = first_bytes(path, 100_000).removeprefix(b"\xef\xbb\xbf")
    line = start.partition(b"\n")[0].rstrip(b"\r")
    plain = re.fullmatch(rb'("?\w*"?,)+"?\w+"?', line)
    return line.decode().replace('"', "").split(",") if plain else []


def read_columns(path: Path, headers: list[str], numeric: list[str]) -> pl.DataFrame:
    """The columns under `headers`, with each row's number.

    Parsing the `numeric` columns at once saves memory. If that fails, all come as text.
    """

    def parse(block: bytes) -> pl.DataFrame:
        types = dict.fromkeys(numeric, pl.Float64)
        return (
            pl.scan_csv(
                block,
                infer_schema=False,
                schema_overrides=types,
                null_values=["", "NA"],
                encoding="utf8-lossy",
            )
            .select(headers)
            .collect()
        )

    _check_last_row(path)
    try:
        with ThreadPoolExecutor(1) as parser:  # the next block is read meanwhile
            parts: list[Future[pl.DataFrame]] = []
            for block in _blocks(path):
                wait(parts[-2:-1])
                parts.append(parser.submit(parse, block))
        cells = pl.concat(part.result() for part in parts).with_row_index(ROW, 2)
    except pl.exceptions.PolarsError as error:
        if numeric:
            return read_columns(path, headers, [])
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} is damaged ({cause}). Download it again.") from None
    if cells[headers[0]].has_nulls():
        return cells.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
    return cells


def _check_last_row(path: Path) -> None:
    with path.open("rb") as file:
        header = file.readline()
        file.seek(max(path.stat().st_size - len(header) * 20 - 10_000, 0))
        last = file.read().rpartition(b"\n")[2].strip(b"\x1a \r")
    if last and last.count(b",") < header.count(b","):
        raise InputError(f"{path} ends in the middle of a row. Download it again.")


def _blocks(path: Path) -> Iterator[bytes]:
    """Blocks of whole rows, each under the header. polars would hold the whole file in memory."""
    with path.open("rb") as file:
        header = file.readline()
        while True:
            parts = [header, file.read(BLOCK_BYTES), file.readline()]
            quotes = sum(map(_quotes, parts))
            while quotes % 2 and parts[-1]:  # a line break within a quoted cell
                parts.append(file.readline())
                quotes += _quotes(parts[-1])
            yield b"".join(parts)
            if not file.peek(1):
                return


def _quotes(block: bytes) -> int:
    if b'"' not in block:
        return 0
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord('"')))  # faster than `count`
