"""The user's polygons: their names, the plots in each, and their acres."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, count, listing, suggest
from silvacast.core.record import Log
from silvacast.core.units import SQUARE_METRES_PER_ACRE
from silvacast.geography.polygon_file import Features
from silvacast.tables.groups import loosely

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

POLYGON = "polygon"  # the column that `polygons` makes
OUTSIDE = "(outside)"  # the group of the plots that lie in no polygon
SLIVER = 0.005  # of the smaller polygon; a lesser overlap comes from drawing a border twice
MILES_A_DEGREE = 69.1
NEAR_THE_EDGE = 1 / 3  # of a polygon within a mile of its edge, as in a round one of 60,000 acres


@dataclass(frozen=True)
class Polygons:
    """Shapes by name, in longitude and latitude. They do not overlap."""

    file: str
    shapes: dict[str, BaseGeometry]

    def locate(self, longitude: FloatArray, latitude: FloatArray) -> pl.Series:
        """The name of each point's polygon. A point on a shared border goes to the first."""
        import shapely

        number = np.full(len(longitude), len(self.shapes))
        for turn in (0, 360):  # a polygon in the Aleutians may run on past 180 degrees east
            tree = shapely.STRtree(np.asarray(shapely.points(longitude + turn, latitude)))
            shape, point = tree.query(list(self.shapes.values()), predicate="intersects")
            np.minimum.at(number, point, shape)
        return pl.Series(POLYGON, [*self.shapes, OUTSIDE]).gather(number)

    def acres_among(self, longitude: FloatArray, latitude: FloatArray) -> dict[str, float]:
        """The acres of each polygon that lies among the points, and so on inventoried land."""
        import pyproj
        import shapely

        points = shapely.multipoints(np.column_stack([longitude, latitude]))
        sampled, earth = shapely.concave_hull(points, ratio=0.1), pyproj.Geod(ellps="WGS84")
        shapely.prepare(sampled)
        return {
            name: earth.geometry_area_perimeter(shapely.orient_polygons(shape))[0]
            / SQUARE_METRES_PER_ACRE
            for name, shape in self.shapes.items()
            if shapely.contains(sampled, shape)
        }

    def warn_of_unestimated(self, estimated: Collection[str], log: Log) -> None:
        if unknown := [name for name in self.shapes if name not in estimated]:
            log.warn(
                f"{self.file}: there is no estimate for {listing(unknown, 5)}, where no plot lies. "
                "`small_areas` gives one only to a polygon that lies wholly among the plots."
            )

    def warn_of_plots(self, located: pl.Series, public: bool, log: Log) -> None:
        """Warns of plots in no polygon, and of polygons too small for FIA's moved coordinates.

        `located` has each plot's polygon. `public` says that the coordinates are surely FIA's.
        """
        if (located == OUTSIDE).all():
            raise InputError(
                f"No plot lies in any polygon of {self.file}. Check that the file is of this "
                "region, that its projection is right, and that western longitudes are negative.",
                "polygons",
            )
        if outside := int((located == OUTSIDE).sum()):
            log.warn(
                f"{outside:,} of {count(len(located), 'plot visit')} lie in no polygon of "
                f"{self.file}. They form the group {OUTSIDE}."
            )
        if small := [name for name, shape in self.shapes.items() if _is_mostly_edge(shape)]:
            whose = "FIA's public coordinates" if public else "If the coordinates are FIA's, they"
            log.warn(
                f"{whose} are moved by up to a mile, and some are swapped between private plots. "
                f"Over a third of {listing(small, 5)} lies within a mile of the edge, so plots "
                "may be counted on the wrong side, which blurs any difference from the land around."
            )


def name_polygons(features: Features, field: str | None, log: Log) -> Polygons:
    """The features as named polygons. Features of one name are one polygon."""
    field = _name_field(features, field)
    numbers = [str(n + 1) for n in range(len(features.shapes))]
    names = features.fields[field] if field else numbers
    if blank := [number for number, name in zip(numbers, names, strict=True) if name is None]:
        raise InputError(
            f"{features.file}: feature {listing(blank, 5)} has no '{field}'. Fill it in, or choose "
            "another field with `polygon_name`.",
            "polygon_name",
        )
    if OUTSIDE in names:
        raise InputError(
            f"{features.file}: a polygon is named {OUTSIDE}, as the plots in no polygon are. "
            "Rename it, or choose another field with `polygon_name`.",
            "polygon_name",
        )
    by = f"their field '{field}'" if field else "their order in the file"
    log.note(f"{features.file}: polygons are named by {by} (`polygon_name` overrides).")
    shapes = _merged(features, names)
    if len(shapes) < len(names):
        log.note(f"{features.file}: features of the same name count as one polygon.")
    return Polygons(features.file, _without_overlaps(shapes, features.file, log))


