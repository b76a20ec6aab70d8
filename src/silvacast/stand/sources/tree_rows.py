"""A cruise's cells, to one typed row for each tallied tree or class."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import listing
from silvacast.stand.cruise.stand import UNITS, Region, Units
from silvacast.stand.options import DamageOptions, TableOptions
from silvacast.stand.sources.columns import PLACES
from silvacast.stand.sources.damage_marks import with_damage
from silvacast.stand.sources.heights_check import warn_of_odd_heights
from silvacast.stand.sources.quality import form_classes, quality_columns
from silvacast.tables import headers, tree_columns
from silvacast.tables.sheet import Sheet
from silvacast.tables.status import life, status_header
from silvacast.trees.log_rules import SMALLEST_SAWTIMBER
from silvacast.trees.national_equations import ANY_TREE, BREAST_HEIGHT, STUMP, Equations


def read_dbh(sheet: Sheet, units: Units) -> pl.Series:
    header = tree_columns.size_header(sheet)
    unit = (
        tree_columns.header_unit(
            sheet, header, None if headers.unit(header, ("mm",)) else units.name
        )
        or units.name
    )
    if (divisor := tree_columns.per_diameter(sheet, header)) != 1:
        tree_columns.note_circumference(sheet, header)
    dbh = tree_columns.diameters(sheet, header, unit) / divisor
    tree_columns.check_size(sheet, dbh, unit)
    return dbh * (tree_columns.CENTIMETRES[unit] / tree_columns.CENTIMETRES[units.name])


def diameter_header(sheet: Sheet) -> str:
    """A trespass may leave only stumps to measure."""
    stumps = sheet.find("stump_diameter", ranked=True)
    if stumps and not (sheet.find("dbh") or sheet.find("circumference")):
        return stumps
    return tree_columns.size_header(sheet)


def tree_rows(sheet: Sheet, units: Units, region: Region, options: TableOptions) -> pl.DataFrame:
    by = sheet.groups(options.by)[0]
    places = {role: sheet.role_texts(role).forward_fill() for role in (*PLACES, "plot")}
    is_place = by in {sheet.find(role, ranked=True) for role in places}
    group = (
        sheet.cells[by].forward_fill().fill_null("(blank)")
        if by and is_place
        else sheet.groups(options.by)[1]
    )
    species, dbh = sheet.role_texts("species"), _dbh_or_stumps(sheet, units, region)
    rows = pl.DataFrame(
        {
            **places,
            "trees": sheet.role_numbers("trees"),
            **{role: sheet.role_numbers(role, ranked=False) for role in ("mortality", "ingrowth")},
            "tree": sheet.role_texts("tree"),
            "row": sheet.rows,
            "group": group,
            "species": species,
            "dbh": dbh,
            **_heights(sheet, dbh.to_numpy() * units.inches, units),
            **quality_columns(sheet),
            "form_class": form_classes(sheet, species, region, options),
        }
    )
    if isinstance(options, DamageOptions) and options.unaffected is None:
        return with_damage(sheet, rows, options)
    status = status_header(sheet)
    state = life(sheet, status) if status else sheet.role_texts("status")
    return rows.with_columns(life=state, lost=0.0, salvage=0.0)


def _dbh_or_stumps(sheet: Sheet, units: Units, region: Region) -> pl.Series:
    header = sheet.find("stump_diameter", ranked=True)
    if not header:
        return read_dbh(sheet, units)
    stumps = read_dbh(replace(sheet, chosen={"dbh": header}), units)
    dbh = stumps * None if diameter_header(sheet) == header else read_dbh(sheet, units)
    feet = _feet(sheet, "stump_height", units, BREAST_HEIGHT).fill_null(STUMP)
    found = [
        Equations(tree.code if (tree := region.species.get(label)) else ANY_TREE).dbh_of_stump(
            *size
        )
        for label, *size in zip(sheet.role_texts("species"), stumps.to_numpy(), feet, strict=True)
    ]
    if (dbh.is_null() & stumps.is_not_null()).any():
        sheet.log.note(
            f"Where there is only '{header}', DBH is worked out from it (Raile 1982). It is taken "
            "to be over bark, and a foot high unless a column 'stump_height' says otherwise."
        )
    return dbh.fill_null(pl.Series(found).fill_nan(None))


def _feet(sheet: Sheet, role: str, units: Units, most: float = 450) -> pl.Series:
    header = sheet.find(role)
    if not header:
        return sheet.role_numbers(role)
    stated = headers.unit(header, ("ft", "m", *["in", "cm"] * (role == "stump_height")))
    metre = UNITS["cm"].feet
    in_feet = {"ft": 1, "m": metre, "in": 1 / 12, "cm": metre / 100, None: units.feet}[stated]
    limit = most / in_feet if role == "stump_height" else most
    return sheet.numbers(header, 0, limit).replace(0, None) * in_feet


def _heights(sheet: Sheet, inches: FloatArray, units: Units) -> dict[str, pl.Series]:
    """Total height in feet; and logs, as given or from merchantable height."""
    total, merchantable = _feet(sheet, "height", units), _feet(sheet, "merch_height", units)
    warn_of_odd_heights(sheet, inches, total.to_numpy())
    if merchantable.count() and (merchantable.drop_nulls() < 8).all():
        sheet.fail(
            f"column '{sheet.find('merch_height')}': these are too short for heights. If they are "
            "logs, give `column logs=HEADER` and `column merch_height=`.",
            "column",
        )
    logs = sheet.role_numbers("logs", high=10, ranked=False).fill_null(merchantable / 16)
    is_pulpwood = pl.Series(~(inches >= SMALLEST_SAWTIMBER - 1e-6))  # whose logs are no guide
    logs = logs.set(is_pulpwood, None)
    if (culls := sheet.rows.filter(logs == 0).to_list()) and not sheet.find("product", ranked=True):
        sheet.log.warn(
            f"{sheet.name}: 0 logs is taken as no sawtimber, in row {listing(culls, 5)}. Leave it "
            "blank if it was not measured."
        )
    return {"height": total, "logs": logs}
