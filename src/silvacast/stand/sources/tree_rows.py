"""A cruise's cells, to one typed row for each tallied tree or class."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.census import sizes
from silvacast.census.columns import PLACES
from silvacast.core.errors import listing
from silvacast.stand.options import DamageOptions, TableOptions
from silvacast.stand.sources.cruise import Cruise
from silvacast.stand.sources.damage_marks import with_damage
from silvacast.stand.sources.quality import form_classes, quality_columns
from silvacast.tables.sheet import Sheet
from silvacast.trees.heights import SLENDERNESS
from silvacast.trees.log_rules import SMALLEST_SAWTIMBER
from silvacast.trees.national_equations import ANY_TREE, BREAST_HEIGHT, STUMP, Equations

FAR = 2.5  # times the height that the other trees suggest, or a share of it
FEWEST_HEIGHTS = 8


def tree_rows(cruise: Cruise, options: TableOptions) -> pl.DataFrame:
    """The census' rows, with what a cruise adds to them."""
    sheet, rows = cruise.sheet, cruise.census.rows
    by, group = sheet.groups(options.by)
    if by and any(by in sheet.candidates(role)[:1] for role in (*PLACES, "plot")):
        group = sheet.cells[by].forward_fill().fill_null("(blank)")
    dbh = _with_stumps(cruise)
    inches = dbh * cruise.units.inches
    _warn_of_odd_heights(sheet, inches, rows["height"].replace(0, None))
    rows = rows.with_columns(
        trees=sheet.role_numbers("trees"),
        **{role: sheet.role_numbers(role, ranked=False) for role in ("mortality", "ingrowth")},
        group=group,
        dbh=dbh,
        logs=_logs(sheet, inches, cruise.census.unit),
        **quality_columns(sheet),
        form_class=form_classes(sheet, rows["species"], cruise.region, options),
    )
    if isinstance(options, DamageOptions) and options.marks_losses:
        return with_damage(sheet, rows, cruise.census.columns.get("status"), options)
    return rows.with_columns(lost=0.0, salvage=0.0)


def _with_stumps(cruise: Cruise) -> pl.Series:
    sheet, rows, unit = cruise.sheet, cruise.census.rows, cruise.census.unit
    if rows["stump"].all():
        header, dbh, stumps = cruise.census.columns["dbh"], rows["dbh"] * None, rows["dbh"]
    elif header := sheet.find("stump_diameter", ranked=True) or "":
        dbh, stumps = rows["dbh"], sizes.diameters(sheet, header, unit, cruise.units.name)
    else:
        return rows["dbh"]
    feet = sizes.feet(sheet, sheet.find("stump_height"), unit, BREAST_HEIGHT).fill_null(STUMP)
    codes = {label: tree.code for label, tree in cruise.region.species.items()}
    found = [
        Equations(codes.get(label, ANY_TREE)).dbh_of_stump(*size)
        for label, *size in zip(rows["species"], stumps.to_numpy(), feet, strict=True)
    ]
    sheet.read_as(header, "stump diameter")
    if (dbh.is_null() & stumps.is_not_null()).any():
        sheet.log.note(
            f"Where there is only '{header}', DBH is worked out from it (Raile 1982). It is taken "
            "to be over bark, and a foot high unless a column 'stump_height' says otherwise."
        )
    return dbh.fill_null(pl.Series(found).fill_nan(None))


def _logs(sheet: Sheet, inches: pl.Series, unit: str) -> pl.Series:
    """As given, or from merchantable height."""
    merchantable = sizes.feet(sheet, sheet.find("merch_height"), unit)
    if merchantable.count() and (merchantable.drop_nulls() < 8).all():
        sheet.fail(
            f"column '{sheet.find('merch_height')}': these are too short for heights. If they are "
            "logs, give `column logs=HEADER` and `column merch_height=`.",
            "column",
        )
    logs = sheet.role_numbers("logs", high=10, ranked=False).fill_null(merchantable / 16)
    is_pulpwood = (inches < SMALLEST_SAWTIMBER - 1e-6).fill_null(True)  # whose logs are no guide
    logs = logs.set(is_pulpwood, None)
    if (culls := sheet.rows.filter(logs == 0).to_list()) and not sheet.find("product", ranked=True):
        sheet.log.warn(
            f"{sheet.name}: 0 logs is taken as no sawtimber, in row {listing(culls, 5)}. Leave it "
            "blank if it was not measured."
        )
    return logs


def _warn_of_odd_heights(sheet: Sheet, dbh: pl.Series, height: pl.Series) -> None:
    """Those far from the other trees', or all if they seem to be in another unit."""
    known = dbh.is_not_null() & height.is_not_null()
    if known.sum() < FEWEST_HEIGHTS:
        return
    header = next(iter(sheet.candidates("height")), "height")
    inches, feet = dbh.filter(known).to_numpy(), height.filter(known).to_numpy()
    if not SLENDERNESS[0] < (usual := np.median(12 * feet / inches)) < SLENDERNESS[1]:
        sheet.log.warn(
            f"{sheet.name}: by '{header}' the middle tree is {usual:.0f} times as tall as it is "
            "thick, where 40 to 120 is usual. Name the units in the headers, as 'height (m)'."
        )
    # Height rises about as diameter to the power 0.6.
    relative = feet / inches**0.6 / np.median(feet / inches**0.6)
    if (odd := ((relative > FAR) | (relative < 1 / (1.5 * FAR))) & (inches >= 5)).any():
        sheet.log.warn(
            f"{sheet.name}: the '{header}' in row "
            f"{listing(sheet.rows.filter(known).filter(odd), 5)} is far from that of other trees "
            "of its size. Check it, and the diameter."
        )
