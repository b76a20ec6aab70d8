"""What a tallied tree stands for."""

from __future__ import annotations

import polars as pl

from silvacast.census.columns import PLACES
from silvacast.census.sizes import HECTARES, PER_AREA_HEADERS
from silvacast.core.errors import InputError, listing
from silvacast.stand.cruise.stand import Units
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet

PER_AREA = {unit: header for header, unit in PER_AREA_HEADERS.items()}
NO_TREES = ["empty", "no trees", "no tally", "nt"]  # in place of a species
TALLY, NO_DBH = pl.col("trees"), pl.col("dbh").is_null()
DEAD = pl.col("life").is_in(["dead", "absent"]).fill_null(False)
NO_SPECIES = pl.col("species").str.to_lowercase().is_in(NO_TREES).fill_null(True)
EMPTY = NO_DBH & (TALLY.eq_missing(0) | (TALLY.is_null() & NO_SPECIES))


def expand(
    sheet: Sheet, rows: pl.DataFrame, units: Units, *, exact: bool, tallied: bool
) -> tuple[pl.DataFrame, bool]:
    """Adds each row's `weight`, and says whether weights are for a unit of area.

    A weight is trees on a unit of area of the row's plot, or basal area for a prism's tree that
    was only counted. Rows of dead trees and of empty plots stay, at weight 0, to count as plots.
    Counts that are known to be `tallied` are never taken for trees an acre.
    """
    sized = bool(rows["baf"].count() or rows["plot_size"].count())
    expanded = False
    if not tallied:
        rows, expanded = _per_area_already(sheet, rows, units, sized=sized, exact=exact)
    sheet.log.leave_out(sheet.name, "of dead or cut trees", rows.filter(DEAD)["row"], warn=False)
    if sized and not expanded:
        weight = _tally_weight(units)
        lost = weight.is_null() & ~EMPTY
    else:
        weight = _given_weight(sheet, rows, exact=exact)
        lost = (NO_DBH | weight.is_null()) & ~(EMPTY & pl.col("plot").is_not_null())
        rows = rows.with_columns(
            pl.lit(None, pl.Float64).alias(size) for size in ("baf", "plot_size")
        )
    reason = "with no diameter, count or plot size"
    sheet.log.leave_out(sheet.name, reason, rows.filter(lost & ~DEAD)["row"])
    bare = rows.filter(EMPTY.all().over(*PLACES, "plot"))["plot"].drop_nulls().unique().sort()
    stray = EMPTY & ~DEAD & ~TALLY.eq_missing(0) & pl.col("plot").is_not_null()
    stray &= pl.col("tree").is_not_null() | ~EMPTY.all().over(*PLACES, "plot")
    sheet.log.leave_out(sheet.name, "with no diameter", rows.filter(stray)["row"])
    if len(bare):
        sheet.log.note(f"{sheet.name}: plot {listing(bare)} has no trees, and counts as empty.")
    unused = DEAD | EMPTY | lost | ~pl.col("chosen")
    rows = rows.with_columns(
        weight=pl.when(unused).then(0.0).otherwise(weight), dbh=pl.when(~unused).then("dbh")
    )
    return rows, sized or expanded or not exact


def _per_area_already(
    sheet: Sheet, rows: pl.DataFrame, units: Units, *, sized: bool, exact: bool
) -> tuple[pl.DataFrame, bool]:
    """Whether the counts are trees an acre or a hectare; if so, they come in the run's unit."""
    header = sheet.find("trees", ranked=True) or ""
    per = headers.unit(header, ("acre", "ha")) or PER_AREA_HEADERS.get(headers.key(header)[:3])
    # A borderline tree may be tallied as a half. Other fractions are expansions already.
    expanded = bool(per) or is_expansion(header)
    expanded |= bool((rows["trees"] % (0.5 if sized else 1) != 0).any())
    if per and per != units.land:
        sheet.log.warn(
            f"{sheet.name}: '{header}' is trees per {per} by its header, and is converted to trees "
            f"per {units.land}."
        )
        factor = HECTARES[units.land] / HECTARES[per]
        rows = rows.with_columns(pl.col("trees", "mortality", "ingrowth") * factor)
    if expanded and exact and (sized or per in (None, units.land)):
        (sheet.log.warn if sized else sheet.log.note)(
            f"{sheet.name}: '{header}' is taken as trees per {units.land} already, and not "
            "expanded again."
        )
    elif rows["plot"].count() and not (sized or expanded):
        factors = [h for h in sheet.unread() if is_expansion(h)]
        cure = (
            f"give `column trees={factors[0]}`"
            if factors
            else f"name the counts '{PER_AREA[units.land]}'"
        )
        raise InputError(
            f"{sheet.name} has plots but not their size. Give `plot_size` for fixed plots (such as "
            f"1/10), or `baf` for a prism; or {cure} if they are trees per {units.land} already.",
            "plot_size",
        )
    return rows, expanded


def is_expansion(header: str) -> bool:
    return bool(
        {"expansion", "exp", "expf", "ef", "expns", "expfactor"} & set(headers.parts(header))
    )


def _tally_weight(units: Units) -> pl.Expr:
    basal_area = pl.when(NO_DBH).then(1).otherwise(units.basal_area * pl.col("dbh") ** 2)
    return TALLY.fill_null(1) * pl.coalesce(pl.col("baf") / basal_area, 1 / pl.col("plot_size"))


def _given_weight(sheet: Sheet, rows: pl.DataFrame, *, exact: bool) -> pl.Expr:
    if not (header := sheet.find("trees", ranked=True)):
        return pl.lit(1.0)
    if not exact and (blank := rows.filter(TALLY.is_null(), ~NO_DBH)["row"]).len():
        sheet.log.warn(
            f"{sheet.name}: '{header}' is blank in row {listing(blank, 5)}, and taken as 0."
        )
    return TALLY if exact else TALLY.fill_null(0)
