"""Long and wide growth files, to one row for each visit of a stem."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.core.options import several, split_commas
from silvacast.core.typed_text import typed_number
from silvacast.growth.options import FitOptions
from silvacast.growth.sources.columns import ROLES
from silvacast.growth.sources.covariates import covariate_columns, covariate_headers
from silvacast.growth.sources.tree_keys import plot_hectares, stem_names
from silvacast.tables import headers, tree_columns
from silvacast.tables.sheet import Sheet
from silvacast.tables.status import life, status_header
from silvacast.tables.unread_columns import (
    Concern,
    has_word,
    is_another_diameter,
    status_concern,
    varies,
    warn_of_unread,
)
from silvacast.tables.wide import dated_headers, short_year_headers

BY_VISIT = ("dbh", "circumference", "status", "date", "pom", "height")
NAMES = {"d", *(alias for role in BY_VISIT for alias in ROLES[role])}
HEIGHT_MILLIMETRES = {"m": 1000, "ft": 304.8, "cm": 10}


def visit_rows(sheet: Sheet, options: FitOptions) -> tuple[pl.DataFrame, str]:
    """(row, group, plot, hectares, tree, species, time, dbh, height, life, pom, text), and unit.

    Sizes are in millimetres. The covariates have further columns.
    """
    units, by = options.units, options.by
    covariates = covariate_headers(sheet, split_commas(options.covariate))
    dated = _dated_columns(sheet, options)
    sizes = {role: sheet.find(role) for role in ("dbh", "circumference")} if not dated else {}
    if not dated:
        _check_long(sheet, sizes)
        own = {role: sheet.find(role, ranked=True) for role in ("year", "date", "pom")}
        own |= sizes | {"status": status_header(sheet)}
        dated = {math.nan: {role: header for role, header in own.items() if header}}
    if not any("height" in own for own in dated.values()) and (height := _height_header(sheet)):
        dated[max(dated)]["height"] = height
    first = next(iter(dated.values()))
    header = first.get("dbh") or first["circumference"]
    if not (units := units or headers.unit(header, tuple(tree_columns.CENTIMETRES))):
        raise InputError(
            f"{sheet.name}: the header '{header}' names no unit. Give `units mm`, cm or in.",
            "units",
        )
    if "dbh" not in first or tree_columns.per_diameter(sheet, header) != 1:
        tree_columns.note_circumference(sheet, header)
    keys = sheet.rows.to_frame().with_columns(
        *covariate_columns(sheet, covariates),
        group=sheet.groups(by)[1],
        tree=stem_names(sheet, is_wide=len(dated) > 1),
        hectares=plot_hectares(sheet),
    )
    for role in ("plot", "species"):
        found = sheet.find(role, ranked=True)
        keys = keys.with_columns(
            (sheet.texts(found) if found else pl.lit(None, pl.String)).alias(role)
        )
    visits = [
        pl.concat([keys, _visit(sheet, columns, time, units)], how="horizontal")
        for time, columns in dated.items()
    ]
    rows = pl.concat(visits)
    tree_columns.check_size(sheet, rows["dbh"] / (10 * tree_columns.CENTIMETRES[units]), units)
    status = replace(
        sheet, cells=rows.select(pl.col("code").alias(header := first.get("status", "status")))
    )
    states = life(status, header) if rows["code"].count() else pl.lit(None, pl.String)
    said_dead = pl.col("text").str.contains(r"(?i)\bdead\b|^d$|^x$")
    rows = rows.with_columns(life=states).with_columns(
        life=pl.when(said_dead).then(pl.lit("dead")).otherwise("life")
    )
    used = sheet.used(
        sheet.groups(by)[0], *covariates, *(h for own in dated.values() for h in own.values())
    )
    warn_of_unread(sheet, used, _concerns(sheet, rows, first))
    return rows, units


def _concerns(sheet: Sheet, rows: pl.DataFrame, columns: dict[str, str]) -> Iterator[Concern]:
    """`columns` are those of one visit, by role."""
    gone = rows.filter(pl.col("life").is_in(["dead", "absent"]))["row"]
    measured = rows.filter(pl.col("dbh").is_not_null())["row"]
    alive = sheet.rows.is_in(measured.implode()) & ~sheet.rows.is_in(gone.implode())
    yield status_concern(alive, "status" in columns or not gone.is_empty())
    if "pom" not in columns and "pom" not in sheet.chosen:
        yield Concern(
            lambda sheet, header: (
                varies(sheet, header)
                and has_word(header, "pom hom measurementheight heightofmeasurement dbhheight")
            ),
            "may give the point of measurement, whose moves are now taken for growth",
            "Give `column pom={header}`",
        )
    if "dbh" in columns and ("year" in columns or "date" in columns):
        yield Concern(
            lambda sheet, header: is_another_diameter(sheet, header, columns["dbh"]),
            "may hold more stems",
            "Give each stem a row, or choose with `column dbh={header}`",
        )


def _numbered_visits(sheet: Sheet) -> dict[str, tuple[int, str]]:
    """Such as DAP1 and DAP2: for each header, its number and its name."""
    found = {h: re.fullmatch(r"(\D+)(\d+)", headers.stem(h)) for h in sheet.headers}
    return {
        header: (int(own[2]), own[1]) for header, own in found.items() if own and own[1] in NAMES
    }


def _census_headers(sheet: Sheet, given: list[str]) -> dict[str, tuple[float, str]]:
    """As `dated_headers`, by the years that the user gives for the numbered visits."""
    numbered = _numbered_visits(sheet)
    numbers, years = (
        sorted({number for number, _ in numbered.values()}),
        [typed_number(t) for t in given],
    )
    times = [year for year in years if year is not None]
    if not len(numbers) == len(years) == len(times) or any(b <= a for a, b in pairwise(times)):
        raise InputError(
            f"`census_years` needs a year for each of the {len(numbers)} numbered visits in "
            f"{sheet.name}, in rising order: as 2010,2015, or 0,5.",
            "census_years",
        )
    return {h: (times[numbers.index(number)], name) for h, (number, name) in numbered.items()}


def _check_long(sheet: Sheet, sizes: dict[str, str | None]) -> None:
    diameters = ("d", *ROLES["dbh"], *ROLES["circumference"])
    numbered = [
        header for header, (_, name) in _numbered_visits(sheet).items() if name in diameters
    ]
    timed = sheet.find("year", ranked=True) or sheet.find("date", ranked=True)
    if not (timed and any(sizes.values())) and len(numbered) > 1:
        raise InputError(
            f"{sheet.name}: {listing(numbered)} are visits without years. Give those, as in "
            "`census_years 2010,2015`; or, where the years differ between trees, give each visit "
            "its own row, with a year column.",
            "census_years",
        )
    if all(sizes.values()):
        if not (chosen := set(sheet.chosen) & set(sizes)) or len(chosen) > 1:
            raise InputError(
                f"{sheet.name} has both '{sizes['dbh']}' and '{sizes['circumference']}'. Choose "
                f"one, as in `column dbh={sizes['dbh']}`.",
                "column",
            )
        sizes.pop((set(sizes) - chosen).pop())
    if not any(sizes.values()):
        sheet.need("dbh")
    if not sheet.find("date", ranked=True):
        sheet.need("year", ranked=True)


def _dated_columns(sheet: Sheet, options: FitOptions) -> dict[float, dict[str, str]]:
    """For a wide file: each visit's time, and its columns by role."""
    if sheet.find("year", ranked=True) or (sheet.find("date", ranked=True) and sheet.find("dbh")):
        options.warn_if_given(sheet.log, f"as {sheet.name} has its own years", "census_years")
        return {}
    visits: dict[float, dict[str, str]] = {}
    if given := options.census_years:
        dated = _census_headers(
            sheet, [t for each in several(given) for t in re.split("[, ]+", str(each))]
        )
    else:
        dated = dated_headers(sheet) or short_year_headers(sheet, NAMES)
    for header, (time, name) in dated.items():
        rest = headers.stem(name)
        bare = rest in ("", "x", "d", *headers.UNIT_OF)
        role = "dbh" if bare else next((role for role in BY_VISIT if rest in ROLES[role]), None)
        if role:
            if (other := visits.setdefault(time, {}).get(role)) and role != "height":
                raise InputError(
                    f"{sheet.name}: '{other}' and '{header}' are the same visit. Remove one, or "
                    "add their dates."
                )
            visits[time][role] = header
    visits = {
        time: own for time, own in sorted(visits.items()) if {"dbh", "circumference"} & set(own)
    }
    if visits:
        sizes = listing((own.get("dbh") or own["circumference"] for own in visits.values()), 4)
        sheet.log.note(f"{sheet.name}: one row a tree, with its visits in {sizes}.")
    return visits


