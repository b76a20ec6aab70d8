"""The areas of a cruise's stands or strata, by which their plots are weighted."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from silvacast.census.columns import PLACES
from silvacast.census.sizes import HECTARES
from silvacast.core.errors import InputError, listing
from silvacast.stand.cruise.stand import Units
from silvacast.stand.options import TableOptions
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet

AREA = pl.col("area")
LEAST_AREA = 0.5  # acres or hectares; less is a plot's


def with_areas(
    sheet: Sheet, rows: pl.DataFrame, units: Units, options: TableOptions
) -> pl.DataFrame:
    """Each row gains the `part` of the tract that it samples, and that part's `area`, if known."""
    rows = rows.with_columns(area=_areas(sheet, units), part=pl.lit(""))
    level = _level(sheet, rows) if rows["area"].count() and rows["plot"].count() else None
    if level is None:
        _warn_of_pooling(sheet, rows, PLACES)
        return rows.with_columns(area=pl.lit(None, pl.Float64))
    # A stratum that is laid out in cutting units has all their area.
    strata = ["stratum"] if "unit" in level and rows["stratum"].count() else level
    part = pl.concat_str(strata, separator=" ", ignore_nulls=True) if strata else pl.lit("")
    rows = rows.with_columns(AREA.max().over("part", *level), part=part)
    once = pl.struct("part", *level).is_first_distinct()
    rows = rows.with_columns((AREA * once).sum().over("part"))
    sampled = pl.struct(*PLACES, "plot").n_unique() * pl.col("plot_size").max().fill_null(0)
    if rows.select(((AREA < LEAST_AREA) | (0.99 * sampled.over("part") > AREA)).any()).item():
        return with_areas(sheet.declining("area"), rows, units, options)
    _warn_of_pooling(sheet, rows, [role for role in PLACES[:2] if role not in level], "part")
    if rows["part"].n_unique() > 1 == rows["area"].n_unique() and not options.area:
        sheet.log.warn(
            f"{sheet.name}: '{sheet.find('area', ranked=True)}' is the same throughout, and is "
            "taken as the area of each stand or stratum. If it is the tract's, give `area`."
        )
    return rows


def _areas(sheet: Sheet, units: Units) -> pl.Series:
    header = sheet.find("area", ranked=True)
    if not header or sheet.holds_text(header) or headers.unit(header, ("m2", "ft2")):
        return pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)
    stated = headers.unit(" ".join(headers.parts(header)), ("acre", "ha")) or units.land
    return sheet.numbers(header).clip(0).replace(0, None) * HECTARES[stated] / HECTARES[units.land]


def _level(sheet: Sheet, rows: pl.DataFrame) -> list[str] | None:
    """The places that have one area each: by the header, or else the largest that do."""
    present = [role for role in PLACES if rows[role].count()]
    words = headers.parts(sheet.find("area", ranked=True) or "")
    named = [role for role in present if role in words or (role, "strata") == ("stratum", words[0])]
    levels = [*([role] for role in named), *([role] for role in present), present[:2], present]
    for level in levels:
        counts = rows.group_by("part", *level).agg(AREA.drop_nulls().n_unique())["area"]
        if (counts == 1).all():
            return level
    return None


def _warn_of_pooling(sheet: Sheet, rows: pl.DataFrame, roles: Sequence[str], *within: str) -> None:
    for role in roles:
        if rows.group_by("group", *within).agg(pl.col(role).n_unique())[role].to_numpy().max() > 1:
            cure = f"`by {sheet.find(role, ranked=True)}` to keep them apart."
            if not rows["plot"].count():
                raise InputError(
                    f"{sheet.name} holds more than one {role}, and their tables cannot be added. "
                    f"Give {cure}",
                    "by",
                )
            lacking = rows.filter(AREA.is_null().all().over(role))[role].unique().sort()
            some = f" ({listing(lacking, 5)} has none)" * (0 < len(lacking) < rows[role].n_unique())
            sheet.log.warn(
                f"{sheet.name} holds more than one {role}; all plots are pooled with equal weight. "
                f"Give each its area in a column 'acres' or 'hectares'{some}, or give {cure}"
            )
            return
