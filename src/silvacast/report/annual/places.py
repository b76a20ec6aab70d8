"""The latest figures of groups that are places, for the maps, the finding and GeoJSON."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

SURE_FALL, UNSURE, SURE_RISE = "Surely fell", "No sure change", "Surely rose"
THIN = "Too few plots"
LEVEL = ("year", "estimate", "se", "lower", "upper")


@dataclass(frozen=True)
class Places:
    """`rows` has a row for each place and variable, and `shapes` go by its `code`."""

    key: str
    rows: pl.DataFrame
    shapes: dict[str, BaseGeometry]
    of_counties: bool

    def to_geojson(self) -> str:
        """One feature for each place. Its properties are named '<variable>_<column>'."""
        import shapely

        features = []
        for (code, name), figures in self.rows.group_by("code", "name", maintain_order=True):
            properties = {self.key: code, "name": name}
            for row in figures.drop("code", "name").fill_nan(None).rows(named=True):
                variable = row.pop("variable")
                properties |= {f"{variable}_{column}": value for column, value in row.items()}
            shape = self.shapes.get(code)
            geometry = (
                json.loads(shapely.to_geojson(shapely.orient_polygons(shape))) if shape else None
            )
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
        collection = {"type": "FeatureCollection", "features": features}
        return json.dumps(collection, ensure_ascii=False) + "\n"


def years_of(rows: pl.DataFrame, column: str) -> str:
    """The year in a column, or its range: places with their own plots may differ in years."""
    first, last = rows[column].min(), rows[column].max()
    return str(first) if first == last else f"{first!s}–{last!s}"


def latest_rows(
    latest: pl.DataFrame, changes: pl.DataFrame, key: str, asked: tuple[int, int] | None
) -> pl.DataFrame:
    """Each series' `latest` estimate, with its change over the years `asked`, or else over all."""
    rows = latest.select("variable", *LEVEL, name=key)
    if changes.is_empty():
        return rows.with_columns(change=None, verdict=pl.lit(None, pl.String))
    first = pl.col("from_year")
    chosen = (first == asked[0]) & (pl.col("to_year") == asked[1]) if asked else True
    longest = changes.filter(chosen).sort(first).unique([key, "variable"], keep="first")
    verdict = (
        pl.when(pl.col("upper") < 0)
        .then(pl.lit(SURE_FALL))
        .when(pl.col("lower") > 0)
        .then(pl.lit(SURE_RISE))
        .otherwise(pl.lit(UNSURE))
    )
    change = longest.select(
        "variable",
        "from_year",
        "to_year",
        name=key,
        change="estimate",
        change_lower="lower",
        change_upper="upper",
        percent="percent",
        chance_of_decline="chance_of_decline",
        verdict=verdict,
    )
    return rows.join(change, on=["name", "variable"], how="left", maintain_order="left")
