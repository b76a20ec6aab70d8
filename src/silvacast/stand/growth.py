"""Diameter growth over the period, as a function of a tree's diameter, with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import polars as pl

from silvacast.errors import InputError
from silvacast.record import FloatArray, IntArray, Log
from silvacast.stand.options import Options
from silvacast.stand.stand import Stand

FEWEST_CORES, FEW_CORES = 5, 15
CLASS_MEAN_ERROR = 0.1  # assumed, since class means come without their cores
UNCORED_ERROR = 0.25  # how far the whole stand's growth may differ in years that no core covers
Rate: TypeAlias = Callable[[FloatArray, IntArray, FloatArray], FloatArray]
"""Growth, given diameters, species, and each tree's standard normal place among its like."""


class Curve(Protocol):
    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        """Each row of its arguments meets one draw of the curve; without `rng`, the central one."""


@dataclass(frozen=True)
class Growth:
    """Growth given the diameter at the period's end, and given that at its start.

    `by_class` is the mean growth of trees that start in each class, NaN where none did.
    """

    ending: Curve
    starting: Curve
    by_class: FloatArray
    cores: pl.DataFrame


class CoreCurve:
    """Bayesian regression of the square root of growth on log diameter, and on species.

    The curve is flat outside the cored sizes. Slope, bend and species are shrunk towards zero.
    """

    def __init__(
        self, dbh: FloatArray, species: IntArray, growth: FloatArray, kinds: int, error: float
    ) -> None:
        logs, root = np.log(dbh), np.sqrt(growth)
        self.span, self.centre, self.spread = (
            (logs.min(), logs.max()),
            logs.mean(),
            max(logs.std(), 1e-9),
        )
        self.error = error
        terms = np.column_stack([*self._terms(dbh), species[:, None] == np.arange(kinds)])
        penalty = np.r_[
            1e-9, 2, 20, np.full(kinds, 4 if kinds > 1 and species.max() >= 0 else 1e12)
        ]
        self.covariance = np.linalg.inv(terms.T @ terms + np.diag(penalty))
        self.mean = self.covariance @ terms.T @ root
        self.freedom = max(len(root) - np.trace(self.covariance @ terms.T @ terms), 2)
        self.scatter = np.sqrt(((root - terms @ self.mean) ** 2).sum() / self.freedom)

    def _terms(self, dbh: FloatArray) -> list[FloatArray]:
        size = (np.clip(np.log(np.maximum(dbh, 1e-9)), *self.span) - self.centre) / self.spread
        return [np.ones_like(size), size, size**2 - 1]

    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        weights, scatter, factor = self.mean[None], np.full((1, 1), self.scatter), np.ones((1, 1))
        if rng:
            scatter = self.scatter * np.sqrt(self.freedom / rng.chisquare(self.freedom, (draws, 1)))
            noise = (
                rng.standard_normal((draws, len(self.mean))) @ np.linalg.cholesky(self.covariance).T
            )
            weights, factor = (
                self.mean + scatter * noise,
                np.exp(rng.normal(0, self.error, (draws, 1))),
            )

        def grow(dbh: FloatArray, species: IntArray, place: FloatArray) -> FloatArray:
            root = sum(weights[:, k, None] * term for k, term in enumerate(self._terms(dbh)))
            return np.asarray(
                factor * np.maximum(root + weights[:, 3 + species] + scatter * place, 0) ** 2
            )

        return grow


@dataclass(frozen=True)
class ClassCurve:
    """Straight lines between class means, so that N_past(> d) = N_now(> d + g(d))."""

    dbh: FloatArray
    growth: FloatArray
    error: float

    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        factor = np.exp(rng.normal(0, self.error, (draws, 1))) if rng else 1
        return lambda dbh, species, place: factor * np.interp(dbh, self.dbh, self.growth)


def fit_growth(
    rows: pl.DataFrame, stand: Stand, options: Options, log: Log, *, cored: bool
) -> Growth:
    rows = rows.filter(pl.col("group").eq(stand.name).fill_null(True)).sort(
        "dbh", "growth", "species"
    )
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
    dbh, growth = rows["dbh"].to_numpy(), rows["growth"].to_numpy()
    error = UNCORED_ERROR * max(1 - 1 / max(stretch.mean(), 1e-9), 0)
    numbers = np.arange(stand.classes.of(stand.dbh).max() + 1)
    if not cored:
        if options.method == "default":
            log.note(
                f"Class means come without cores, so the intervals assume a {CLASS_MEAN_ERROR:.0%} "
                "error in growth."
            )
        return _class_growth(
            stand, rows, growth * stretch, float(np.hypot(error, CLASS_MEAN_ERROR))
        )
    if rows.height < FEW_CORES:
        log.warn(
            f"There are only {rows.height} cores{whose}; {FEW_CORES} or more would narrow the "
            "intervals."
        )
    outside = (stand.dbh < dbh[0] - stand.classes.width) | (
        stand.dbh > dbh[-1] + stand.classes.width
    )
    if (share := np.average(outside, weights=stand.trees * stand.dbh**2)) > 0.25:
        log.warn(
            f"Trees with {share:.0%} of the basal area{whose} are larger or smaller than any "
            "cored, and are given the nearest cored size's growth."
        )
    lookup = {name.lower(): number for number, name in enumerate(stand.species_names)}
    species = np.array([lookup.get(name.lower(), -1) for name in rows["species"]])
    growth = growth * stretch
    start = np.maximum(dbh - growth, 0.1 * dbh)
    ending, starting = (
        CoreCurve(sizes, species, growth, len(lookup), error) for sizes in (dbh, start)
    )
    weights = np.bincount(stand.species, stand.trees)
    sizes = np.tile(stand.classes.midpoint(numbers), (len(weights), 1)).T.ravel()
    each = starting.rate(None, 1)(
        sizes, np.tile(np.arange(len(weights)), len(numbers)), np.array([[-1.0], [1.0]])
    )
    by_class = np.average(each.mean(axis=0).reshape(len(numbers), -1), axis=1, weights=weights)
    return Growth(ending, starting, by_class, rows.select("species", "dbh", growth=growth))


def _stretch(rows: pl.DataFrame, options: Options, log: Log) -> FloatArray:
    """The period asked for, over the one that each row's growth covers."""
    if not rows["years"].count():
        log.note("Growth is taken to cover the whole period (--core-years overrides).")
        return np.ones(rows.height)
    if options.years is None or rows["years"].null_count():
        raise InputError("Give --years, and a period for every core or for none.", "years")
    stretch: FloatArray = options.years / rows["years"].to_numpy()
    if stretch.mean() > 1.001:
        log.warn(
            f"Growth over {rows['years'].to_numpy().mean():.3g} years is extrapolated to "
            f"{options.years:g}. Young trees often grew faster."
        )
    return stretch


def _class_growth(stand: Stand, rows: pl.DataFrame, growth: FloatArray, error: float) -> Growth:
    number, weight = stand.classes.of(rows["dbh"].to_numpy()), rows["trees"].to_numpy() + 1e-9
    total = np.bincount(number, weight, stand.classes.of(stand.dbh).max() + 1)
    by_class = np.bincount(number, weight * growth, len(total)) / np.where(total > 0, total, np.nan)
    given = np.flatnonzero(total[1:] > 0) + 1
    if not len(given):
        raise InputError(
            "No class from --min-dbh up has growth. Fill in the growth column.", "cores"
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
