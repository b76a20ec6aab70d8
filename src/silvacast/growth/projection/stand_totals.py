"""Yield projection: the stand's totals, year by year."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.errors import InputError, count
from silvacast.core.intervals import tails
from silvacast.core.record import Log
from silvacast.growth.options import ProjectOptions
from silvacast.growth.projection.comparison import compare_representations
from silvacast.growth.projection.diameter_paths import Paths
from silvacast.growth.projection.harvest import years_to_harvest
from silvacast.growth.projection.mortality import draw_hazard, living_trees
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.tables import GrowthTables
from silvacast.trees.biomass import Equation
from silvacast.trees.stocking import MOST_BASAL_AREA

HORIZON = 20  # years, as in the paper
UNITS = {"trees": "trees", "basal_area": "sq m", "biomass": "tonnes", "volume": "cubic m"}


@dataclass(frozen=True)
class YieldMeasures:
    biomass: Equation
    volume: Equation | None
    harvest_mm: float | None
    hectares: float | None  # if known, totals are for one


def projection_tables(
    fit: Posterior, measures: YieldMeasures, options: ProjectOptions, whose: str, log: Log
) -> GrowthTables:
    start, rng = int(np.floor(fit.visits.time.max())), np.random.default_rng([options.seed, 1])
    if (end := start + HORIZON if options.to_year is None else options.to_year) <= start:
        raise InputError(
            f"--to-year {end} is not after the last census, {start}. Give a later year.", "to_year"
        )
    living = living_trees(fit.visits, whose, log)
    hazard = draw_hazard(fit.visits, options.mortality, len(fit.rate), rng, whose, log)
    paths = Paths(fit, np.arange(start, end + 1), options.seed)
    totals = _totals(paths, living, hazard, measures, options.biomass_error, rng, log)
    if measures.hectares:
        now = np.median(totals["basal_area"][0]) / measures.hectares
        if now > MOST_BASAL_AREA:
            log.warn(
                f"The trees{whose} have {now:,.0f} sq m of basal area a hectare, which is more "
                "than a forest holds. Check the area, which is in hectares, and --units."
            )
    tables = GrowthTables(
        projection=_rows(paths.years, totals, measures.hectares, options.level),
        comparison=compare_representations(paths, living, measures.biomass),
    )
    if not measures.harvest_mm:
        return tables
    harvest = years_to_harvest(paths, living, measures.harvest_mm, options.level, log)
    return replace(tables, harvest=harvest)


def _totals(
    paths: Paths,
    living: IntArray,
    hazard: FloatArray,
    measures: YieldMeasures,
    biomass_error: float,
    rng: np.random.Generator,
    log: Log,
) -> dict[str, FloatArray]:
    """Each variable as (year, draw)."""
    totals: dict[str, FloatArray] = {}
    outside, last_seen = 0, np.floor(paths.posterior.visits.last_time)
    low, high = measures.biomass.sizes
    for own, dbh in paths.chunks(living):
        log.step("Projecting", int(own[0]), int(living[-1]) + 1)
        shape, centimetres = (len(own), 1, dbh.shape[-1]), dbh / 10
        at_risk = (paths.years - last_seen[own, None])[..., None]
        counted = {"": rng.standard_exponential(shape) >= hazard * at_risk}
        if measures.harvest_mm:
            counted["harvestable_"] = counted[""] & (dbh >= measures.harvest_mm)
        # An equation's error is the tree's own for life, so that its biomass never falls.
        error = np.exp(biomass_error * (rng.standard_normal(shape) - biomass_error / 2))
        amounts: dict[str, FloatArray | float] = {
            "trees": 1.0,
            "basal_area": np.pi * (dbh / 2000) ** 2,
            "biomass": error * measures.biomass.of(centimetres) / 1000,
        }
        if measures.volume:
            amounts["volume"] = measures.volume.of(centimetres)
        for (prefix, chosen), (name, values) in product(counted.items(), amounts.items()):
            totals[prefix + name] = totals.get(prefix + name, 0) + (values * chosen).sum(axis=0)
        first, last = centimetres[:, 0].mean(axis=1), centimetres[:, -1].mean(axis=1)
        outside += int(((first < low) | (last > high)).sum())
    if outside:
        log.warn(
            f"{count(outside, 'tree')} lie outside the diameters that {measures.biomass.name} was "
            f"fitted on ({f'{low:g} to {high:g}' if high < np.inf else f'from {low:g}'} cm)."
        )
    return totals


def _rows(
    years: IntArray, totals: dict[str, FloatArray], hectares: float | None, level: float
) -> pl.DataFrame:
    per = " per ha" if hectares else ""
    variables = [
        (name, total / (hectares or 1), UNITS[name.removeprefix("harvestable_")] + per)
        for name, total in totals.items()
    ]
    if "harvestable_trees" in totals:
        share = ratio(totals["harvestable_trees"], totals["trees"])
        variables.append(("harvestable_share", share, "share of trees"))
    frames = []
    for name, draws, unit in variables:
        median, lower, upper = np.quantile(draws, [0.5, *tails(level)], axis=1)
        summary = {"estimate": median, "lower": lower, "upper": upper}
        frames.append(pl.DataFrame({"variable": name, "year": years, **summary, "unit": unit}))
    return pl.concat(frames)
