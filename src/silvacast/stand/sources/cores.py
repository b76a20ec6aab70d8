"""Growth as given: increment cores, or a stand table's mean growth by class."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from silvacast.census import sizes
from silvacast.census.status import life, status_header
from silvacast.core.errors import InputError, listing
from silvacast.core.options import several
from silvacast.stand.options import ProjectionOptions
from silvacast.stand.sources.columns import CORE_ROLES, ROLES
from silvacast.stand.sources.cruise import Cruise
from silvacast.stand.sources.ring_widths import cored_trees, is_ring_widths
from silvacast.tables.reading import headers
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet

USUAL_BARK_FACTOR = 1.07
FEWEST_TO_JUDGE = 5  # trees of the cruise, whose sizes tell the cores' unit
YEARLY = r"(?i)(/\s*|per[ _])(yr|year)(?![a-z])|annual|yearly"
PERIOD = r"(\d+) ?(?:yrs?|years?|y)\b"


@dataclass(frozen=True)
class GrowthRows:
    """`rows` are as `_read_rows` gives them: of single cores, or else of class means."""

    rows: pl.DataFrame
    cored: bool


def stand_growth(cruise: Cruise, options: ProjectionOptions, *, single_trees: bool) -> GrowthRows:
    """The stand's growth: from `cores`, or else from the growth column of its file."""
    sheet = cruise.sheet
    if options.cores is not None and is_ring_widths(options.cores):
        return _from_rings(options.cores, cruise, options)
    if options.cores is not None:
        if unused := _growth_candidates(sheet):
            sheet.log.warn(f"`cores` is used, and '{unused[0]}' in {sheet.name} is not. Drop one.")
        sheet = read_table(options.cores, CORE_ROLES, options, sheet.log, "cores", "growth")
    elif not _growth_header(sheet):
        raise InputError(
            f"{sheet.name} says nothing of growth. Add a 'growth' column, or give `cores`.", "cores"
        )
    cored = options.cores is not None or single_trees
    return GrowthRows(_read_rows(sheet, cruise, options, cored=cored), cored)


def unaffected_growth(source: Source, cruise: Cruise, options: ProjectionOptions) -> GrowthRows:
    """Another stand's cores, or its stand table with growth by class."""
    if is_ring_widths(source):
        options.refuse_if(
            options.core_trees is None,
            "unaffected",
            "has ring widths but no diameters. Give a table of 'core' and 'dbh' as `core_trees`",
        )
        return _from_rings(source, cruise, options)
    sheet = read_table(
        source, ROLES | CORE_ROLES, options, cruise.sheet.log, "unaffected", "growth"
    )
    cored = not sheet.find("trees", ranked=True) or bool(sheet.find("plot", ranked=True))
    return GrowthRows(_read_rows(sheet, cruise, options, cored=cored), cored)


def _from_rings(source: Source, cruise: Cruise, options: ProjectionOptions) -> GrowthRows:
    trees = cruise.sheet
    if options.core_trees is not None:
        trees = read_table(options.core_trees, CORE_ROLES, options, trees.log, "core_trees", "dbh")
    sheet = cored_trees(Path(str(source)), trees, options)
    return GrowthRows(
        _read_rows(sheet, cruise, replace(options, core_years=None), cored=True), True
    )


