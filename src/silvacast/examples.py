"""Small simulated inputs for each job, made afresh from fixed seeds."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from silvacast.annual.simulation.counties import simulate_counties
from silvacast.annual.simulation.forest import DEMO, grow
from silvacast.core.errors import InputError
from silvacast.tables.writing.folders import write_files

__all__ = ["write"]

PRODUCT_PRICES = [
    ("loblolly pine", "sawtimber", 210, "MBF"),
    ("loblolly pine", "pulpwood", 9, "ton"),
    ("white oak", "veneer", 1400, "MBF"),
    ("white oak", "sawtimber", 420, "MBF"),
    ("other", "sawtimber", 150, "MBF"),
    ("other", "pulpwood", 7, "ton"),
]


def write(to: str | PathLike[str]) -> list[Path]:
    """Writes the examples into a folder. A file that holds something else is never replaced."""
    folder = Path(to)
    counties = simulate_counties(seed=1)
    mapped = {"county_plots": counties.plots, "canopy": counties.means.drop("biomass")}
    files = {
        f"simulated_{name}.csv": table.write_csv().encode()
        for name, table in (tables() | mapped).items()
    }
    files["simulated_burn.geojson"] = counties.burn.encode()
    for name, content in files.items():
        if (folder / name).is_file() and (folder / name).read_bytes() != content:
            raise InputError(
                f"{folder / name} exists and has been changed. Choose another folder.", "to"
            )
    write_files(folder, files, [])
    return [folder / name for name in files]


def tables() -> dict[str, pl.DataFrame]:
    """The simulated tables, by the names of their files."""
    state = grow(DEMO, 1)
    prices = {"species": ["loblolly pine", "white oak", "sweetgum"], "price": [210, 420, 150]}
    return {
        "plots": state.plot_table(1).with_columns(pl.col(pl.Float64).round(3)),
        "survey": state.survey(1, 0.15),
        "trees": _inventory(),
        "cruise": _cruise(),
        "storm_cruise": _storm_cruise(),
        "cores": _cores(2, 1.0),
        "unaffected_cores": _cores(3, 1.4),
        "diameters": _diameters(),
        "prices": pl.DataFrame(prices).with_columns(unit=pl.lit("MBF")),
        "product_prices": pl.DataFrame(
            PRODUCT_PRICES, ["species", "product", "price", "unit"], orient="row"
        ),
    }


def _timber(rng: np.random.Generator, count: int) -> pl.DataFrame:
    """The species and diameters, in inches, of some trees of a southern stand."""
    species = rng.choice(["loblolly pine", "white oak", "sweetgum"], count, p=[0.6, 0.25, 0.15])
    dbh = 5 + rng.gamma(4, np.where(species == "sweetgum", 1.4, 2.3))
    return pl.DataFrame({"species": species, "dbh": dbh.round(1)})


def _inventory() -> pl.DataFrame:
    """Sixty clusters of three 0.04-hectare plots, a fifth of them visited each year. A drought
    kills many spruces in 2019."""
    rng, plots, years = np.random.default_rng(6), np.arange(180), range(2005, 2025)
    cluster = plots // 3
    plot = np.repeat(plots, rng.poisson(26 * rng.gamma(4, 1 / 4, 60)[cluster]))
    spruce = rng.random(len(plot)) < rng.beta(2, 2, 60)[cluster[plot]]
    dbh, rate = rng.gamma(2.5, 8, len(plot)), rng.gamma(4, 0.08, len(plot))
    status, death_year = np.full(len(plot), "live"), np.zeros(len(plot), int)
    trees = pl.DataFrame(
        {"plot": plot, "tree": np.arange(len(plot)) - np.searchsorted(plot, plot) + 1}
    ).with_columns(species=pl.Series(np.where(spruce, "Norway spruce", "European beech")))
    tagged, visits = np.zeros(len(plot), bool), []
    for year in years:
        risk = 0.008 + 0.15 * spruce * (year == 2019)
        felled = (rng.random(len(plots)) < 0.02)[plot] & (dbh > 35)
        for fate, struck in (("dead", rng.random(len(plot)) < risk), ("cut", felled)):
            struck &= status == "live"
            status[struck], death_year[struck] = fate, year
        dbh += rate * (status == "live")
        due, alive = cluster[plot] % 5 == year % 5, status == "live"
        seen = due & (tagged | (alive & (dbh >= 10)))
        tagged[seen] = alive[seen]
        records = trees.with_columns(
            dbh_cm=pl.when(pl.Series(alive)).then(pl.Series(dbh).round(1)),
            status=pl.Series(status),
            death_year=pl.Series(death_year).replace(0, None),
        )
        visited = pl.DataFrame({"plot": plots[cluster % 5 == year % 5], "year": year})
        visits.append(
            visited.join(records.filter(seen), "plot", "left", maintain_order="left_right")
        )
    number = pl.col("plot") // 3
    return pl.concat(visits).select(
        pl.when(number < 25).then(pl.lit("north")).otherwise(pl.lit("south")).alias("district"),
        (number + 1).alias("cluster"),
        pl.col("plot") % 3 + 1,
        pl.exclude("plot"),
    )


def _cruise() -> pl.DataFrame:
    """Twenty plots of a tenth of an acre."""
    rng = np.random.default_rng(1)
    plot = np.repeat(np.arange(1, 21), rng.poisson(10, 20))
    trees = _timber(rng, len(plot)).insert_column(0, pl.Series("plot", plot))
    logs = (2 * (pl.col("dbh") / 5.5 - 0.3 + rng.normal(0, 0.3, len(plot)))).round() / 2
    return trees.with_columns(
        logs=pl.when(pl.col("dbh") >= 10).then(logs.clip(1, 5)), plot_size=0.1
    )


def _storm_cruise() -> pl.DataFrame:
    """Prism plots in two stands, after a wind that was worst for the ridge and large trees."""
    rng = np.random.default_rng(5)
    plot = np.repeat(np.arange(1, 31), rng.poisson(9, 30))
    trees, ridge = _timber(rng, len(plot)), plot <= 12
    dbh = trees["dbh"].to_numpy()
    wind_draw, grade_draw, height_draw = rng.random((3, len(plot)))
    struck = wind_draw < np.where(ridge, 0.03, 0.01) * dbh
    veneer = (trees["species"] == "white oak").to_numpy() & (dbh >= 16) & (grade_draw < 0.5)
    places = {"stand": np.where(ridge, "ridge", "bottom"), "acres": np.where(ridge, 25, 55)}
    feet = (25 * dbh**0.45 * rng.gamma(80, 1 / 80, len(dbh))).round()
    return pl.DataFrame({**places, "plot": plot, "baf": 10, **trees.to_dict()}).with_columns(
        height=pl.Series(np.where(height_draw < 0.35, feet, np.nan)).fill_nan(None),
        product=pl.Series(np.select([veneer, grade_draw > 0.92], ["veneer", "pulp"], "")).replace(
            "", None
        ),
        defect=rng.choice([0, 10, 25], len(dbh), p=[0.8, 0.15, 0.05]),
        status=np.where(struck, np.where(grade_draw < 0.6, "uprooted", "broken"), "live"),
    )


def _cores(seed: int, vigour: float) -> pl.DataFrame:
    """Forty trees' diameter growth over ten years."""
    rng = np.random.default_rng(seed)
    growth = vigour * (0.8 + 0.07 * pl.col("dbh")) * rng.gamma(16, 1 / 16, 40)
    return _timber(rng, 40).with_columns(growth=growth.round(2), years=10)


def _diameters() -> pl.DataFrame:
    """Eighty trees taped every other year, with a few slips of the pen and a few deaths."""
    rng, years = np.random.default_rng(4), np.arange(2010, 2025, 2)
    shape, oak = (80, len(years)), rng.random(80) < 0.5
    rates = np.where(oak, 0.3, 0.45) * rng.lognormal(0, 0.45, 80)
    dbh = rng.uniform(10, 45, (80, 1)) + np.cumsum(
        2 * rates[:, None] * rng.gamma(8, 1 / 8, shape), axis=1
    )
    taped = dbh + rng.normal(0, 0.15, shape) + (rng.random(shape) < 0.015) * rng.normal(0, 4, shape)
    dead = np.cumsum(rng.random(shape) < 0.02, axis=1) * (years > years[0]) > 0
    tree = np.repeat(np.arange(80), len(years))
    return pl.DataFrame(
        {
            "tree": tree + 1,
            "species": np.where(oak, "red oak", "red maple")[tree],
            "year": np.tile(years, 80),
            "dbh_cm": np.where(dead, np.nan, taped.round(1)).ravel(),
            "status": np.where(dead, "dead", "alive").ravel(),
        }
    ).fill_nan(None)
