"""Diameters, heights and plot sizes, with their units. A header's unit beats an option's."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import replace

import polars as pl

from silvacast.census.columns import TREE_ROLES
from silvacast.core.errors import InputError
from silvacast.core.typed_text import typed_number
from silvacast.core.units import CM_PER_INCH, HECTARES_PER_ACRE, METRES_PER_FOOT
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet

FASTEST_GROWTH = 0.995  # a recruit may have grown as fast as this quantile of the survivors
TAPE_SLACK = 0.05  # of a diameter
CENTIMETRES = {"mm": 0.1, "cm": 1.0, "in": CM_PER_INCH}
HECTARES = {"ha": 1.0, "acre": HECTARES_PER_ACRE, "m2": 1e-4, "ft2": METRES_PER_FOOT**2 / 1e4}
PER_AREA_HEADERS = {"tpa": "acre", "tph": "ha"}
FEET = {"ft": 1.0, "in": 1 / 12}
FEET |= {unit: metres / METRES_PER_FOOT for unit, metres in (("m", 1), ("dm", 0.1), ("cm", 0.01))}
THINNEST = 2  # in any unit; a forest whose largest tree is thinner may be in metres
TALLEST = 450  # feet
LARGEST_PLOT = 100  # acres or hectares, unless the header says that it is meant
NO_DIAMETER = (-1.0, -9.0, 9999.0, 99999.0, 999.9, 9999.9)


def size_header(sheet: Sheet, alone: bool = False) -> str:
    """The header of the diameters, or else of the circumferences. If `alone`, both are an error."""
    if "circumference" in sheet.chosen or not sheet.find("dbh"):
        if not sheet.has("circumference"):
            refuse_bands(sheet)
        return sheet.find("circumference") or sheet.need("dbh")
    if alone and "dbh" not in sheet.chosen and (girths := sheet.candidates("circumference")):
        raise InputError(
            f"{sheet.name} has both '{sheet.need('dbh')}' and '{girths[0]}'. Choose one, as in "
            f"`column dbh={sheet.need('dbh')}`.",
            "column",
        )
    return sheet.need("dbh")


def refuse_bands(sheet: Sheet) -> None:
    named = [h for h in sheet.headers if re.search(r"dendro|\bband", " ".join(headers.parts(h)))]
    if bands := [h for h in named if sheet.cells[h].str.contains(r"^[\d.,-]+$").any()]:
        raise InputError(
            f"{sheet.name} seems to hold the readings of dendrometer bands ('{bands[0]}'), and no "
            "diameters that grow. Add each reading's change in girth, over pi, to the tree's first "
            "diameter, and give one such diameter a year in a column 'dbh'. If there is "
            "one already, give `column dbh=HEADER`."
        )


def converted(sizes: pl.Series, unit: str, to_unit: str) -> pl.Series:
    return sizes * (CENTIMETRES[unit] / CENTIMETRES[to_unit])


def diameters(
    sheet: Sheet, header: str, units: str, to_unit: str, *, girth: bool = False, strict: bool = True
) -> pl.Series:
    """The diameters in `to_unit`, and null where missing, zero or a code such as 9999."""
    unit = headers.unit(header, tuple(CENTIMETRES)) or units
    if unit != units and {unit, to_unit} != {"mm", "cm"}:
        sheet.log.warn(
            f"{sheet.name}: '{header}' is in {unit} by its header, and is converted to {units}."
        )
    if girth := girth or is_girth(sheet, header):
        (sheet.log.warn if sheet.chosen.get("dbh") else sheet.log.note)(
            f"{sheet.name}: '{header}' is a circumference, and is divided by pi. If it is a "
            "diameter, name it 'dbh'."
        )
    sheet.read_as(header, "circumference" if girth else "", unit)
    bare = sheet.cells[header].str.replace(rf"(?i)(\d)\s*{unit}\.?$", "$1")  # as in '12.5 cm'
    values = replace(sheet, cells=sheet.cells.with_columns(bare)).numbers(header, strict=strict)
    codes = NO_DIAMETER if unit == "mm" else (*NO_DIAMETER, 999.0)
    values = sheet.without_codes(header, values, codes).replace(0, None)
    sheet.refuse(values < 0, header, "is a negative diameter", "Correct it, or leave it blank.")
    return converted(values / (math.pi if girth else 1), unit, to_unit)


def is_girth(sheet: Sheet, header: str) -> bool:
    """Whether a column holds circumferences, by its name or by the user's word."""
    words, chosen = set(headers.parts(header)), sheet.chosen.get("circumference", "")
    named = words & set(TREE_ROLES["circumference"]) and not words & set(TREE_ROLES["dbh"])
    return bool(named or (chosen and header == sheet.named(chosen)))