def _visit(sheet: Sheet, columns: dict[str, str], time: float, units: str) -> pl.DataFrame:
    header = columns.get("dbh") or columns["circumference"]
    unit = tree_columns.header_unit(sheet, header, units) or units
    size = tree_columns.diameters(sheet, header, unit, strict=False)
    divisor = tree_columns.per_diameter(sheet, header) if "dbh" in columns else math.pi
    times = (
        [sheet.years(columns["date"])]
        if "date" in columns and not _day_counts(sheet, columns)
        else []
    )
    if "year" in columns:
        plain = sheet.numbers(columns["year"], strict=False)
        elapsed = (
            plain.count() == sheet.texts(columns["year"]).count()
            and (plain.drop_nulls().abs() < 1000).all()
        )
        if elapsed:
            sheet.log.note(
                f"{sheet.name}: '{columns['year']}' is taken as years from any start, not as "
                "calendar years."
            )
        times = (
            [plain]
            if elapsed and not times
            else times + [sheet.years(columns["year"])] * (not elapsed)
        )
    unread = (
        sheet.numbers(header, strict=False).is_null()
        & sheet.texts(header).cast(pl.Float64, strict=False).is_null()
    )
    return (
        sheet.rows.to_frame()
        .with_columns(
            time=pl.coalesce(*times, pl.lit(time).fill_nan(None)),
            dbh=size * 10 * tree_columns.CENTIMETRES[unit] / divisor,
            code=sheet.texts(columns["status"]) if "status" in columns else pl.lit(None, pl.String),
            pom=sheet.numbers(columns["pom"]).replace(0, None)
            if "pom" in columns
            else pl.lit(None, pl.Float64),
            height=_heights(sheet, columns.get("height"), units),
            text=pl.when(unread & size.is_null()).then(sheet.texts(header)),
        )
        .drop("row")
    )


def _height_header(sheet: Sheet) -> str | None:
    """Few runs need heights, so a doubt about them stops no fit."""
    with suppress(InputError):
        return sheet.find("height", ranked=True)
    return None


def _heights(sheet: Sheet, header: str | None, units: str) -> pl.Series | pl.Expr:
    """Unless the header says, they are in feet beside inches, and else in metres."""
    if header:
        unit = headers.unit(header, tuple(HEIGHT_MILLIMETRES)) or ("ft" if units == "in" else "m")
        with suppress(InputError):
            return sheet.numbers(header, strict=False) * HEIGHT_MILLIMETRES[unit]
    return pl.lit(None, pl.Float64)


def _day_counts(sheet: Sheet, columns: dict[str, str]) -> bool:
    """Beside a year, a date that is a bare count of days has no sure origin, and is not needed."""
    return "year" in columns and bool(
        sheet.texts(columns["date"]).str.contains(r"^\d{1,5}(\.\d+)?$").all()
    )
