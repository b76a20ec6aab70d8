"""A simulated forest in Vermont's counties, with satellite canopy cover and one large fire."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.geography.outlines import Outlines
from silvacast.geography.polygons import OUTSIDE, Polygons

COUNTIES = [str(code) for code in range(50001, 50028, 2)]
YEARS, CYCLE = np.arange(2010, 2025), 5
FIRE_YEAR, FIRE_CENTRE, FIRE_DEGREES = 2022, (-72.6, 43.55), 0.25
POINTS = 20_000  # over the state's bounding box; their means are the truth


@dataclass(frozen=True)
class SimulatedCounties:
    """`means` are the true ones of each county and year. `burn` is GeoJSON."""

    plots: pl.DataFrame
    means: pl.DataFrame
    burn: str


def simulate_counties(seed: int, plots: int = 700) -> SimulatedCounties:
    import shapely

    rng, shapes = np.random.default_rng(seed), Outlines(counties={c: c for c in COUNTIES}).shapes()
    corners = shapely.total_bounds(list(shapes.values())).reshape(2, 2)
    lon, lat = rng.uniform(corners[0], corners[1], (POINTS, 2)).T
    burn = shapely.Point(FIRE_CENTRE).buffer(FIRE_DEGREES)

    forested = rng.random(POINTS) < np.interp(lon, corners[:, 0], [0.45, 0.95])
    growth = 1 + rng.normal(0.012, 0.01, (POINTS, 1))
    biomass = (forested * rng.gamma(5, 28, POINTS))[:, None] * growth ** (YEARS - YEARS[0])
    cut = rng.random(biomass.shape) < 0.008
    burnt = shapely.contains_xy(burn, lon, lat)[:, None] & (YEARS == FIRE_YEAR)
    biomass *= np.where(cut | burnt, rng.uniform(0.05, 0.5, biomass.shape), 1).cumprod(axis=1)
    canopy = 90 * (1 - np.exp(-biomass / 110)) * rng.uniform(0.8, 1.1, (POINTS, 1))

    places = pl.DataFrame({"lon": lon, "lat": lat}).with_row_index("plot")
    places = places.with_columns(county=Polygons("", shapes).locate(lon, lat))
    rows = places.join(pl.DataFrame({"year": YEARS}), how="cross", maintain_order="left_right")
    rows = rows.with_columns(biomass=biomass.ravel(), canopy=canopy.ravel())
    rows = rows.filter(pl.col("county") != OUTSIDE)
    means = rows.group_by("county", "year").agg(pl.col("biomass", "canopy").mean())
    plot = pl.col("plot").rank("dense")
    sampled = rows.with_columns(plot).filter(
        pl.col("plot") <= plots, (pl.col("plot") + pl.col("year")) % CYCLE == 0
    )
    feature = {"type": "Feature", "properties": {"name": "Simulated burn"}}
    return SimulatedCounties(
        sampled.with_columns(pl.col("lon", "lat").round(4), pl.col("biomass", "canopy").round(1)),
        means.sort("county", "year").with_columns(pl.col("biomass", "canopy").round(2)),
        json.dumps(feature | {"geometry": shapely.geometry.mapping(burn)}),
    )
