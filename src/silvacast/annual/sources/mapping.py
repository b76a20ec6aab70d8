"""Puts a run on the map: a plot table's rows in their polygons, and the groups' outlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from silvacast.annual.sources.columns import COORDINATE_ROLES, ROLES
from silvacast.annual.sources.setup import Setup
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.fia.groupings import BLANK
from silvacast.fia.names import Names, county_names
from silvacast.geography.outlines import Outlines, county_outlines
from silvacast.geography.polygons import POLYGON, Polygons, outlines_of
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet


def with_polygons(sheet: Sheet, polygons: Polygons) -> Sheet:
    """The coordinates give way to the column `polygon`."""
    if sheet.named(POLYGON):
        raise InputError(
            f"{sheet.name} has a column '{POLYGON}' of its own. Rename it.", "polygons"
        )
    found = [sheet.find(role) for role in COORDINATE_ROLES]
    if not (found[0] and found[1]):
        raise InputError(
            f"{sheet.name} has no longitude and latitude, which --polygons needs to place its "
            "plots. Add the columns lon and lat, in degrees; or give --by a column that names "
            "the same areas as the polygons do.",
            "polygons",
        )
    degrees = [sheet.numbers(found[0], -180, 180), sheet.numbers(found[1], -90, 90)]
    for header, own in zip(found, degrees, strict=True):
        sheet.refuse(own.is_null(), str(header), "is no coordinate", "Fill it in.")
    located = polygons.locate(*(own.to_numpy() for own in degrees))
    polygons.warn_of_plots(located, public=False, log=sheet.log)
    return replace(sheet, cells=sheet.cells.drop(found[0], found[1]).with_columns(located))


def find_outlines(
    labels: Sequence[str], states: Sequence[int], setup: Setup, log: Log
) -> Outlines | None:
    """Of the groups with these `labels`, if they are places. FIADB gives its `states`."""
    options, features = setup.options, setup.features
    by = headers.key(options.groupings[0]) if len(options.groupings) == 1 else None
    if setup.polygons and by == POLYGON:
        return Outlines(setup.polygons.shapes)
    if features and not setup.polygons:
        own = 1000 * states[0] if len(states) == 1 and by in ROLES["county"] else 0
        codes = {
            str(own + int(each)) if own and each.isdecimal() else each: each for each in labels
        }
        shapes = outlines_of(features, [*labels, *codes]) if by else {}
        if not shapes:
            raise InputError(
                f"No field of {features.file} names the groups of --by, such as "
                f"{listing(labels, 3)}. To group the plots by the polygons, give --by {POLYGON}.",
                "polygons",
            )
        log.note(f"{features.file} gives only the outlines of the groups of --by.")
        return Outlines({codes.get(name, name): shape for name, shape in shapes.items()})
    if by in ROLES["county"] and (states or table_names(labels, setup)):
        return county_outlines(labels, states[0] if len(states) == 1 else None)
    return None


def table_names(labels: Sequence[str], setup: Setup) -> dict[str, Names]:
    """Of a plot table's counties, if all of them are FIPS codes."""
    by, codes = setup.options.groupings, [label for label in labels if label != BLANK]
    if len(by) != 1 or headers.key(by[0]) not in ROLES["county"]:
        return {}
    if not all(code.isdecimal() and 1000 < int(code) < 100_000 for code in codes):
        return {}
    names = county_names(sorted({int(code) // 1000 for code in codes}))
    known = sum(code in names.of_code for code in codes)
    return {by[0]: names} if known > 0.8 * len(codes) else {}
