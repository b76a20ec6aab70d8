"""Wide layouts, which have a year or a date in their headers."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.tables.reading import headers, spellings
from silvacast.tables.reading.grid import ROW
from silvacast.tables.reading.sheet import Sheet

NAMED = "|".join([*spellings.MONTHS, *spellings.SEASONS])
WHEN = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(?: 00:00:00)?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|(?:\d\d?[ -])?(?<![a-z])(?:{NAMED})[a-z]*[ '’_-]*(?:\d{{4}}|\d\d)"
    r"|(?<!\d)(?:1[89]|2[01])\d\d(?!\d)(?:\.0$)?",
    re.IGNORECASE,
)


def dated_headers(sheet: Sheet) -> dict[str, tuple[float, str]]:
    """For each header with a year or date in it: that time, and the rest of the header."""
    matches = {header: match for header in sheet.headers if (match := WHEN.search(header))}
    day_first = sheet.day_first([match[0] for match in matches.values()], "header")
    return {
        header: (time, header.replace(match[0], " ").strip(" _-.'"))
        for header, match in matches.items()
        if (time := spellings.to_year(match[0], day_first))
    }


def short_year_headers(sheet: Sheet, names: Collection[str]) -> dict[str, tuple[float, str]]:
    """As `dated_headers`, for headers such as D08 and D13 whose other part is among `names`."""
    dated = {}
    for header in sheet.headers:
        match = re.fullmatch(r"(\D+?)[ _.'’-]*(\d\d)(\D*)", header)
        if match and headers.stem(match[1]) in names:
            dated[header] = float(spellings.century(int(match[2]))), f"{match[1]} {match[3]}"
    years = sorted({time for time, _ in dated.values()})
    # 01, 02 and 03 are more likely to number the visits.
    consecutive = years == [years[0] + n for n in range(len(years))]
    if len(years) < 2 or (consecutive and years[0] in (2000, 2001)):
        return {}
    sheet.log.note(
        f"{sheet.name}: the numbers in {listing(dated, 4)} are taken as the years "
        f"{listing(f'{year:.0f}' for year in years)}."
    )
    return dated


def lengthened(sheet: Sheet, unnamed: str, wanted: Collection[str] = ()) -> Sheet:
    """A wide sheet made long: a row for each year in which a row has any value.

    A column whose header is a bare year takes the name `unnamed`. If some columns are `wanted`,
    only their years count.
    """
    years: dict[float, dict[str, str]] = {}  # each year's headers, by their names without it
    for header, (time, rest) in (dated := dated_headers(sheet)).items():
        if other := years.setdefault(time, {}).get(rest or unnamed):
            raise InputError(
                f"{sheet.name}: '{other}' and '{header}' are the same year. Remove one."
            )
        years[time][rest or unnamed] = header
    if not years:
        return sheet
    keys = set(map(headers.key, wanted))
    years = {
        time: columns for time, columns in years.items() if keys & set(map(headers.key, columns))
    } or years
    used = [header for columns in years.values() for header in columns.values()]
    sheet.log.note(f"{sheet.name}: the years are in the headers {listing(used, 4)}.")
    for time, columns in years.items():
        for name in (name for name in columns if not keys or headers.key(name) in keys):
            sheet.read_as(columns[name], f"{name} of {time // 1:.0f}")
    kept = [header for header in sheet.headers if header not in dated]
    if undated := [repr(header) for header in kept if headers.key(header) in keys]:
        sheet.log.warn(
            f"{sheet.name}: {listing(undated)} has no year in its header, and is given those of "
            f"{listing(used, 2)}. If it is of another year, write that in four digits, as "
            "'volume_1991'."
        )
    parts = []
    for time, columns in years.items():
        values = [sheet.cells[header].rename(name) for name, header in columns.items()]
        has_value = pl.any_horizontal(spellings.blank_missing(v).is_not_null() for v in values)
        rows = sheet.cells.filter(has_value).select(*kept, ROW).with_columns(year=pl.lit(str(time)))
        parts.append(rows.join(sheet.cells.select(ROW, *values), on=ROW, maintain_order="left"))
    return replace(sheet, cells=pl.concat(parts, how="diagonal"))
