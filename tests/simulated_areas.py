"""Small areas whose truth is known, and polygons to put them in."""

import json

import numpy as np
import polars as pl

YEARS = np.arange(2008, 2018)
FIRE = 2014


def landscape(seed=0, areas=8, size=30, burned=None):
    """The plots, on a five-year cycle; and each area's true means by year.

    `volume` grows 2% a year, and falls by 60% in the year FIRE in the area `burned`. `canopy`
    follows it, and `noise` does not. Area n is the square of one degree from (-110 + n, 40).
    """
    rng, area = np.random.default_rng(seed), np.arange(1, areas + 1)
    means = rng.uniform(80, 120, (areas, 1)) * 1.02 ** (YEARS - YEARS[0])
    means *= np.where((area[:, None] == burned) & (YEARS >= FIRE), 0.4, 1)
    plot = np.arange(areas * size)
    own, place = rng.gamma(4, 1 / 4, len(plot)), rng.uniform(0.02, 0.98, (2, len(plot)))
    plot, time = np.tile(plot, 2), np.concatenate([plot % 5, plot % 5 + 5])
    stock = own[plot] * means[plot // size, time]
    visits = pl.DataFrame(
        {
            "plot": plot,
            "year": YEARS[time],
            "county": area[plot // size],
            "lon": -110 + area[plot // size] + place[0, plot],
            "lat": 40 + place[1, plot],
            "volume": stock * rng.gamma(200, 1 / 200, len(plot)),
            "canopy": stock / 4 + rng.normal(0, 1, len(plot)),
            "noise": rng.normal(50, 10, len(plot)),
        }
    )
    truth = pl.DataFrame(
        {"county": area.repeat(len(YEARS)), "year": np.tile(YEARS, areas), "volume": means.ravel()}
    )
    return visits.sort("plot", "year"), truth.with_columns(canopy=pl.col("volume") / 4, noise=50.0)


def smoothed(result, **chosen):
    return result.estimates.filter(estimator="smoothed", **chosen)


def state_tables(visits, state=44):
    """As FIADB of 1,000,000 acres, whose PLOT has the counties, the coordinates and CANOPY."""
    from simulated_inputs import as_fiadb

    visits = visits.with_columns(stratum=1 + pl.col("plot") % 2)
    tables = as_fiadb(visits, first_evaluation=2012, state=state)
    own = visits.select(COUNTYCD="county", PLOT="plot", LON="lon", LAT="lat", CANOPY="canopy")
    tables["PLOT"] = tables["PLOT"].hstack(own)
    tables["POP_ESTN_UNIT"] = tables["POP_ESTN_UNIT"].with_columns(AREA_USED=1_000_000)
    return tables


def square(west, south=40, width=1, height=1):
    east, north = west + width, south + height
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def geojson(path, shapes, field="name"):
    """`shapes` go by their names."""
    pairs = shapes.items() if isinstance(shapes, dict) else shapes
    features = [
        {"type": "Feature", "properties": {field: name}, "geometry": shape} for name, shape in pairs
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
