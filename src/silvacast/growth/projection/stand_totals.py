"""Yield projection: the stand's totals, the years to harvest, and the paper's comparison."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray, ratio, tails
from silvacast.core.errors import InputError
from silvacast.core.limits import MOST_BASAL_AREA
from silvacast.core.record import Log
from silvacast.core.units import BASAL_AREA
from silvacast.growth.options import FITTED, ProjectOptions
from silvacast.growth.projection.biomass import TreeBiomass
from silvacast.growth.projection.diameter_paths import Paths
from silvacast.growth.projection.turnover import (
    Mortality,
    Recruits,
    draw_mortality,
    draw_recruits,
    living_trees,
)
from silvacast.growth.result import GrowthTables
from silvacast.growth.sources.visits import Visits
from silvacast.trees.biomass import Equation

HORIZON = 20  # years, as in the paper
UNITS = {
    "trees": "trees",
    "recruits": "trees",
    "basal_area": "sq m",
    "biomass": "tonnes",
    "volume": "cubic m",
}
Totals = dict[str, FloatArray]  # each variable as (year, draw)
LONGEST_WAIT = 150
WAYS = {  # yearly noise, lasting tree effects
    "no variation": (False, False),
    "yearly noise only": (True, False),
    "lasting tree effects only": (False, True),
    "full model": (True, True),
}


@dataclass(frozen=True)
class YieldMeasures:
    biomass: TreeBiomass
    biomass_error: float
    volume: Equation | None
    harvest_mm: float | None
    hectares: float | None  # if known, totals are per hectare


def projected_years(visits: Visits, to_year: int | None) -> IntArray:
    start = int(np.floor(visits.time.max()))
    if (end := start + HORIZON if to_year is None else to_year) <= start:
        raise InputError(
            f"`to_year` {end} is not after the last census, {start}. Give a later year.", "to_year"
        )
    return np.arange(start, end + 1)


def projection_tables(
    paths: Paths, measures: YieldMeasures, options: ProjectOptions, whose: str, log: Log
) -> GrowthTables:
    fit, rng = paths.posterior, np.random.default_rng([options.seed, 1])
    living = living_trees(fit.visits, whose, log)
    mortality = draw_mortality(fit, options, len(paths.years), rng, whose, log)
    totals = _living_totals(paths, living, mortality, measures, rng, log)
    if (given := options.recruitment) is not None:
        yearly = None if given == FITTED else float(given) * (measures.hectares or 1)
        recruits = draw_recruits(fit, yearly, mortality, living, paths.years, rng, whose, log)
        new = _recruit_totals(paths, recruits, mortality, measures, rng)
        totals = {name: total + new[name] for name, total in totals.items()}
        totals["recruits"] = new["trees"]
    if measures.hectares:
        now = np.median(totals["basal_area"][0]) / measures.hectares
        if now > MOST_BASAL_AREA:
            log.warn(
                f"The trees{whose} have {now:,.0f} sq m of basal area a hectare, which is more "
                "than a forest holds. Check the area, which is in hectares, and `units`."
            )
    tables = GrowthTables(
        projection=_summary_table(paths.years, totals, measures.hectares, options.level),
        comparison=_compare_representations(paths, living, measures.biomass),
    )
    if not measures.harvest_mm:
        return tables
    harvest = _years_to_harvest(paths, living, measures.harvest_mm, options.level, log)
    return replace(tables, harvest=harvest)


def _living_totals(
    paths: Paths,
    living: IntArray,
    mortality: Mortality,
    measures: YieldMeasures,
    rng: np.random.Generator,
    log: Log,
) -> Totals:
    totals, ends = Totals(), []
    years_unseen = paths.years[0] - np.floor(paths.posterior.visits.last_time)
    for chunk, dbh in paths.chunks(living):
        log.step("Projecting", int(chunk[0]), int(living[-1]) + 1)
        _add_survivors(totals, chunk, dbh, mortality.risk(dbh, years_unseen[chunk]), measures, rng)
        ends.append(dbh[:, [0, -1]].mean(axis=2) / 10)
    first, last = np.concatenate(ends).T
    measures.biomass.warn_of_sizes(living, first, last, log)
    return totals


def _recruit_totals(
    paths: Paths,
    recruits: Recruits,
    mortality: Mortality,
    measures: YieldMeasures,
    rng: np.random.Generator,
) -> Totals:
    """One sample of recruits is followed through its ages, and stands for those of every year."""
    by_age, done = Totals(), 0
    for chunk, dbh in paths.chunks(recruits.models):
        dbh += recruits.entry_dbh[done : done + len(chunk), None, None] - dbh[:, :1]
        _add_survivors(by_age, chunk, dbh, mortality.risk(dbh, np.zeros(len(chunk))), measures, rng)
        done += len(chunk)
    return {name: recruits.totals(sums) for name, sums in by_age.items()}


def _add_survivors(
    totals: Totals,
    trees: IntArray,
    dbh: FloatArray,
    risk: FloatArray,
    measures: YieldMeasures,
    rng: np.random.Generator,
) -> None:
    """Adds the trees that still live to `totals`. `dbh` and `risk` are (tree, year, draw)."""
    shape, centimetres = (len(trees), 1, dbh.shape[-1]), dbh / 10
    counted = {"": rng.standard_exponential(shape) >= risk}
    if measures.harvest_mm:
        counted["harvestable_"] = counted[""] & (dbh >= measures.harvest_mm)
    # An equation's error is the tree's own for life, so that its biomass never falls.
    spread = measures.biomass_error
    error = np.exp(spread * (rng.standard_normal(shape) - spread / 2))
    amounts: dict[str, FloatArray | float] = {
        "trees": 1.0,
        "basal_area": BASAL_AREA["mm"] * dbh**2,
        "biomass": error * measures.biomass.of(trees, centimetres) / 1000,
    }
    if measures.volume:
        amounts["volume"] = measures.volume.of(centimetres)
    for (prefix, chosen), (name, values) in product(counted.items(), amounts.items()):
        totals[prefix + name] = totals.get(prefix + name, 0) + (values * chosen).sum(axis=0)


def _summary_table(
    years: IntArray, totals: Totals, hectares: float | None, level: float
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


def _years_to_harvest(
    paths: Paths, living: IntArray, harvest_dbh: float, level: float, log: Log
) -> pl.DataFrame:
    """The years until each tree, if it lives, is large enough. Blank means beyond LONGEST_WAIT."""
    long = replace(
        paths,
        years=paths.years[0] + np.arange(LONGEST_WAIT + 1),
        draws=slice(None, None, 1 + len(living) // 2500),
    )
    frames, labels = [], pl.Series(paths.posterior.visits.trees)
    for chunk, dbh in long.chunks(living):
        log.step("Finding the years to harvest", int(chunk[0]), int(living[-1]) + 1)
        years_below = (dbh < harvest_dbh).sum(axis=1)
        quantiles = np.quantile(years_below, [0.5, *tails(level)], axis=1, method="nearest")
        columns = dict(zip(("years", "lower", "upper"), quantiles, strict=True))
        frames.append(pl.DataFrame({"tree": labels.gather(chunk), **columns}))
    waits = pl.col("years", "lower", "upper")
    return pl.concat(frames).with_columns(pl.when(waits <= LONGEST_WAIT).then(waits).name.keep())


def _compare_representations(paths: Paths, living: IntArray, biomass: TreeBiomass) -> pl.DataFrame:
    """Valle's point: at one mean increment, the kind of variation changes the mean biomass."""
    trees, years = living[:: 1 + len(living) // 2000], len(paths.years) - 1
    ends = {}
    for way, (noise, effects) in WAYS.items():
        varied = replace(paths, draws=slice(None, None, 4), noise=noise, effects=effects)
        ends[way] = np.concatenate([dbh[:, [0, -1]] for _, dbh in varied.chunks(trees)])
    start = ends["full model"][:, 0]
    target = (ends["full model"][:, 1] - start).mean()
    rows = []
    for way, dbh in ends.items():
        grown = dbh[:, 1] - dbh[:, 0] if way != "no variation" else np.ones_like(start)
        grown = grown * target / grown.mean()
        rows.append((way, grown.mean() / years, biomass.of(trees, (start + grown) / 10).mean()))
    frame = pl.DataFrame(
        rows, ["uncertainty", "mean_increment_mm", "mean_biomass_kg"], orient="row"
    )
    return frame.with_columns(
        percent_of_first=100 * pl.col("mean_biomass_kg") / pl.col("mean_biomass_kg").first()
    )
