"""Readies a population for its fits: each variable's plots, less what the covariates explain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.annual.areas.fit import AreaSeries
from silvacast.annual.areas.known_means import KnownMeans, known_means
from silvacast.annual.areas.regression import Regression, regress
from silvacast.annual.result import AnnualTables
from silvacast.annual.smoothing.measurements import Measurements, measure
from silvacast.annual.smoothing.series import KnownPath
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.series import Series, series_of
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import from_estimates
from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL


@dataclass(frozen=True)
class Adjusted:
    """`whole` is for the default smoother, whose draws then lack the known `paths`."""

    population: Population
    years: IntArray
    series: dict[str, AreaSeries]
    whole: Measurements
    paths: dict[tuple[str, str], KnownPath]
    slopes: AnnualTables


def adjust(population: Population, setup: Setup, log: Log) -> Adjusted:
    whole, visits = _whole_series(population), population.visits
    years = np.arange(visits.year.min(), visits.year.max() + setup.options.forecast + 1)
    known = known_means(population, setup.covariates, years, log) if setup.covariates else None
    if known and known.on_plots is None and not setup.options.small_areas:
        raise InputError(
            "Without --small-areas, covariates need the plots' own values, which published "
            "estimates lack. For FIADB, give them as --plot-covariates.",
            "covariates",
        )
    group, series, paths, slopes = whole.panels.groups[0], {}, {}, []
    explained = np.zeros_like(population.values)
    for m, variable in enumerate(population.variables):
        kept = ~np.isnan(population.values[:, m])
        if not population.values[kept, m].any():
            continue
        series[variable] = own = _area_series(population, m, kept, years, known)
        if known and known.on_plots is not None:
            fit = regress(own.visits, own.time, own.measured, known.on_plots[kept], known.means)
            series[variable] = replace(
                own,
                values=own.values - fit.explained,
                followed=fit.followed,
                followed_error=fit.followed_error,
            )
            explained[kept, m] = fit.explained
            acres = np.broadcast_to(population.expansion.factor, (visits.areas, len(explained.T)))
            paths[group, variable] = KnownPath(years, acres[:, m] @ fit.followed, fit.within.error)
            slopes.append(_slope_rows(group, variable, known.names, fit))
    if whole.sample and explained.any():
        lessened = series_of(whole.sample.less(population.whole_visit, explained), {})
        whole = replace(lessened, panels=replace(lessened.panels, negative=whole.panels.negative))
    table = AnnualTables(covariates=pl.concat(slopes)) if slopes else AnnualTables()
    return Adjusted(population, years, series, measure(whole, setup), paths, table)


def _whole_series(population: Population) -> Series:
    if isinstance(population.whole, Sample):
        return series_of(population.whole, {})
    return Series({}, from_estimates([TOTAL], population.variables, population.whole), None, {})


def _area_series(
    population: Population, m: int, kept: BoolArray, years: IntArray, known: KnownMeans | None
) -> AreaSeries:
    visits, values = population.visits, population.values[kept, m]
    variance = None if visits.variance is None else visits.variance[:, m]
    weight = visits.weight * population.exposure[:, m]
    visits = replace(visits, weight=weight, variance=variance).only(kept)
    time = visits.year - years[0]
    means = known.means[:, : time.max() + 1].mean(axis=1) if known else np.zeros((visits.areas, 0))
    unmoved = np.zeros((visits.areas, len(years)))
    return AreaSeries(
        visits,
        time,
        values,
        values,
        unmoved,
        unmoved,
        _design(means),
        population.design_effects[:, m],
    )


def _design(means: FloatArray) -> FloatArray:
    """A constant, and those covariates that differ between areas, as standard scores."""
    varying = means[:, np.ptp(means, axis=0) > 0]
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    return np.column_stack([np.ones(len(means)), scores])


def _slope_rows(group: str, variable: str, names: Sequence[str], fit: Regression) -> pl.DataFrame:
    columns = {"between_plots": fit.between.slopes, "between_visits": fit.within.slopes}
    return pl.DataFrame({"group": group, "variable": variable, "covariate": names, **columns})
