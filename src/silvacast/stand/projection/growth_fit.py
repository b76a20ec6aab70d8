"""Fits a stand's growth curves to its cores or class means, and warns where they are weak."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import ProjectionOptions
from silvacast.stand.projection.growth_curves import ClassCurve, CoreCurve, Growth
from silvacast.stand.sources.cores import GrowthRows

FEWEST_CORES, FEW_CORES = 5, 15
CLASS_MEAN_ERROR = 0.1  # assumed, since class means come without their cores
UNCORED_ERROR = 0.25  # how far the whole stand's growth may differ in years that no core covers


def fit_growth(given: GrowthRows, stand: Stand, options: ProjectionOptions, log: Log) -> Growth:
    """The stand's growth over the period, from its cores or from class means."""
    rows, cored = given.rows, given.cored
    of_stand = pl.col("group").eq(stand.name).fill_null(True)
    rows = rows.filter(of_stand).sort("dbh", "growth", "species")
    whose = f" for {options.by} {stand.name}" if stand.name else ""
    rows = rows.filter(pl.col("dbh") >= (options.min_dbh or 0))
    if rows.height < (FEWEST_CORES if cored else 1):
        cause = (
            f"{rows.height} usable cores{whose} are too few"
            if cored
            else f"There is no growth{whose}"
        )
        raise InputError(
            f"{cause}. Core at least {FEWEST_CORES} trees of all sizes, or give growth by class.",
            "cores",
        )
    stretch = _stretch(rows, options, log)
    growth = rows["growth"].to_numpy() * stretch
    error = UNCORED_ERROR * max(1 - 1 / max(stretch.mean(), 1e-9), 0)
    if not cored:
        if options.method == "default":
            log.note(
                f"Class means come without cores, so the intervals assume a {CLASS_MEAN_ERROR:.0%} "
                "error in growth."
            )
        return _class_growth(stand, rows, growth, float(np.hypot(error, CLASS_MEAN_ERROR)))
    _warn_of_weak_cores(rows["dbh"].to_numpy(), stand, whose, log)
    return _core_growth(stand, rows, growth, error)


def no_growth(stand: Stand) -> Growth:
    still = ClassCurve(np.ones(1), np.zeros(1), 0)
    return Growth(still, still, np.zeros(len(stand.counts)), pl.DataFrame())


def _warn_of_weak_cores(dbh: FloatArray, stand: Stand, whose: str, log: Log) -> None:
    if len(dbh) < FEW_CORES:
        log.warn(
            f"There are only {len(dbh)} cores{whose}; {FEW_CORES} or more would narrow the "
            "intervals."
        )
    width = stand.classes.width
    outside = (stand.dbh < dbh[0] - width) | (stand.dbh > dbh[-1] + width)
    if (share := np.average(outside, weights=stand.trees * stand.dbh**2)) > 0.25:
        log.warn(
            f"Trees with {share:.0%} of the basal area{whose} are larger or smaller than any "
            "cored, and are given the nearest cored size's growth."
        )


def _core_growth(stand: Stand, rows: pl.DataFrame, growth: FloatArray, error: float) -> Growth:
    """Growth by regression on the cores. `error` is the standard deviation of its logarithm."""
    dbh, numbers = rows["dbh"].to_numpy(), np.arange(len(stand.counts))
    lookup = {name.lower(): number for number, name in enumerate(stand.species_names)}
    species = np.array([lookup.get(name.lower(), -1) for name in rows["species"]])
    start = np.maximum(dbh - growth, 0.1 * dbh)
    ending, starting = (
        CoreCurve(sizes, species, growth, len(lookup), error) for sizes in (dbh, start)
    )
    weights = np.bincount(stand.species, stand.trees)
    sizes = np.tile(stand.classes.midpoint(numbers), (len(weights), 1)).T.ravel()
    each_species = np.tile(np.arange(len(weights)), len(numbers))
    # Growth is the square of a normal number, so its mean is that at the ranks -1 and 1.
    means = starting.rate(None, 1)(sizes, each_species, np.array([[-1.0], [1.0]])).mean(axis=0)
    by_class = np.average(means.reshape(len(numbers), -1), axis=1, weights=weights)
    return Growth(ending, starting, by_class, rows.select("species", "dbh", growth=growth))


def _stretch(rows: pl.DataFrame, options: ProjectionOptions, log: Log) -> FloatArray:
    """The period asked for, over the one that each row's growth covers."""
    if not rows["years"].count():
        if options.years is None:
            log.note("Growth is taken to cover the whole period (`core_years` overrides).")
        else:
            log.warn(
                f"Nothing says how many years the growth covers, so it is taken to cover all "
                f"{options.years:g}. Give the true number as `core_years`."
            )
        return np.ones(rows.height)
    if options.years is None or rows["years"].null_count():
        raise InputError("Give `years`, and a period for every core or for none.", "years")
    stretch: FloatArray = options.years / rows["years"].to_numpy()
    if stretch.mean() > 1.001:
        log.warn(
            f"Growth over {rows['years'].to_numpy().mean():.3g} years is extrapolated to "
            f"{options.years:g}. Young trees often grew faster."
        )
    return stretch


def _class_growth(stand: Stand, rows: pl.DataFrame, growth: FloatArray, error: float) -> Growth:
    """Growth by straight lines between the class means."""
    number, weight = stand.classes.of(rows["dbh"].to_numpy()), rows["trees"].to_numpy() + 1e-9
    total = np.bincount(number, weight, stand.classes.of(stand.dbh).max() + 1)
    by_class = np.bincount(number, weight * growth, len(total)) / np.where(total > 0, total, np.nan)
    given = np.flatnonzero(total[1:] > 0) + 1
    if not len(given):
        raise InputError(
            "No class from `min_dbh` up has growth. Fill in the growth column.", "cores"
        )
    by_class[1 : given[-1] + 1] = np.interp(np.arange(1, given[-1] + 1), given, by_class[given])
    start = stand.classes.midpoint(given)
    # Smaller trees cannot overtake larger ones, or the map would have no inverse.
    end = np.maximum.accumulate(start + by_class[given]) + 1e-9 * given
    return Growth(
        ClassCurve(end, end - start - 1e-9 * given, error),
        ClassCurve(start, by_class[given], error),
        by_class,
        pl.DataFrame(),
    )