def _read_rows(
    sheet: Sheet, cruise: Cruise, options: ProjectionOptions, *, cored: bool
) -> pl.DataFrame:
    """Rows of (group, species, dbh, growth, years, trees), with growth of the outer diameter.

    The group is null where all stands share the rows, and `years` where the period is not given.
    """
    header = _growth_header(sheet) or sheet.need("growth")
    file_unit, to_unit = _unit(sheet, cruise, options), cruise.units.name
    unit = headers.unit(header, tuple(sizes.CENTIMETRES)) or file_unit
    growth = sizes.converted(sheet.numbers(header, low=0), unit, to_unit)
    if headers.key(header) == "dg" and not sheet.has("over_bark"):  # FVS's, where 0 is not measured
        growth = growth.replace(0, None)
    dbh = sizes.diameters(sheet, sizes.size_header(sheet), file_unit, to_unit)
    if sheet.name != cruise.sheet.name:
        sizes.check_size(sheet, sizes.converted(dbh, to_unit, file_unit), file_unit, "core_units")
    species = sheet.role_texts("species").fill_null("")
    kind = _kind(sheet, header, options)
    sheet.read_as(header, f"{kind} growth", unit)
    if kind != "diameter":
        outer = growth * (2 if kind == "radial" else 1) * _bark_factors(sheet, species, options)
        growth = outer.zip_with(sheet.role_texts("over_bark").is_null(), growth)  # as in FVS
    else:
        options.warn_if_given(sheet.log, f"on '{header}', which is growth over bark", "bark_factor")
    years = _years(sheet, header, options)
    grouped = options.by and (
        sheet.named(options.by)
        or sheet.find(options.by, ranked=True)
        or (headers.key(options.by) in ROLES["stand"] and sheet.find("stand", ranked=True))
    )
    if options.by and not grouped:
        sheet.log.note(
            f"{sheet.name} has no column '{options.by}', so all groups share its growth."
        )
    counts = sheet.find("trees", ranked=True) if not cored else None
    rows = sheet.rows.to_frame().with_columns(
        group=sheet.cells[grouped].forward_fill() if grouped else pl.lit(None, pl.String),
        species=species,
        dbh=dbh,
        growth=growth,
        years=years,
        trees=sheet.numbers(counts).fill_null(0) if counts else 1.0,
    )
    if not cored:
        return rows.drop_nulls(["dbh", "growth"])
    return _usable_cores(sheet, header, rows)


def _unit(sheet: Sheet, cruise: Cruise, options: ProjectionOptions) -> str:
    """The unit of a file's sizes: as it or the user says, or else the one that fits the cruise."""
    header, usual = sizes.size_header(sheet), cruise.census.unit
    stated = headers.unit(header, tuple(sizes.CENTIMETRES))
    if stated:
        return stated
    if sheet.name == cruise.sheet.name:
        return usual
    if options.core_units:
        return options.core_units
    standing = cruise.census.rows["dbh"].drop_nulls().to_numpy()
    fitting = {
        unit: sizes.diameters(sheet.quiet(), header, unit, cruise.units.name)
        .is_between(0.8 * standing.min(initial=1e9), 1.25 * standing.max(initial=0))
        .sum()
        for unit in (usual, *sizes.CENTIMETRES)
    }
    best = max(fitting, key=fitting.__getitem__)
    if len(standing) < FEWEST_TO_JUDGE or 2 * fitting[usual] >= fitting[best]:
        return usual
    sheet.log.warn(
        f"{sheet.name} is taken to be in {best}: in {usual}, most of its trees would be unlike any "
        f"of the cruise's. Give `core_units {best}` to confirm it, or name the unit in its headers."
    )
    return best


def _undated(header: str) -> str:
    """The header's words, without any period that it states."""
    return re.sub(PERIOD, "", " ".join(headers.words(re.sub(YEARLY, " ", header))))


def _growth_candidates(sheet: Sheet) -> list[str]:
    return [h for h in sheet.headers if headers.stem(_undated(h)) in ROLES["growth"]]


def _growth_header(sheet: Sheet) -> str | None:
    """The header of the growth column, which may state its period, as '10-yr DBH growth'."""
    candidates = _growth_candidates(sheet)
    if "growth" not in sheet.chosen and len(candidates) > 1:
        raise InputError(
            f"{sheet.name}: columns {listing(map(repr, candidates))} could each be the growth. "
            "Choose one with `column growth=HEADER`.",
            "column",
        )
    return sheet.find("growth") or (
        candidates[0] if candidates and "growth" not in sheet.chosen else None
    )


