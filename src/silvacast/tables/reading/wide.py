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
    found = {header: match for header in sheet.headers if (match := WHEN.search(header))}
    day_first = sheet.day_first([match[0] for match in found.values()], "header")
    return {
        header: (time, header.replace(match[0], " ").strip(" _-.'"))
        for header, match in found.items()
        if (time := spellings.to_year(match[0], day_first))
    }


def short_year_headers(sheet: Sheet, names: Collection[str]) -> dict[str, tuple[float, str]]:
    """As `dated_headers`, for such as D08 and D13, whose other part is among the `names`."""
    found = {}
    for header in sheet.headers:
        match = re.fullmatch(r"(\D+?)[ _.'’-]*(\d\d)(\D*)", header)
        if match and headers.stem(match[1]) in names:
            found[header] = float(spellings.century(int(match[2]))), f"{match[1]} {match[3]}"
    years = sorted({time for time, _ in found.values()})
    # 01, 02 and 03 are more likely to number the visits.
    if len(years) < 2 or (
        years == [years[0] + n for n in range(len(years))] and years[0] in (2000, 2001)
    ):
        return {}
    sheet.log.note(
        f"{sheet.name}: the numbers in {listing(found, 4)} are taken as the years "
        f"{listing(f'{year:.0f}' for year in years)}."
    )
    return found


def lengthened(sheet: Sheet, unnamed: str, wanted: Collection[str] = ()) -> Sheet:
    """A row for each year that a row has any value in. A bare year's column is `unnamed`.

    If some columns are `wanted`, only their years count.
    """
    years: dict[float, dict[str, str]] = {}
    for header, (time, rest) in (dated := dated_headers(sheet)).items():
        if other := years.setdefault(time, {}).get(rest or unnamed):
            raise InputError(
                f"{sheet.name}: '{other}' and '{header}' are the same year. Remove one."
            )
        years[time][rest or unnamed] = header
    if not years:
        return sheet
    keys = set(map(headers.key, wanted))
    years = {time: own for time, own in years.items() if keys & set(map(headers.key, own))} or years
    used = [header for own in years.values() for header in own.values()]
    sheet.log.note(f"{sheet.name}: the years are in the headers {listing(used, 4)}.")
    for time, own in years.items():
        for name in (name for name in own if not keys or headers.key(name) in keys):
            sheet.read_as(own[name], f"{name} of {time // 1:.0f}")
    kept = [header for header in sheet.headers if header not in dated]
    if undated := [repr(header) for header in kept if headers.key(header) in keys]:
        sheet.log.warn(
            f"{sheet.name}: {listing(undated)} has no year in its header, and is given those of "
            f"{listing(used, 2)}. If it is of another year, write that in four digits, as "
            "'volume_1991'."
        )
    parts = [
        sheet.cells.filter(
            pl.any_horizontal(
                spellings.blank_missing(sheet.cells[h]).is_not_null() for h in own.values()
            )
        )
        .select(*kept, ROW)
        .with_columns(year=pl.lit(str(time)))
        .join(
            sheet.cells.select(ROW, *(sheet.cells[h].rename(name) for name, h in own.items())),
            on=ROW,
            maintain_order="left",
        )
        for time, own in years.items()
    ]
    return replace(sheet, cells=pl.concat(parts, how="diagonal"))
