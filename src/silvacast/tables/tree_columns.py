"""Columns that cruises and growth files share: diameters with their units, and life or death."""

from __future__ import annotations

import re
from dataclasses import replace

import polars as pl

from silvacast.core.errors import InputError, count, listing
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "in": 2.54}
HIGH_CODES = (9999.0, 99999.0, 999.9, 9999.9)
LIVE = r"^(a|l|li|al|live|alive|living|healthy|ok|stressed|declining|resprout|[1]|true|yes|y)$"
DEAD = r"^(d|d[a-z]|dead.*|.* dead|snag|mort.*|fallen|down|2|false|no|n)$"
ABSENT = r"^(g|gone|cut|c|harvested|removed|x|p|prior|stem gone|0|3)$"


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
            f"diameters are likely in {likely}: check the header and --units."
        )
    elif largest > 1200:
        raise InputError(
            f"{sheet.name}: no tree is {largest / CENTIMETRES[unit]:g} {unit} across. Correct that "
            "diameter, or --units.",
            "units",
        )


def life(sheet: Sheet, header: str) -> pl.Series:
    """'live', 'dead' or 'absent' (cut, or not yet there), and null where the code is unknown."""
    codes = sheet.texts(header).str.to_lowercase().str.replace_all("_", " ")
    rules = {"live": LIVE, "dead": DEAD, "absent": ABSENT}
    if headers.key(header) == "history":  # the Forest Vegetation Simulator's
        rules = {"live": "^[0-5]$", "dead": "^[6-9]$"}
    elif "alive" in headers.key(header) or set(codes.drop_nulls()) == {"0", "1"}:
        rules["dead"] += "|^0$"
    meaning = {
        code: next((state for state, pattern in rules.items() if re.match(pattern, code)), None)
        for code in codes.drop_nulls().unique().sort()
    }
    if gone := [f"'{code}'" for code, state in meaning.items() if state in ("dead", "absent")]:
        sheet.log.note(
            f"{sheet.name}: status {listing(gone)} means dead or gone (--column status= ignores "
            "the column)."
        )
    if unknown := [f"'{code}'" for code, state in meaning.items() if state is None]:
        sheet.log.warn(
            f"{sheet.name}: status {listing(unknown)} is unknown, and taken as alive. Write 'dead' "
            "for dead trees."
        )
    return codes.replace_strict(meaning, default=None, return_dtype=pl.String)
