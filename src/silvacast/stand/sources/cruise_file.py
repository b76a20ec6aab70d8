"""Opens a cruise, of whatever kind, and finds its units and its region."""

from __future__ import annotations

from dataclasses import dataclass

from silvacast.core.errors import InputError
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.stand.cruise.stand import UNITS, Region, Units
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.censuses import one_census
from silvacast.stand.sources.columns import ROLES
from silvacast.stand.sources.fvs import Fvs, read_fvs
from silvacast.stand.sources.quality import unreadable_roles
from silvacast.stand.sources.tree_rows import diameter_header
from silvacast.tables import headers, tree_columns
from silvacast.tables.read import read_table
from silvacast.tables.reading import Source
from silvacast.tables.sheet import Sheet
from silvacast.trees.ecodivisions import EASTERN, ecodivision_of
from silvacast.trees.species import Species
from silvacast.trees.species_codes import identify


@dataclass(frozen=True)
class CruiseFile:
    """With `states_design`, its counts are tallies and its areas only weights, as FVS has them."""

    sheet: Sheet
    units: Units
    region: Region
    states_design: bool


def open_cruise(source: Source, options: TableOptions, log: Log) -> CruiseFile:
    fvs = read_fvs(source, options, log)
    sheet = fvs.trees if fvs else read_table(source, ROLES, options, log)
    stated = headers.unit(diameter_header(sheet), tuple(tree_columns.CENTIMETRES))
    name = options.units or ("cm" if stated in ("cm", "mm") else "in")
    if not options.units:
        why = "by the header" if stated else "as the header names no unit"
        words = {"in": "inches and acres", "cm": "centimetres and hectares"}[name]
        log.note(f"The stand is in {words}, {why} (`units` overrides).")
    sheet = one_census(sheet, options)
    sheet = sheet.declining(*unreadable_roles(sheet))
    return CruiseFile(sheet, UNITS[name], _region(sheet, fvs, options), bool(fvs))


def _region(sheet: Sheet, fvs: Fvs | None, options: TableOptions) -> Region:
    division = options.ecodivision or ecodivision_of((fvs and fvs.ecoregion) or "")
    by_division = division and ("east" if division in EASTERN else "west")
    side = (fvs.side if fvs else None) or by_division
    labels = tuple(sheet.role_texts("species").drop_nulls().unique().sort())
    given: dict[str, Species] = {}
    for text in several(options.species_code):
        label, _, meaning = (part.strip() for part in text.partition("="))
        species = identify([meaning], side).get(meaning)
        own = [each for each in labels if each.lower() == label.lower()]
        if not (species and own):
            cause = (
                f"{sheet.name} has no species '{label}'" if species else "FIA lists no such species"
            )
            raise InputError(
                f"`species_code` '{text}': {cause}. Give the file's code, and FIA's code or name, "
                "as in RM=316 or 'RM=red maple'.",
                "species_code",
            )
        given |= dict.fromkeys(own, species)
    return Region(labels, given, str(division) if division else None, side)
