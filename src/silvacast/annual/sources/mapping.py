"""Puts a run on the map: a plot table's rows in their polygons, and the groups' outlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from silvacast.annual.sources.columns import COORDINATE_ROLES, ROLES
from silvacast.annual.sources.setup import Setup
from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.fia.codes.names import Names, county_names
from silvacast.geography.outlines import Outlines, county_outlines
from silvacast.geography.polygons import POLYGON, Polygons, outlines_of
from silvacast.tables.groups import BLANK
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet


class NoOutlines(InputError):
    """The polygons are not the groups of `by`. So they are places to divide those groups by."""


def with_polygons(sheet: Sheet, polygons: Polygons) -> Sheet:
    """The sheet, with each row's polygon in the column `polygon`."""
    if sheet.named(POLYGON):
        raise InputError(
            f"{sheet.name} has a column '{POLYGON}' of its own. Rename it.", "polygons"
        )
    located = polygons.locate(*_degrees(sheet))
    polygons.warn_of_plots(located, public=False, log=sheet.log)
    return replace(sheet, cells=sheet.cells.with_columns(located))


def polygons_without_plots(sheet: Sheet, setup: Setup) -> list[str]:
    """The polygons that hold no plot, but are small areas as they lie among the plots."""
    polygons, options = setup.polygons, setup.options
    if not polygons or options.where or list(map(str.lower, options.groupings)) != [POLYGON]:
        return []
    held = set(sheet.cells[POLYGON].unique())
    among = polygons.acres_among(*_degrees(sheet)) if options.small_areas else {}
    polygons.warn_of_unestimated({*held, *among}, sheet.log)
    return [name for name in among if name not in held]


def _degrees(sheet: Sheet) -> tuple[FloatArray, FloatArray]:
    """Each row's longitude and latitude."""
    longitude, latitude = (sheet.find(role) for role in COORDINATE_ROLES)
    if not (longitude and latitude):
        raise InputError(
            f"{sheet.name} has no longitude and latitude, which `polygons` needs to place its "
            "plots. Add the columns lon and lat, in degrees, or name them with "
            "`column longitude=HEADER` and `column latitude=HEADER`; or give `by` a column that "
            "names the same areas as the polygons do.",
            "polygons",
        )

    def read(header: str, limit: int) -> FloatArray:
        degrees = sheet.numbers(header, required=True)
        sheet.refuse(degrees.is_null(), header, "is no coordinate", "Fill it in.")
        cure = "Give decimal degrees, and check that longitude and latitude are not swapped."
        sheet.refuse(degrees.abs() > limit, header, f"is beyond {limit} degrees", cure)
        return degrees.to_numpy()

    return read(longitude, 180), read(latitude, 90)


def find_outlines(
    labels: Sequence[str], states: Sequence[int], setup: Setup, log: Log
) -> Outlines | None:
    """The outlines of the groups with these `labels`, if they are places. FIADB gives `states`."""
    options, features = setup.options, setup.features
    by = headers.key(options.groupings[0]) if len(options.groupings) == 1 else None
    if setup.polygons and by == POLYGON:
        return Outlines(setup.polygons.shapes)
    if features and not setup.polygons:
        state_base = 1000 * states[0] if len(states) == 1 and by in ROLES["county"] else 0
        codes = {
            str(state_base + int(label)) if state_base and label.isdecimal() else label: label
            for label in labels
        }
        shapes = outlines_of(features, [*labels, *codes], options.polygon_name) if by else {}
        if not shapes:
            raise NoOutlines(
                f"No field of {features.file} names the groups of `by`. To divide them by the "
                f"polygons, add `by {POLYGON}`.",
                "polygons",
            )
        log.note(f"{features.file} gives only the outlines of the groups of `by`.")
        return Outlines({codes.get(name, name): shape for name, shape in shapes.items()})
    if by in ROLES["county"] and (states or table_names(labels, setup)):
        return county_outlines(labels, states[0] if len(states) == 1 else None)
    return None


def table_names(labels: Sequence[str], setup: Setup) -> dict[str, Names]:
    """The names of a plot table's counties, if all its labels are FIPS codes."""
    by, codes = setup.options.groupings, [label for label in labels if label != BLANK]
    if len(by) != 1 or headers.key(by[0]) not in ROLES["county"]:
        return {}
    if not all(code.isdecimal() and 1000 < int(code) < 100_000 for code in codes):
        return {}
    names = county_names(sorted({int(code) // 1000 for code in codes}))
    known = sum(code in names.of_code for code in codes)
    return {by[0]: names} if known > 0.8 * len(codes) else {}
