"""Columns that cruises and growth files share: diameters and plot sizes, with their units."""

from __future__ import annotations

import math
from dataclasses import replace

import polars as pl

from silvacast.core.errors import InputError, count, listing
from silvacast.core.typed_text import typed_number
from silvacast.core.units import CM_PER_INCH, METRES_PER_FOOT, SQUARE_METRES_PER_ACRE
from silvacast.tables import headers
from silvacast.tables.aliases import CIRCUMFERENCE, DBH
from silvacast.tables.sheet import Sheet

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "in": CM_PER_INCH}
HECTARES = {
    "ha": 1.0,
    "acre": SQUARE_METRES_PER_ACRE / 1e4,
    "m2": 1e-4,
    "ft2": METRES_PER_FOOT**2 / 1e4,
}
LARGEST_PLOT = 100  # acres or hectares, unless the header says that it is meant
HIGH_CODES = (9999.0, 99999.0, 999.9, 9999.9)


def size_header(sheet: Sheet) -> str:
    """The column of diameters, or else of circumferences."""
    if "circumference" in sheet.roles and (
        "circumference" in sheet.chosen or not sheet.find("dbh")
    ):
        return sheet.find("circumference") or sheet.need("dbh")
    return sheet.need("dbh")


def per_diameter(sheet: Sheet, header: str) -> float:
    """Pi for a column of circumferences, even one that was named as the dbh; or else 1."""
    words = set(headers.parts(header))
    named = words & set(CIRCUMFERENCE) and not words & set(DBH)
    return math.pi if named or header == sheet.named(sheet.chosen.get("circumference", "")) else 1


def note_circumference(sheet: Sheet, header: str) -> None:
    (sheet.log.warn if sheet.chosen.get("dbh") else sheet.log.note)(
        f"{sheet.name}: '{header}' is a circumference, and is divided by pi."
    )


def header_unit(sheet: Sheet, header: str, units: str | None) -> str | None:
    """The unit that a header states. It wins over --units, which is then the result's unit."""
    stated = headers.unit(header, tuple(CENTIMETRES))
    if stated and units and stated != units:
        sheet.log.warn(
            f"{sheet.name}: '{header}' is in {stated} by its header, and is converted to {units}."
        )
    return stated


def diameters(sheet: Sheet, header: str, unit: str, *, strict: bool = True) -> pl.Series:
    """Null where missing. Zero, and codes such as 9999, are never a diameter."""
    bare = sheet.cells[header].str.replace(rf"(?i)(\d)\s*{unit}\.?$", "$1")  # as in '12.5 cm'
    values = replace(sheet, cells=sheet.cells.with_columns(bare)).numbers(header, strict=strict)
    coded = values.is_in([*HIGH_CODES, *[999.0] * (unit != "mm")]) | values.is_in([-1.0, -9.0])
    if (coded := coded.fill_null(False)).any():
        sheet.log.warn(
            f"{sheet.name}, column '{header}': {values.filter(coded)[0]:g} was taken to mean "
            f"'missing' in {count(int(coded.sum()), 'row')} "
            f"({listing(sheet.rows.filter(coded), 5)})."
        )
    values = values.set(coded | (values == 0).fill_null(False), None)
    sheet.refuse(values < 0, header, "is a negative diameter", "Correct it, or leave it blank.")
    return values


def check_size(sheet: Sheet, sizes: pl.Series, unit: str) -> None:
    """Warns where diameters would make more sense in another unit."""
    centimetres = (sizes.drop_nulls() * CENTIMETRES[unit]).sort()
    if centimetres.is_empty():
        return
    middle, largest = centimetres[len(centimetres) // 2], centimetres[-1]
    likely = ""
    if middle > 100 or (middle > 60 and largest > 400):
        likely = "cm" if unit == "in" and middle < 200 and largest < 800 else "mm"
    elif largest < 10 and unit == "mm":
        likely = "cm"
    if likely and likely != unit:
        sheet.log.warn(
            f"{sheet.name}: the middle tree is {middle / CENTIMETRES[unit]:g} {unit} across. The "
            f"diameters are likely in {likely}: check the header and `units`."
        )
    elif largest > 1200:
        raise InputError(
            f"{sheet.name}: no tree is {largest / CENTIMETRES[unit]:g} {unit} across. Correct that "
            "diameter, or `units`.",
            "units",
        )


def plot_sizes(sheet: Sheet, header: str, unit: str) -> pl.Series:
    """In `unit`, acre or ha, which is also that of a header that names none. Null where 0.

    The header may say that they are radii.
    """
    stated = headers.unit(" ".join(headers.parts(header)), ("acre", "ha")) or headers.unit(
        header, tuple(HECTARES)
    )
    cells = sheet.cells[header]
    if cells.str.contains("/").any():  # as 1/10
        typed = {text: str(typed_number(text) or text) for text in cells.drop_nulls().unique()}
        sheet = replace(sheet, cells=sheet.cells.with_columns(cells.replace(typed)))
    sizes = sheet.numbers(header, low=0).replace(0, None)
    if {"radius", "radii", "rayon", "radio", "raio"} & set(headers.parts(header)):
        length = headers.unit(header, ("m", "ft")) or ("m" if unit == "ha" else "ft")
        sizes, stated = math.pi * sizes**2, f"{length}2"
    if stated:
        return sizes * HECTARES[stated] / HECTARES[unit]
    square = "m2" if unit == "ha" else "ft2"
    sheet.refuse(
        sizes >= LARGEST_PLOT,
        header,
        f"is too large for a plot in {'hectares' if unit == 'ha' else 'acres'}",
        f"If it is in square metres or feet, name the unit in the header, as "
        f"'{header} ({square})'.",
    )
    return sizes
