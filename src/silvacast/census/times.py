"""When each row was measured, and which rows are one census."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from silvacast.tables import spellings
from silvacast.tables.sheet import Sheet

SAME_CENSUS = 0.5  # years
DAY_NUMBER = r"^\d{5}(\.\d+)?$"
FIRST_SPREADSHEET_YEAR = 1985  # counts from 1960 or 1970 read as earlier years than this


def exact_times(sheet: Sheet, columns: Mapping[str, str]) -> pl.Series:
    """As years with a fraction: by the date, or else by the year and any month and day."""
    times = pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)
    date, year = columns.get("date"), columns.get("year")
    # Beside a year, a bare count of days has no sure origin, and is not needed.
    if date and not (year and sheet.texts(date).str.contains(r"^\d{1,5}(\.\d+)?$").all()):
        times = sheet.years(date)
    if not year:
        return times
    plain = sheet.numbers(year, strict=False)
    if plain.count() == sheet.texts(year).count() and (plain.drop_nulls().abs() < 1000).all():
        sheet.log.note(
            f"{sheet.name}: '{year}' is taken as years from any start, not as calendar years."
        )
        return times if times.count() else plain
    years = sheet.years(year)
    if (years % 1 == 0).all():
        years = years + within_year(sheet, columns.get("month"), columns.get("day"))
    return times.fill_null(years)


def within_year(sheet: Sheet, month: str | None, day: str | None) -> pl.Series | float:
    """The share of the year that has passed. Without a month, a day is that of the year."""
    if not month:
        of_year = sheet.numbers(day, strict=False) if day else pl.Series([], dtype=pl.Float64)
        usable = (of_year > 31).any() and of_year.is_between(1, 366).all()
        return _filled((of_year - 1) / 366) if usable else 0.0
    texts = sheet.texts(month)
    days = sheet.numbers(day, strict=False).replace(0, None).clip(1, 31) if day else None
    known = {text: spellings.to_year(f"2001 {text}") for text in texts.drop_nulls().unique()}
    middles = texts.replace_strict(known, default=None, return_dtype=pl.Float64) - 2001
    unread = middles.is_null() & texts.is_not_null() & (texts != "0")
    if unread.any():
        sheet.log.warn(
            f"{sheet.name}: '{texts.filter(unread)[0]}' in '{month}' is no month, so such visits "
            "are given the usual time of year. Write its number, or its name in English."
        )
    return _filled(middles if days is None else middles + (days.fill_null(15) - 15) / 366)


def _filled(shares: pl.Series) -> pl.Series:
    return shares.fill_null(shares.median() or 0)


def date_header(sheet: Sheet) -> str | None:
    """A true date wins over a count of days."""
    found = sheet.candidates("date")
    true = [header for header in found if not sheet.texts(header).str.contains(DAY_NUMBER).all()]
    return sheet.choosing(date=true[0]).find("date") if true else sheet.find("date", ranked=True)


def warn_of_day_numbers(sheet: Sheet, header: str, times: pl.Series) -> None:
    first = times.min()
    counted = sheet.texts(header).str.contains(DAY_NUMBER).all()
    if counted and isinstance(first, float) and first < FIRST_SPREADSHEET_YEAR:
        sheet.log.warn(
            f"{sheet.name}: '{header}' counts days, which as a spreadsheet's start in "
            f"{first // 1:.0f}. Other programs count from 1960 or 1970, and then the years are 60 "
            "or 70 too early. Write the dates as 2019-06-30."
        )


def loose_times(sheet: Sheet, header: str) -> pl.Series:
    """Years, dates as years with a fraction, or the numbers of censuses. Null where it is none."""
    texts = sheet.texts(header)
    numbers = texts.cast(pl.Float64, strict=False)
    if numbers.count() == texts.count() and (numbers.drop_nulls() < 3000).all():
        return numbers
    distinct, order = texts.drop_nulls().unique().to_list(), sheet.reading.date_order
    readings = [
        texts.replace_strict(
            {text: spellings.to_year(text, day_first) for text in distinct},
            default=None,
            return_dtype=pl.Float64,
        )
        for day_first in ([order == "dmy"] if order else [False, True])
    ]
    # Crews work on days that follow each other, so the wrong order scatters the dates.
    return min(readings, key=lambda times: (times.null_count(), times.std() or 0))


def census_numbers(times: pl.Expr) -> pl.Expr:
    """From 0. A census is a run of dates without a long gap."""
    ordered = times.drop_nulls().sort()
    return ordered.filter(ordered.diff() > SAME_CENSUS).search_sorted(times, side="right")
