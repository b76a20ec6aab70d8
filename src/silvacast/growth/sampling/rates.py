"""A fit's answers: how fast each species grew, by size too, and what the covariates did to that."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.intervals import tails
from silvacast.growth.sampling.posterior import Posterior

REPEATS = 25  # of the kept draws, for the choice of trees
SIZE_CLASSES, FEWEST_IN_A_CLASS = 6, 10
UNNAMED = "all"


def species_rates(fit: Posterior, millimetres: float, level: float) -> pl.DataFrame:
    """The mean growth of the trees that were seen twice or more. Most trees come first."""
    trees, growth = _yearly_growth(fit)
    names = _species_names(fit)
    frame = _means(growth / millimetres, fit.visits.species[trees], level)
    frame = frame.select(pl.lit(names).gather("number").alias("species"), pl.exclude("number"))
    return frame.sort("trees", "species", descending=[True, False])


def size_rates(fit: Posterior, millimetres: float, level: float) -> pl.DataFrame:
    """The same, in classes of equally many trees of a species, by their mean diameter."""
    (trees, growth), visits = _yearly_growth(fit), fit.visits
    middles = (np.add.reduceat(visits.dbh, visits.starts[:-1]) / np.diff(visits.starts))[trees]
    rows = pl.DataFrame({"species": visits.species[trees], "dbh": middles / millimetres})
    classes = (pl.len() // FEWEST_IN_A_CLASS).clip(1, SIZE_CLASSES)
    own = ((pl.col("dbh").rank("ordinal") - 1) * classes // pl.len()).over("species")
    rows = rows.with_columns(number=pl.col("species") * SIZE_CLASSES + own)
    sizes = rows.group_by("number").agg(pl.first("species"), pl.median("dbh")).sort("number")
    found = sizes.join(
        _means(growth / millimetres, rows["number"].to_numpy(), level),
        on="number",
        maintain_order="left",
    )
    return found.with_columns(species=pl.lit(_species_names(fit)).gather("species")).drop("number")


def effects(fit: Posterior, level: float) -> pl.DataFrame:
    """In percent of growth: beside another level, or for each unit of a number."""
    rows = []
    for effect in fit.visits.covariates.effects:
        draws = fit.draws[..., fit.names.index(effect.name)]
        middle, lower, upper = 100 * np.expm1(np.quantile(draws, [0.5, *tails(level)]))
        labels = {"level": effect.level or "each unit more", "against": effect.against or None}
        rows.append(
            {
                "covariate": effect.covariate,
                **labels,
                "percent": middle,
                "lower": lower,
                "upper": upper,
            }
        )
    return pl.DataFrame(rows, schema_overrides={"against": pl.String}) if rows else pl.DataFrame()


def _species_names(fit: Posterior) -> pl.Series:
    names = fit.visits.species_names
    return pl.Series([name or (UNNAMED if len(names) == 1 else "(blank)") for name in names])


def _yearly_growth(fit: Posterior) -> tuple[IntArray, FloatArray]:
    """The trees, and their (draw, tree) growth from the first visit to the last.

    It is as measured, unless a visit is suspect or its point moved. The tape's small errors average
    out, whereas the model would take a part of every very fast tree's growth for a gross error.
    """
    first, last = fit.knot_starts[:-1], fit.knot_starts[1:] - 1
    trees = np.flatnonzero(last > first)
    grown = fit.dbh[:, last[trees]] - fit.dbh[:, first[trees]]
    visits = fit.visits
    as_measured = ~np.logical_or.reduceat(fit.suspect | visits.moved, visits.starts[:-1])[trees]
    measured = visits.dbh[visits.starts[1:] - 1] - visits.dbh[visits.starts[:-1]]
    grown[:, as_measured] = measured[trees][as_measured]
    growth = grown / (fit.knots[last] - fit.knots[first])[trees].astype(np.float32)
    # A tree with two visits and a typing error may be of any size, and so seem to grow at any rate.
    unknown = ~as_measured & (np.diff(visits.starts)[trees] == 2)
    if unknown.any() and not unknown.all():
        growth[:, unknown] = np.minimum(growth[:, unknown], growth[:, ~unknown].max())
    return trees, growth


def _means(growth: FloatArray, numbers: IntArray, level: float) -> pl.DataFrame:
    """Of the trees of each number. The interval is for all such trees, of which these are a sample.

    A tree's worth of the whole stand's spread is added, as a few trees say little of their own.
    """
    rng, rows, usual = np.random.default_rng(0), [], growth.var(axis=1)
    for number in np.unique(numbers):
        own = growth[:, numbers == number].astype(float)
        mean, trees = own.mean(axis=1), own.shape[1]
        error = np.sqrt((own.var(axis=1) + usual / trees) / trees)
        draws = mean + error * rng.standard_t(trees + 3, (REPEATS, len(mean)))
        rows.append(
            (int(number), trees, *np.maximum([mean.mean(), *np.quantile(draws, tails(level))], 0))
        )
    return pl.DataFrame(rows, ["number", "trees", "growth", "lower", "upper"], orient="row")
