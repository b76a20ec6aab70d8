"""Which columns hold each visit, in a long file or a wide one, and when each row was measured."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import polars as pl

from silvacast.census.sizes import size_header
from silvacast.census.status import status_header
from silvacast.core.errors import InputError, listing
from silvacast.core.typed_text import typed_number
from silvacast.tables.reading import headers, spellings
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.wide import dated_headers, short_year_headers

SIZE_ROLES = ("dbh", "circumference")
BY_VISIT = (*SIZE_ROLES, "status", "date", "pom", "height")
Layout = dict[float, dict[str, str]]  # each visit's headers by role; a long file's time is NaN
SAME_CENSUS = 0.5  # years
DAY_NUMBER = r"^\d{5}(\.\d+)?$"
FIRST_SPREADSHEET_YEAR = 1985  # counts from 1960 or 1970 read as earlier years than this


def layout_of(sheet: Sheet, repeated: bool, census_years: Sequence[str] = ()) -> Layout:
    """Each visit's headers. For `repeated` visits, dated headers win even beside a plain DBH."""
    timed = sheet.find("year", ranked=True) or (sheet.has("date") and sheet.find("dbh"))
    if not timed and (visits := _wide(sheet, census_years)):
        sizes = {
            time: columns.get("dbh") or columns["circumference"] for time, columns in visits.items()
        }
        plain = sheet.candidates("dbh") or sheet.candidates("circumference")
        if repeated or (len(visits) > 1 and not plain):
            named = listing(sizes.values(), 4)
            sheet.log.note(f"{sheet.name}: one row a tree, with its visits in {named}.")
            if not any("height" in columns for columns in visits.values()) and sheet.has("height"):
                visits[max(visits)]["height"] = sheet.candidates("height")[0]
            return visits
        if chosen := [time for time, size in sizes.items() if size in plain[:1]]:
            return {math.nan: _long(sheet, repeated) | visits[chosen[0]]}
    return {math.nan: _long(sheet, repeated)}


def _long(sheet: Sheet, repeated: bool) -> dict[str, str]:
    """The headers of a file with a row for each visit, by role."""
    columns = {"year": sheet.find("year", ranked=True), "date": _date_header(sheet)}
    timed, sized = any(columns.values()), sheet.has("dbh") or sheet.has("circumference")
    numbered = [h for h, (_, name) in _numbered(sheet).items() if _role(sheet, name) in SIZE_ROLES]
    if repeated and not (timed and sized) and len(numbered) > 1:
        raise InputError(
            f"{sheet.name}: {listing(numbered)} are visits without years. Give those, as in "
            "`census_years 2010,2015`; or, where the years differ between trees, give each visit "
            "its own row, with a year column.",
            "census_years",
        )
    columns |= {"dbh": size_header(sheet, alone=repeated), "status": status_header(sheet)}
    columns["height"] = (
        next(iter(sheet.candidates("height")), None) if repeated else sheet.find("height")
    )
    if repeated:
        columns |= {role: sheet.find(role, ranked=True) for role in ("month", "day", "pom")}
        columns["year"] = columns["year"] if timed else sheet.need("year", ranked=True)
    return {role: header for role, header in columns.items() if header}


def _wide(sheet: Sheet, census_years: Sequence[str]) -> Layout:
    """The layout of a file with columns for each visit; empty, if it has none."""
    names = {"d", *(alias for role in BY_VISIT for alias in sheet.roles[role])}
    if census_years:
        dated = _census_headers(sheet, census_years)
    else:
        dated = dated_headers(sheet) or short_year_headers(sheet, names)
    visits: Layout = {}
    for header, (time, name) in dated.items():
        if role := _role(sheet, headers.stem(name)):
            if (other := visits.setdefault(time, {}).get(role)) and role != "height":
                raise InputError(
                    f"{sheet.name}: '{other}' and '{header}' are the same visit. Remove one, or "
                    "add their dates."
                )
            visits[time][role] = header
    return {
        time: columns for time, columns in sorted(visits.items()) if set(SIZE_ROLES) & set(columns)
    }


def _role(sheet: Sheet, name: str) -> str | None:
    if name in ("", "x", "d", *headers.UNIT_OF):
        return "dbh"
    return next((role for role in BY_VISIT if name in sheet.roles[role]), None)


def _numbered(sheet: Sheet) -> dict[str, tuple[int, str]]:
    """The number and the name of each header such as DAP1 and DAP2."""
    matches = {h: re.fullmatch(r"(\D+)(\d+)", headers.stem(h)) for h in sheet.headers}
    return {
        h: (int(m[2]), m[1]) for h, m in matches.items() if m and m[1] != "x" and _role(sheet, m[1])
    }


def _census_headers(sheet: Sheet, given: Sequence[str]) -> dict[str, tuple[float, str]]:
    """As `dated_headers`, by the years that the user gives for the numbered visits."""
    numbered = _numbered(sheet)
    numbers = sorted({number for number, _ in numbered.values()})
    years = [typed_number(text) for each in given for text in re.split("[, ]+", str(each))]
    times = [year for year in years if year is not None]
    if not len(numbers) == len(years) == len(times) or any(b <= a for a, b in pairwise(times)):
        raise InputError(
            f"`census_years` needs a year for each of the {len(numbers)} numbered visits in "
            f"{sheet.name}, in rising order: as 2010,2015, or 0,5.",
            "census_years",
        )
    return {h: (times[numbers.index(number)], name) for h, (number, name) in numbered.items()}


def exact_times(sheet: Sheet, columns: Mapping[str, str]) -> pl.Series:
    """Times as years with a fraction: by the date, or else by the year and any month and day."""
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


def _date_header(sheet: Sheet) -> str | None:
    """The header of the date. A true date wins over a count of days."""
    candidates = sheet.candidates("date")
    true_dates = [
        header for header in candidates if not sheet.texts(header).str.contains(DAY_NUMBER).all()
    ]
    if true_dates:
        return sheet.choosing(date=true_dates[0]).find("date")
    return sheet.find("date", ranked=True)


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
    """A column's years, dates as years with a fraction, or census numbers. Other cells are null."""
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
    """The census of each time, numbered from 0. A census is a run of dates without a long gap."""
    ordered = times.drop_nulls().sort()
    return ordered.filter(ordered.diff() > SAME_CENSUS).search_sorted(times, side="right")
