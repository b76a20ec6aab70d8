"""Yield projection: totals by year, the years to a harvest, and the paper's comparison."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.errors import InputError, count
from silvacast.growth.biomass import Equation
from silvacast.growth.paths import Paths
from silvacast.growth.posterior import Posterior
from silvacast.growth.visits import Visits
from silvacast.record import BoolArray, FloatArray, IntArray, Log, tails

HORIZON = 20  # years, as in the paper
LONGEST_WAIT = 150
WAYS = {  # yearly noise, lasting tree effects
    "no variation": (False, False),
    "yearly noise only": (True, False),
    "lasting tree effects only": (False, True),
    "full model": (True, True),
}


@dataclass(frozen=True)
class Terms:
    """`harvest_dbh` is in millimetres. Totals are divided by `plot_size`, where it is given."""

    to_year: int | None
    mortality: float | None
    harvest_dbh: float | None
    biomass: Equation
    biomass_error: float
    volume: Equation | None
    plot_size: float | None
    level: float
    seed: int


def projection_tables(
    fit: Posterior, terms: Terms, whose: str, log: Log
) -> Iterator[tuple[str, pl.DataFrame]]:
    visits, rng = fit.visits, np.random.default_rng([terms.seed, 1])
    start = int(np.floor(visits.time.max()))
    if (end := start + HORIZON if terms.to_year is None else terms.to_year) <= start:
        raise InputError(
            f"--to-year {end} is not after the last census, {start}. Give a later year.", "to_year"
        )
    lost = vanished(visits)
    if lost.any():
        log.warn(
            f"{count(int(lost.sum()), 'tree')}{whose} went unmeasured at a later census without a "
            "recorded death; they are not projected."
        )
    living = np.flatnonzero(np.isnan(visits.died) & ~lost)
    if unseen := int((visits.last_time[living] < visits.time.max() - 1).sum()):
        log.warn(
            f"{count(unseen, 'tree')}{whose} were not measured in the last year, nor were most of "
            "those measured with them. They are taken as alive; mark any that were cut or died in "
            "a status column."
        )
    if not len(living):
        raise InputError(
            f"No tree{whose} is alive at the last census, so there is nothing to project."
        )
    hazard = _hazard(visits, lost, terms.mortality, len(fit.rate), rng, whose, log)
    paths = Paths(fit, np.arange(start, end + 1), terms.seed)
    yield "projection", _totals(paths, living, hazard, terms, rng, log)
    yield "comparison", _comparison(paths, living, terms.biomass)
    if terms.harvest_dbh:
        yield "harvest", _waits(paths, living, terms.harvest_dbh, terms.level, log)


def vanished(visits: Visits) -> BoolArray:
    """Trees never seen again, though most of those measured in the same year were."""
    year = np.unique(np.floor(visits.time), return_inverse=True)[1]
    again = np.r_[np.diff(visits.tree_of) == 0, False] | ~np.isnan(visits.died)[visits.tree_of]
    revisited = np.bincount(year, again) / np.bincount(year) > 0.5
    return np.asarray(np.isnan(visits.died) & revisited[year[visits.starts[1:] - 1]])


def _hazard(
    visits: Visits,
    lost: BoolArray,
    given: float | None,
    draws: int,
    rng: np.random.Generator,
    whose: str,
    log: Log,
) -> FloatArray:
    """Deaths for each tree-year. A death is taken to fall halfway through its gap."""
    if given is not None:
        return np.full(draws, -np.log1p(-given))
    dead = ~np.isnan(visits.died)
    lived = (visits.last_time - visits.time[visits.starts[:-1]]).sum() + np.nansum(
        visits.died - visits.last_time
    ) / 2
    if not dead.any():
        hint = f" The trees that went missing suggest {lost.sum() / lived:.1%} a year." * bool(
            lost.any()
        )
        log.warn(
            f"No deaths are recorded{whose}, so no mortality is assumed and totals run high. Give "
            f"--mortality, a yearly rate.{hint}"
        )
        return np.zeros(draws)
    log.note(
        f"Mortality{whose} is {-np.expm1(-dead.sum() / lived):.2%} a year, from "
        f"{count(int(dead.sum()), 'recorded death')}, for trees of all sizes (--mortality "
        "overrides)."
    )
    return np.asarray(rng.standard_gamma(dead.sum() + 0.5, draws) / lived)


def _totals(
    paths: Paths,
    living: IntArray,
    hazard: FloatArray,
    terms: Terms,
    rng: np.random.Generator,
    log: Log,
) -> pl.DataFrame:
    sums: dict[str, FloatArray] = {}
    outside, last = 0, np.floor(paths.posterior.visits.last_time)
    for own, dbh in paths.chunks(living):
        log.step("Projecting", int(own[0]), int(living[-1]) + 1)
        shape, centimetres = (len(own), 1, dbh.shape[-1]), dbh / 10
        alive = (
            rng.standard_exponential(shape) >= hazard * (paths.years - last[own, None])[..., None]
        )
        # An equation's error is the tree's own for life, so that its biomass never falls.
        luck = np.exp(terms.biomass_error * (rng.standard_normal(shape) - terms.biomass_error / 2))
        each: dict[str, FloatArray | float] = {
            "trees": 1.0,
            "basal_area": np.pi * (dbh / 2000) ** 2,
            "biomass": luck * terms.biomass.of(centimetres) / 1000,
        }
        each |= {"volume": terms.volume.of(centimetres)} if terms.volume else {}
        counted = {"": alive} | (
            {"harvestable_": alive & (dbh >= terms.harvest_dbh)} if terms.harvest_dbh else {}
        )
        for prefix, chosen in counted.items():
            for name, values in each.items():
                sums[prefix + name] = sums.get(prefix + name, np.zeros(1)) + (values * chosen).sum(
                    axis=0
                )
        low, high = terms.biomass.sizes
        outside += int(
            (
                (centimetres[:, 0].mean(axis=1) < low) | (centimetres[:, -1].mean(axis=1) > high)
            ).sum()
        )
    if outside:
        log.warn(
            f"{count(outside, 'tree')} lie outside the diameters that {terms.biomass.name} was "
            f"fitted on ({f'{low:g} to {high:g}' if high < np.inf else f'from {low:g}'} cm)."
        )
    sums = {name: total / (terms.plot_size or 1) for name, total in sums.items()}
    if terms.harvest_dbh:
        sums["harvestable_share"] = sums["harvestable_trees"] / np.maximum(sums["trees"], 1e-300)
    units = {"trees": "trees", "area": "sq m", "biomass": "tonnes", "volume": "cubic m"}
    frames = []
    for name, total in sums.items():
        lower, upper = np.quantile(total, tails(terms.level), axis=1)
        unit = units.get(name.rpartition("_")[2])
        unit = unit + " per ha" * bool(terms.plot_size) if unit else "share of trees"
        frames.append(
            pl.DataFrame(
                {
                    "variable": name,
                    "year": paths.years,
                    "estimate": np.median(total, axis=1),
                    "lower": lower,
                    "upper": upper,
                    "unit": unit,
                }
            )
        )
    return pl.concat(frames)


def _comparison(paths: Paths, living: IntArray, biomass: Equation) -> pl.DataFrame:
    """Valle's point: at one mean increment, the kind of variation changes the mean biomass."""
    trees, years = living[:: 1 + len(living) // 2000], len(paths.years) - 1
    ends = {}
    for way, (noise, effects) in WAYS.items():
        chunks = replace(paths, draws=slice(None, None, 4), noise=noise, effects=effects).chunks(
            trees
        )
        ends[way] = np.concatenate([dbh[:, [0, -1]] for _, dbh in chunks])
    start = ends["full model"][:, 0]
    target = (ends["full model"][:, 1] - start).mean()
    rows = []
    for way, dbh in ends.items():
        grown = dbh[:, 1] - dbh[:, 0] if way != "no variation" else np.ones_like(start)
        grown = grown * target / grown.mean()
        rows.append((way, grown.mean() / years, biomass.of((start + grown) / 10).mean()))
    frame = pl.DataFrame(
        rows, ["uncertainty", "mean_increment_mm", "mean_biomass_kg"], orient="row"
    )
    return frame.with_columns(
        percent_of_first=100 * pl.col("mean_biomass_kg") / pl.col("mean_biomass_kg").first()
    )


def _waits(
    paths: Paths, living: IntArray, harvest_dbh: float, level: float, log: Log
) -> pl.DataFrame:
    """The years until each tree, if it lives, is large enough. Blank means beyond LONGEST_WAIT."""
    long = replace(
        paths,
        years=paths.years[0] + np.arange(LONGEST_WAIT + 1),
        draws=slice(None, None, 1 + len(living) // 2500),
    )
    frames, labels = [], pl.Series(paths.posterior.visits.trees)
    for own, dbh in long.chunks(living):
        log.step("Finding the years to harvest", int(own[0]), int(living[-1]) + 1)
        found = np.quantile(
            (dbh < harvest_dbh).sum(axis=1), [0.5, *tails(level)], axis=1, method="nearest"
        )
        columns = dict(zip(("years", "lower", "upper"), found, strict=True))
        frames.append(pl.DataFrame({"tree": labels.gather(own), **columns}))
    waits = pl.col("years", "lower", "upper")
    return pl.concat(frames).with_columns(pl.when(waits <= LONGEST_WAIT).then(waits).name.keep())
