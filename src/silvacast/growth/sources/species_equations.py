"""The user's table of a biomass equation, or a wood density, for each species."""

from __future__ import annotations

from typing import NamedTuple

import polars as pl

from silvacast.core.record import Log
from silvacast.core.typed_text import typed_name
from silvacast.growth.options import TotalsOptions
from silvacast.growth.sources.columns import EQUATION_ROLES
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.headers import words
from silvacast.trees.biomass_coefficients import BIOMASS_NAMES, WOOD_DENSITIES


class Choice(NamedTuple):
    equation: str | None
    wood_density: float | None


def species_key(name: str) -> str:
    return "".join(words(name)) or name


def read_equations(options: TotalsOptions, log: Log) -> dict[str, Choice]:
    """Each species' choice, by `species_key`.

    A species may be repeated, so that the file of diameters itself can serve as the table.
    """
    if options.equations is None:
        return {}
    sheet = read_table(options.equations, EQUATION_ROLES, options, log, "equations", "species")
    header = sheet.need("species", ranked=True)
    if not (sheet.find("equation", ranked=True) or sheet.find("wood_density", ranked=True)):
        sheet.fail("it needs a column 'equation' or 'wood_density'. Add one.", "equations")
    rows = pl.DataFrame(
        {
            "species": sheet.texts(header),
            "equation": sheet.role_texts("equation"),
            "density": sheet.role_numbers("wood_density", *WOOD_DENSITIES),
        }
    )
    said = rows["equation"].is_not_null() | rows["density"].is_not_null()
    log.leave_out(
        sheet.name, "without a species", sheet.rows.filter(said & rows["species"].is_null())
    )
    choices: dict[str, Choice] = {}
    for number, (species, equation, density) in zip(sheet.rows, rows.rows(), strict=True):
        choice = Choice(equation and typed_name(equation, BIOMASS_NAMES), density)
        if species and any(choice) and choices.setdefault(species_key(species), choice) != choice:
            sheet.fail(
                f"row {number}: {species} has another equation or density above. Keep one.",
                "equations",
            )
    return choices