def _years(sheet: Sheet, header: str, options: ProjectionOptions) -> pl.Series | pl.Expr:
    """The years that each row's growth covers: by `core_years`, a column or the header."""
    stated = re.search(PERIOD, " ".join(headers.words(re.sub(YEARLY, " 1 yr ", header))))
    periods = sheet.find("years")
    years = sheet.numbers(periods, 1, 500) if periods else stated and float(stated[1])
    if options.core_years:
        said = years.drop_nulls().to_list() if isinstance(years, pl.Series) else several(years)
        if others := sorted(set(said) - {options.core_years}):
            sheet.log.warn(
                f"`core_years` {options.core_years:g} is used, but {sheet.name} says "
                f"{listing(f'{each:g}' for each in others)}. Drop the option to use the file's."
            )
        years = options.core_years
    return years if isinstance(years, pl.Series) else pl.lit(years, pl.Float64)


def _usable_cores(sheet: Sheet, header: str, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows of live trees that have a diameter, and a growth that is less than it."""
    if status := status_header(sheet):
        rows = rows.filter(life(sheet, status, sheet.texts(status)).fill_null("live") == "live")
    blank = pl.col("dbh").is_null() | pl.col("growth").is_null()
    if not sheet.find("plot", ranked=True):  # in a cruise, most trees are not cored
        sheet.log.leave_out(sheet.name, "with no diameter or growth", rows.filter(blank)["row"])
    rows, outgrown = rows.filter(~blank), pl.col("growth") >= pl.col("dbh")
    if rows.filter(outgrown).height > 0.25 * rows.height:
        raise InputError(
            f"{sheet.name}: many trees grew more than their whole diameter. Name the unit in the "
            f"header, as in '{header} (mm)'."
        )
    sheet.log.leave_out(
        sheet.name, "of cores with more growth than diameter", rows.filter(outgrown)["row"]
    )
    return rows.filter(~outgrown)


def _kind(sheet: Sheet, header: str, options: ProjectionOptions) -> str:
    """How the growth was measured: as diameter, under-bark or radial growth."""
    words = _undated(header)
    if options.growth_kind:
        header_tells = re.search("radi|diam|dbh", words)
        if header_tells and ("radi" in words) != (options.growth_kind == "radial"):
            sheet.log.warn(
                f"`growth_kind` {options.growth_kind} is used, but the header in {sheet.name} says "
                f"'{header}'. Radial and diameter growth differ twofold."
            )
        return options.growth_kind
    if "radi" in words or headers.stem(words) == "dg":
        kind = "radial" if "radi" in words else "under-bark"
        sheet.log.note(f"{sheet.name}: '{header}' is {kind} growth (`growth_kind` overrides).")
        return kind
    if headers.stem(words) == "growth" or re.search("diam|dbh", words):
        return "diameter"
    raise InputError(
        f"{sheet.name}: '{header}' may be radial or diameter growth, which differ twofold. Give "
        "`growth_kind radial` (a core's length), under-bark (twice that) or diameter.",
        "growth_kind",
    )


def _bark_factors(
    sheet: Sheet, species: pl.Series, options: ProjectionOptions
) -> pl.Series | float:
    """The bark factors: one number, a column of the cores, or from a table of species."""
    given = options.bark_factor
    if isinstance(given, int | float):
        return float(given)
    factors = pl.repeat(None, len(species), dtype=pl.Float64, eager=True)
    if given is not None:
        table = read_table(given, CORE_ROLES, options, sheet.log, "bark_factor", "bark_factor")
        values = table.numbers(table.need("bark_factor"), 1, 1.3)
        known = {
            str(key).lower().lstrip("0"): v
            for h in table.headers
            for key, v in zip(table.texts(h), values, strict=True)
        }
        factors = (
            species.str.to_lowercase()
            .str.strip_chars_start("0")
            .replace_strict(known, default=None, return_dtype=pl.Float64)
        )
    elif header := sheet.find("bark_factor"):
        factors = sheet.numbers(header, 1, 1.3)
    if factors.null_count():
        who = listing(sorted(set(species.filter(factors.is_null())) - {""})) or "the cores"
        sheet.log.warn(
            f"No bark factor is given for {who}; {USUAL_BARK_FACTOR} is used. Most lie from 1.03 "
            "to 1.12: give `bark_factor`."
        )
    return factors.fill_null(USUAL_BARK_FACTOR)
