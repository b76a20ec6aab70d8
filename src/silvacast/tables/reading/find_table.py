"""Finds the table within a grid: its sheet, its header, and where it ends."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.record import NOT_USED, Log
from silvacast.tables.reading import headers
from silvacast.tables.reading.grid import ROW, WIDTH, Grid, file_grids, frame_grid
from silvacast.tables.reading.options import IGNORE, Reading, Roles, Source
from silvacast.tables.reading.sheet import Sheet

SEARCHED_ROWS = 50
OTHER_UNITS = ("kg", "g", "unit", "units", "no")
SUMMARY = r"(?i)^((grand|stand|sub)[ -]?)?(totals?|sum|mean|average)\b\W*(\(.*\)|\d+ \w+)?$"
FOOTNOTE = r"(?i)^([#*(]|\W+$|(source|notes?|end|page|generated|exported|printed)\b)"


def read_table(
    source: Source, roles: Roles, reading: Reading, log: Log, file: str = "source", needs: str = ""
) -> Sheet:
    """The table in a file or a frame.

    `roles` gives, for each column that the caller wants, the headers it goes by. `file` is the
    option that gave the source. Among a workbook's sheets, one with the role that it `needs` wins.
    """
    reading = reading.of_file(file, log)
    if isinstance(source, str | PathLike):
        sheet = sheet_of(list(file_grids(Path(source), reading, log)), roles, reading, log, needs)
        log.saw(file, sheet)
        return sheet
    name = "the data frame" if file == "source" else f"the data frame of {file.replace('_', ' ')}"
    return sheet_of([frame_grid(source, name)], roles, reading, log)


def sheet_of(grids: list[Grid], roles: Roles, reading: Reading, log: Log, needs: str = "") -> Sheet:
    """The table in the grid whose header names the most roles."""
    chosen = reading.chosen_headers(log)
    log.consulted |= {"column", "header_row", "decimal", "date_order"}
    known = {alias: role for role, aliases in roles.items() for alias in aliases}
    known |= {headers.key(header): role for role, header in chosen.items() if role in roles}
    scored = [(_find_header(grid, known, reading.header_row, needs), grid) for grid in grids]
    (best, _, row), grid = max(scored, key=lambda pair: pair[0][0])
    if grid.tab and not reading.sheet:
        others = listing(f"'{other.tab}'" for other in grids if other is not grid)
        rivals = sum(score[0] == best for score, _ in scored) > 1
        (log.warn if rivals else log.note)(
            f"{grid.name}: read sheet '{grid.tab}', not {others} (`sheet` overrides)."
        )
    if grid.tab and needs:  # the run's other files may be sheets of the same workbook
        grid = replace(grid, name=f"{grid.name} ({grid.tab})")
    if not row:
        raise InputError(f"{grid.name} has no header row. Save the table with its header.")
    above = _filled(grid.cells.filter(pl.col(ROW) < row))
    if above.height:
        log.note(f"{grid.name}: the header is row {row} (`header_row` overrides).")
    if re.search(r"(?i)\bsimulated\b", f"{grid.name.replace('_', ' ')} {above.rows()}"):
        log.simulated = True
    sheet = Sheet(grid.name, _body(grid, row, log), roles, {}, reading, log, grid.delimiter)
    if grid.tab:
        log.read(sheet.name, "found", "sheet", grid.tab)
    for header in sheet.headers:
        log.reading.setdefault((sheet.name, "column", header), NOT_USED)
    sheet = _without_ignored(sheet)
    return replace(sheet, chosen=_applicable(sheet, chosen))


def _without_ignored(sheet: Sheet) -> Sheet:
    for name in sheet.reading.ignored_headers:
        if header := sheet.named(name):
            sheet = replace(
                sheet, cells=sheet.cells.select(c for c in sheet.cells if c.name != header)
            )
            sheet.log.unmatched[f"{IGNORE}={name}"] = ""
        else:
            wrong = f"{sheet.name} has no column '{name}'. {suggest(name, sheet.headers)}"
            sheet.log.unmatched.setdefault(f"{IGNORE}={name}", wrong)
    return sheet


def _applicable(sheet: Sheet, chosen: Mapping[str, str]) -> dict[str, str]:
    """The choices of `column` that this file can meet. Each must fit some file of the run."""
    applicable = {
        role: h for role, h in chosen.items() if role in sheet.roles and (not h or sheet.named(h))
    }
    for role, header in chosen.items():
        wrong = f"`column`: there is no role '{role}'. {suggest(role, sheet.roles)}"
        if role in sheet.roles:
            wrong = f"{sheet.name} has no column '{header}'. {suggest(header, sheet.headers)}"
        if role in applicable:
            sheet.log.unmatched[role] = ""
        else:
            sheet.log.unmatched.setdefault(role, wrong)
    return applicable


def _filled(cells: pl.DataFrame) -> pl.DataFrame:
    """The rows that are not wholly blank."""
    if cells.width == 2:  # only ROW and WIDTH
        return cells.clear()
    return cells.filter(pl.any_horizontal(pl.exclude(ROW, WIDTH).is_not_null()))


def _find_header(
    grid: Grid, known: Mapping[str, str], given: int | None, needs: str
) -> tuple[int, int, int]:
    """(score, cells filled, row number) of the row that looks most like a header.

    The score counts the roles named. The role that the caller `needs` outweighs all others.
    """
    rows = grid.cells.filter(pl.col(ROW) == given) if given else grid.cells
    candidates = []
    for *cells, row, _ in _filled(rows.head(20 * SEARCHED_ROWS)).head(SEARCHED_ROWS).rows():
        filled = [cell[:200] for cell in cells if cell]
        named = {known.get(headers.key(cell)) or known.get(headers.stem(cell)) for cell in filled}
        is_needed = any(known.get(word) == needs for cell in filled for word in headers.words(cell))
        score = len(named - {None})
        if is_needed:
            score += len(known)
        candidates.append((score, len(filled), row))
    widest = max((filled for _, filled, _ in candidates), default=0)
    wide = [candidate for candidate in candidates if 2 * candidate[1] >= widest]
    return max(wide, key=lambda candidate: (candidate[0], -candidate[2]), default=(-1, 0, 0))


def _is_unit(cell: str) -> bool:
    bracketed = re.fullmatch(r"[(\[]\D*[)\]]|[-#]|\D+/\D+", cell)
    return bool(bracketed) or headers.key(cell) in (*headers.UNIT_OF, *OTHER_UNITS)


def _body(grid: Grid, header_row: int, log: Log) -> pl.DataFrame:
    """The table below the header row, under its headers, without rows of units or totals."""
    *header, _, width = grid.cells.row(header_row - 1)
    body = _filled(grid.cells.slice(header_row))
    if body.height and all(_is_unit(cell) for cell in body.row(0)[:-2] if cell):
        header = [
            f"{h} ({u.strip('()[]')})" if h and u else h
            for h, u in zip(header, body.row(0), strict=False)
        ]
        log.leave_out(grid.name, "of units", body[ROW].head(1), warn=False)
        body = body.slice(1)
    body = _without_summaries(body, header, grid.name, log)
    if body.is_empty():
        raise InputError(f"{grid.name} has no rows below its header. Check that it was saved.")
    kept: dict[str, str] = {}
    for i, title in enumerate(header):
        if title:
            title = " ".join(title.lstrip("# ").split()) or "#"
            while title in kept.values():
                title += "'"
            kept[str(i)] = title
        elif len(rows := body.filter(pl.col(str(i)).is_not_null())[ROW]):
            if i >= width:
                raise InputError(
                    f"{grid.name}, row {rows[0]}: more cells than the header has. Put quotes "
                    f"around values that contain '{grid.delimiter}', or give `delimiter`."
                )
            log.note(f"{grid.name}: column {i + 1} has no header, and was not read.")
    short = body.filter(pl.col(WIDTH) <= int(max(kept, key=int)))[ROW]
    if len(short):
        where = listing(short, 5)
        log.warn(
            f"{grid.name}: fewer cells than the header in row {where}; the rest count as blank."
        )
    return body.select(*kept, ROW).rename(kept)


def _without_summaries(
    body: pl.DataFrame, header: list[str | None], name: str, log: Log
) -> pl.DataFrame:
    cells = [pl.col(str(i)) for i in range(len(header))]
    first = pl.coalesce(cells)
    alone = pl.sum_horizontal(cell.is_not_null() for cell in cells) == 1
    # A label is no summary where it is one of a column's regular values, as in long tables.
    rare = first.str.contains(SUMMARY).sum() <= pl.max_horizontal(2, pl.len() / 3)
    repeated = pl.all_horizontal(c == h for c, h in zip(cells, header, strict=True) if h)
    for reason, test in (
        ("of totals", first.str.contains(SUMMARY) & rare),
        ("of remarks", first.str.starts_with("# ") | alone & first.str.contains(FOOTNOTE)),
        ("repeating the header", repeated),
    ):
        dropped = body.select(test.fill_null(False)).to_series()
        log.leave_out(name, reason, body[ROW].filter(dropped), warn=False)
        body = body.filter(~dropped)
    if _ends_in_bare_totals(body):
        log.leave_out(name, "of totals", body[ROW].tail(1), warn=False)
        return body.head(-1)
    return body


def _ends_in_bare_totals(body: pl.DataFrame) -> bool:
    """Whether the last row has no label, and its every cell is the sum of its column."""
    if body.height <= 3:
        return False
    columns = [column for column in body.drop(ROW, WIDTH) if column.count()]
    totalled = [column for column in columns if column[-1]]
    if not totalled or len(totalled) == len(columns):
        return False
    numbers = (column.str.replace(",", ".").cast(pl.Float64, strict=False) for column in totalled)
    return all(
        each[-1]
        and (each[:-1] > 0).sum() > 2
        and math.isclose(each[-1], float(each[:-1].sum()), rel_tol=1e-4)
        for each in numbers
    )