def feet(
    sheet: Sheet, header: str | None, units: str, most: float = TALLEST, strict: bool = True
) -> pl.Series:
    """Heights in feet. If the header has no unit, they are feet beside inches, and else metres."""
    if header:
        known = tuple(FEET) if most < TALLEST else ("ft", "m", "dm", "cm")
        unit = headers.unit(header, known) or ("ft" if units == "in" else "m")
        sheet.read_as(header, "", unit)
        if strict:
            limit = most if most == TALLEST and unit in ("ft", "m") else most / FEET[unit]
            return sheet.numbers(header, 0, limit).replace(0, None) * FEET[unit]
        with suppress(InputError):  # few such runs need heights
            return sheet.numbers(header, strict=False) * FEET[unit]
    return pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)


def check_size(
    sheet: Sheet, sizes: pl.Series, unit: str, option: str = "units", is_tall: bool = False
) -> None:
    """Warns where diameters would make more sense in another unit."""
    centimetres = (sizes.drop_nulls() * CENTIMETRES[unit]).sort()
    if centimetres.is_empty():
        return
    middle, largest = centimetres[len(centimetres) // 2], centimetres[-1]
    likely = ""
    if largest < THINNEST * CENTIMETRES[unit]:
        sheet.log.warn(
            f"{sheet.name}: no tree is over {largest / CENTIMETRES[unit]:g} {unit} across. If the "
            "diameters are in metres, multiply them by 100, and name the column 'dbh (cm)'."
        )
    elif middle > (200 if is_tall else 100) or (middle > 60 and largest > 400):
        likely = "cm" if unit == "in" and middle < 200 and largest < 800 else "mm"
    elif largest < 10 and unit == "mm":
        sheet.log.warn(
            f"{sheet.name}: no tree is over {largest * 10:.3g} mm across. That is right for "
            f"saplings; but if the diameters are in centimetres, give `{option} cm`."
        )
    if likely and likely != unit:
        sheet.log.warn(
            f"{sheet.name}: the middle tree is {middle / CENTIMETRES[unit]:g} {unit} across. The "
            f"diameters are likely in {likely}: check the header, or give `{option} {likely}`."
        )
    elif largest > 1200:
        raise InputError(
            f"{sheet.name}: no tree is {largest / CENTIMETRES[unit]:g} {unit} across. Correct that "
            f"diameter, or `{option}`.",
            option,
        )


def plot_sizes(sheet: Sheet, header: str, unit: str) -> pl.Series:
    """The plots' areas in `unit`, acre or ha, and null where 0.

    A header that names no unit is taken to be in that one. It may also say that they are radii.
    """
    words = headers.parts(header)
    stated = headers.unit(" ".join(words), ("acre", "ha")) or headers.unit(header, tuple(HECTARES))
    cells = sheet.cells[header]
    if cells.str.contains("/").any():  # as 1/10
        typed = {text: str(typed_number(text) or text) for text in cells.drop_nulls().unique()}
        sheet = replace(sheet, cells=sheet.cells.with_columns(cells.replace(typed)))
    sizes = sheet.numbers(header, low=0).replace(0, None)
    if {"radius", "radii", "rayon", "radio", "raio"} & set(words):
        length = headers.unit(header, ("m", "ft")) or ("m" if unit == "ha" else "ft")
        sizes, stated = math.pi * sizes**2, f"{length}2"
    sheet.read_as(header, "plot size", stated or unit)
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
