"""Tests of a growth file's unread columns, by what each would do to the mean rate of growth."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from silvacast.census.read import Census
from silvacast.census.sizes import refuse_bands
from silvacast.census.status import ALIVE
from silvacast.census.unread import (
    DATE_CELL,
    VALUE,
    Column,
    Doubt,
    Test,
    is_another_diameter,
    judge_unread,
    marks_the_dead,
)
from silvacast.census.visits import loose_times, within_year
from silvacast.core.errors import InputError

LEAPS = 3  # times the usual change in a year, where a column's value changes


def judge_columns(census: Census, rows: pl.DataFrame) -> None:
    """Checks that the trees grow, and judges the unread columns. `rows` have whole tree names."""
    sheet = census.sheet
    rows = rows.with_columns(alive=(ALIVE.all().over("row") & pl.col("dbh").is_not_null()))
    steps = _steps(rows.with_columns(value=0))
    if (steps["growth"] == 0).sum() > 0.9 * steps.height:
        refuse_bands(sheet)
        sheet.fail(
            "nearly every tree has the same diameter at all its visits. If another column holds "
            "the readings of dendrometer bands, add their change, over pi, to the diameters."
        )
    if (steps["growth"] < 0).sum() > 0.7 * steps.height:
        sheet.log.warn(
            f"{sheet.name}: most trees shrink from visit to visit, which no fit can follow. Check "
            "that the years run forwards, and that all visits have the same unit."
        )
    has_status = "status" in census.columns or rows["life"].count() > 0
    tests = [marks_the_dead(has_status)]
    if not census.is_wide:
        tests += _tests(census, rows)
    judge_unread(sheet, rows, sheet.unread(), tests, "the mean growth")


def _tests(census: Census, rows: pl.DataFrame) -> Iterator[Test]:
    yield is_another_diameter
    if (rows["time"] % 1 == 0).all() and not {"month", "day"} & set(census.sheet.chosen):
        yield _dates_visits
    if "pom" not in census.sheet.chosen:
        yield lambda column: _breaks_series(column, "pom" in census.columns)


def _steps(rows: pl.DataFrame) -> pl.DataFrame:
    """The growth from each visit to the tree's next, where the point of measurement stayed."""
    tree, pom = ("group", "tree"), pl.col("pom").forward_fill()
    steps = rows.filter("alive").drop_nulls(["tree", "time"]).sort(*tree, "time", "row")
    steps = steps.select(
        growth=pl.col("dbh").diff().over(tree),
        years=pl.col("time").diff().over(tree),
        changed=VALUE.ne_missing(VALUE.shift()).over(tree),
        moved=(pom != pom.shift()).over(tree).fill_null(False),
    )
    return steps.filter(pl.col("years") > 0, ~pl.col("moved"))


def _rate(steps: pl.DataFrame) -> float:
    return float(steps["growth"].sum()) / float(steps["years"].sum() or 1)


def _dates_visits(column: Column) -> Doubt | None:
    """A doubt if times are whole years, and the column may hold a date, month or day."""
    if column.values.str.contains(DATE_CELL).all():
        dates = loose_times(column.sheet, column.header)
        agree = (dates.floor() == column.rows["time"]).sum() > 0.9 * dates.count() > 0
        later = column.rows.with_columns(time=dates.fill_null(column.rows["time"]))
        return _shorter_intervals(column, later, "date") if agree else None
    numbers = column.numbers.drop_nulls()
    role = "day" if (numbers > 31).any() else "month"
    by_visit = column.rows.n_unique(["plot", "time", "value"]) <= column.rows.height / 2
    if not (column.varies and by_visit and (numbers % 1 == 0).all() and (numbers >= 1).all()):
        return None
    with suppress(InputError):
        headers = (column.header, None) if role == "month" else (None, column.header)
        later = column.rows.with_columns(
            pl.col("time") + within_year(column.sheet.quiet(), *headers)
        )
        # A visit's own number rises by one each time, and is no month.
        if not _numbers_visits(column):
            return _shorter_intervals(column, later, role)
    return None


def _shorter_intervals(column: Column, dated: pl.DataFrame, role: str) -> Doubt | None:
    if not (rate := _rate(_steps(column.rows))):
        return None
    risk = f"may give each visit's {role}, and intervals are now whole years"
    return Doubt(risk, f"Give `column {role}={column.header}`", _rate(_steps(dated)) / rate - 1)


def _numbers_visits(column: Column) -> bool:
    rows = column.rows.with_columns(number=column.numbers).sort("time")
    steps = rows.select(pl.col("number").diff().over("group", "tree"))["number"].drop_nulls()
    return len(steps) > 0 and 2 * (steps == 1).sum() > len(steps)


def _breaks_series(column: Column, has_pom: bool) -> Doubt | None:
    """A doubt if diameters leap where the column changes: a moved tape, or another tree."""
    named = column.has_word("pom hom measurementheight heightofmeasurement dbhheight")
    if not (column.sorts_rows or (named and column.varies)):
        return None
    steps = _steps(column.rows)
    changed, same = (steps.filter(changed=which) for which in (True, False))
    usual, leap = (_rate(part.with_columns(pl.col("growth").abs())) for part in (same, changed))
    cure = f"Give `column pom={column.header}`"
    if named and not has_pom:
        return Doubt(
            "may give the point of measurement, whose moves are now taken for growth", cure
        )
    if same.height < changed.height / 2 or leap < LEAPS * usual or not _rate(steps):
        return None
    return Doubt(
        "diameters leap where it changes, and those leaps are now taken for growth",
        f"If the tape was moved there, give `column pom={column.header}`; if tree numbers start "
        f"again, `column plot={column.header}`",
        _rate(same) / _rate(steps) - 1,
    )
