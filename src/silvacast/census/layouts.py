"""Which columns hold each visit: one set in a long file, and one for each year in a wide one."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from silvacast.census.sizes import size_header
from silvacast.census.status import status_header
from silvacast.census.times import date_header
from silvacast.core.errors import InputError, listing
from silvacast.core.typed_text import typed_number
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.tables.wide import dated_headers, short_year_headers

BY_VISIT = ("dbh", "circumference", "status", "date", "pom", "height")
Layout = dict[float, dict[str, str]]  # each visit's headers by role; a long file's time is NaN


def layout_of(sheet: Sheet, repeated: bool, census_years: Sequence[str] = ()) -> Layout:
    """A job that needs `repeated` visits takes dated headers even beside a plain diameter."""
    timed = sheet.find("year", ranked=True) or (sheet.has("date") and sheet.find("dbh"))
    if not timed and (visits := _wide(sheet, census_years)):
        sizes = {time: own.get("dbh") or own["circumference"] for time, own in visits.items()}
        plain = sheet.candidates("dbh") or sheet.candidates("circumference")
        if repeated or (len(visits) > 1 and not plain):
            named = listing(sizes.values(), 4)
            sheet.log.note(f"{sheet.name}: one row a tree, with its visits in {named}.")
            if not any("height" in own for own in visits.values()) and sheet.has("height"):
                visits[max(visits)]["height"] = sheet.candidates("height")[0]
            return visits
        if chosen := [time for time, size in sizes.items() if size in plain[:1]]:
            return {math.nan: _long(sheet, repeated) | visits[chosen[0]]}
    return {math.nan: _long(sheet, repeated)}


def _long(sheet: Sheet, repeated: bool) -> dict[str, str]:
    found = {"year": sheet.find("year", ranked=True), "date": date_header(sheet)}
    timed, sized = any(found.values()), sheet.has("dbh") or sheet.has("circumference")
    numbered = [
        h for h, (_, name) in _numbered(sheet).items() if _role(sheet, name) in BY_VISIT[:2]
    ]
    if repeated and not (timed and sized) and len(numbered) > 1:
        raise InputError(
            f"{sheet.name}: {listing(numbered)} are visits without years. Give those, as in "
            "`census_years 2010,2015`; or, where the years differ between trees, give each visit "
            "its own row, with a year column.",
            "census_years",
        )
    found |= {"dbh": size_header(sheet, alone=repeated), "status": status_header(sheet)}
    found["height"] = (
        next(iter(sheet.candidates("height")), None) if repeated else sheet.find("height")
    )
    if repeated:
        found |= {role: sheet.find(role, ranked=True) for role in ("month", "day", "pom")}
        found["year"] = found["year"] if timed else sheet.need("year", ranked=True)
    return {role: header for role, header in found.items() if header}


def _wide(sheet: Sheet, census_years: Sequence[str]) -> Layout:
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
    return {time: own for time, own in sorted(visits.items()) if set(BY_VISIT[:2]) & set(own)}


def _role(sheet: Sheet, name: str) -> str | None:
    if name in ("", "x", "d", *headers.UNIT_OF):
        return "dbh"
    return next((role for role in BY_VISIT if name in sheet.roles[role]), None)


def _numbered(sheet: Sheet) -> dict[str, tuple[int, str]]:
    """Such as DAP1 and DAP2: for each header, its number and its name."""
    found = {h: re.fullmatch(r"(\D+)(\d+)", headers.stem(h)) for h in sheet.headers}
    return {
        h: (int(m[2]), m[1]) for h, m in found.items() if m and m[1] != "x" and _role(sheet, m[1])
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
