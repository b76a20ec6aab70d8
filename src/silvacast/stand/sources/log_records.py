"""A cruise by log: the lengths to buck to, or each log as the cruiser called it."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.census import sizes
from silvacast.census.columns import PLOT
from silvacast.stand.cruise.stand import LogRecords
from silvacast.stand.sources.tree_marks import shares
from silvacast.tables.reading import headers
from silvacast.tables.reading.grid import ROW
from silvacast.tables.reading.sheet import Sheet
from silvacast.trees.national_equations import BREAST_HEIGHT

FACTS = {
    "length": "length|len|lgth|feet",
    "grade": "grade|grd|sort",
    "defect": "%?(defect|def)(%|pct|percent)?",
}
LONGEST = 100  # feet
NUMBERED = "log {} {}"  # a column of the cruise's rows, by a log's number and a fact


def one_row_a_tree(sheet: Sheet) -> Sheet:
    """The sheet with a row for each tree. Logs that had rows become columns, as 'log 2 length'."""
    quiet = sheet.quiet()
    number, tree = (quiet.find(role, ranked=True) for role in ("log_number", "tree"))
    fact_headers = {
        fact: header
        for header in sheet.headers
        for fact, names in FACTS.items()
        if re.fullmatch(f"(log)?({names})", headers.stem(header))
    }
    if "length" not in fact_headers or not (number or tree):
        return sheet
    if number:
        starts = sheet.numbers(number).fill_null(1) <= 1
    else:
        keys = pl.DataFrame(
            {role: quiet.role_texts(role).forward_fill() for role in (*PLOT, "tree")}
        )
        starts = keys.select(pl.struct(pl.all()).rle_id().is_first_distinct()).to_series()
    if starts.all():
        return sheet
    if "defect" in fact_headers:  # so that its sign and its scale are judged on the whole column
        percent = (
            (100 * shares(sheet, fact_headers["defect"]))
            .cast(pl.String)
            .rename(fact_headers["defect"])
        )
        sheet = replace(sheet, cells=sheet.cells.with_columns(percent))
    unit = headers.unit(fact_headers["length"], ("ft", "m"))
    suffixes = {"length": f" ({unit})" if unit else "", "grade": "", "defect": " %"}
    stem = starts.cum_sum()
    place = stem.to_frame("stem").select(pl.int_range(pl.len()).over("stem")).to_series()
    logs = {}
    for n in range(int(place.to_numpy().max()) + 1):
        has_log = pl.lit(place).shift(-n) == n
        for fact, header in fact_headers.items():
            name = NUMBERED.format(n + 1, fact) + suffixes[fact]
            logs[name] = pl.when(has_log).then(pl.col(header).shift(-n))
    for fact, header in fact_headers.items():
        sheet.read_as(header, f"log {fact}")
    if number:
        sheet.read_as(number, "log number")
    sheet.log.note(f"{sheet.name} has a row for each log, of {int(starts.sum()):,} trees.")
    cells = (
        sheet.cells.with_columns(**logs)
        .filter(starts)
        .drop(*fact_headers.values(), *filter(None, [number]))
    )
    return replace(sheet, cells=cells.select(pl.exclude(ROW), ROW))


def log_columns(sheet: Sheet, unit: str) -> dict[str, pl.Series]:
    """The logs' columns for the cruise's rows, in feet and shares; none unless it is by log."""
    columns: dict[str, pl.Series] = {}
    number = 0
    for header in sheet.headers:
        if header.lower().startswith("between"):  # the logs, and so above the last that was named
            sheet.read_as(header, "feet between logs")
            columns[NUMBERED.format(number, "gap")] = sizes.feet(sheet, header, unit, LONGEST)
        for fact, names in FACTS.items():
            pattern = rf"log(\d\d?)(?:{names})(?:ft|m)?|log(?:{names})(?P<last>\d\d?)"
            if named := re.fullmatch(pattern, headers.key(header)):
                number = int(named[1] or named["last"])
                sheet.read_as(header, NUMBERED.format(number, fact))
                columns[NUMBERED.format(number, fact)] = _fact(sheet, header, fact, unit)
    lengths = {
        role: sizes.feet(sheet, sheet.find(role, ranked=True), unit, LONGEST)
        for role in ("log_length", "min_log_length")
    }
    if not (columns or lengths["log_length"].count()):
        return {}
    stump = sizes.feet(sheet, sheet.find("stump_height"), unit, BREAST_HEIGHT)
    return columns | lengths | {"stump_height": stump}


def _fact(sheet: Sheet, header: str, fact: str, unit: str) -> pl.Series:
    if fact == "length":
        return sizes.feet(sheet, header, unit, LONGEST)
    return shares(sheet, header) if fact == "defect" else sheet.texts(header).str.to_lowercase()


def log_records(stems: pl.DataFrame) -> LogRecords | None:
    """The records of a cruise by log, from rows that have their `log_columns`."""
    if "log_length" not in stems.columns:
        return None
    named = (re.fullmatch(NUMBERED.format(r"(\d+)", "length"), name) for name in stems.columns)
    numbers = sorted(int(each[1]) for each in named if each)

    def table(fact: str, blank: float | str) -> np.ndarray:
        """One fact of every log, as (log, stem)."""
        none = pl.repeat(blank, stems.height, eager=True)
        columns = [stems.get_column(NUMBERED.format(n, fact), default=none) for n in numbers]
        values = [each.fill_null(blank).to_list() for each in columns]
        return np.array(values).reshape(-1, stems.height)

    by_stem = (stems[name].to_numpy() for name in ("log_length", "min_log_length", "stump_height"))
    return LogRecords(
        table("length", 0.0), table("gap", 0.0), table("grade", ""), table("defect", 0.0), *by_stem
    )