def outlines_of(
    features: Features, labels: Collection[str], field: str | None
) -> dict[str, BaseGeometry]:
    """The shapes of groups that the plots already name.

    The `labels` are looked for in the `field`, or else in the one that holds most of them.
    """
    known = {loosely(label): label for label in labels}
    chosen = field and _name_field(features, field)
    matches = [
        [text and known.get(loosely(text)) for text in texts]
        for name, texts in features.fields.items()
        if name == chosen or not chosen
    ]
    best = max(matches, key=lambda matched: len(set(matched) - {None}), default=[])
    return _merged(features, best)


def _merged(features: Features, names: Collection[str | None]) -> dict[str, BaseGeometry]:
    import shapely

    parts: dict[str, list[BaseGeometry]] = {}
    for name, shape in zip(names, features.shapes, strict=False):
        if name is not None:
            parts.setdefault(name, []).append(shape)
    return {
        name: shapely.union_all(shapes) if len(shapes) > 1 else shapes[0]
        for name, shapes in parts.items()
    }


def _name_field(features: Features, typed: str | None) -> str | None:
    """The field that names the polygons: the `typed` one, or one that tells them all apart.

    A field with 'name' in its own name is preferred.
    """
    if typed:
        if matches := [name for name in features.fields if name.casefold() == typed.casefold()]:
            return matches[0]
        cure = suggest(typed, features.fields)
        raise InputError(f"{features.file} has no field '{typed}'. {cure}", "polygon_name")
    complete = {name: texts for name, texts in features.fields.items() if None not in texts}
    named = [name for name in complete if re.search("(?i)name", name)]
    measured = [name for name in complete if re.search("(?i)area|acres|leng|perim", name)]
    distinct = [
        name
        for name in (*named, *complete)
        if len(set(complete[name])) == len(features.shapes)
        and (name in named or name not in measured)
    ]
    return next(iter(distinct + named), None)


def _without_overlaps(
    shapes: dict[str, BaseGeometry], file: str, log: Log
) -> dict[str, BaseGeometry]:
    """The shapes, with shared land given to the smaller one, as to a burn within a forest."""
    import shapely

    names = sorted(shapes, key=lambda name: shapes[name].area)
    ordered = np.array([shapes[name] for name in names])
    small, large = shapely.STRtree(ordered).query(ordered, predicate="intersects")
    small, large = small[small < large], large[small < large]
    shared = shapely.area(shapely.intersection(ordered[small], ordered[large]))
    overlaps = shared > SLIVER * shapely.area(ordered[small])
    pairs = [(names[i], names[j]) for i, j in zip(small[overlaps], large[overlaps], strict=True)]
    if not pairs:
        return shapes
    cut = dict(shapes)
    for smaller, larger in pairs:
        cut[larger] = shapely.difference(cut[larger], shapes[smaller])
    gone = [name for name in cut if cut[name].area < SLIVER * shapes[name].area]
    warning = (
        f"{file}: polygons overlap: {listing((f'{a} with {b}' for a, b in pairs), 4)}. The land "
        "and plots that two share count for the smaller one alone."
    )
    if gone:
        warning += f" Nothing is left of {listing(gone, 4)}."
    log.warn(warning)
    return {name: shape for name, shape in cut.items() if name not in gone}


def _is_mostly_edge(shape: BaseGeometry) -> bool:
    import shapely

    miles = MILES_A_DEGREE * np.array([np.cos(np.radians(shape.centroid.y)), 1])
    flat = shapely.simplify(shapely.transform(shape, lambda xy: xy * miles), 0.1)
    return bool(shapely.buffer(flat, -1, quad_segs=2).area < (1 - NEAR_THE_EDGE) * flat.area)
