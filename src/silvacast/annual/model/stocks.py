"""Readies each variable's stock for its fit: the whole's plots and the groups'.

With covariates, `regress` first takes from each plot's value what they explain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import polars as pl

from silvacast.annual.model.measurements import Measurements, measure, measure_areas
from silvacast.annual.model.shared_errors import SharedErrors, errors_of_areas, errors_of_sample
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.censoring import censored
from silvacast.annual.sources.known_means import KnownMeans, known_means
from silvacast.annual.sources.population import Areas, Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.areas import AreaVisits, typical_values, usual_variances
from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.tables.groups import TOTAL

LEAST_LEFT = 0.05  # of an area's stock, however far its covariates fall
FEWEST_PLOTS = 10  # for each covariate; with fewer that differ, a slope says little
SLOPE_SD = 0.5  # how far a covariate's effect differs between areas, as a share of it


@dataclass(frozen=True)
class SmallAreas:
    """What the small areas' levels need, by area. They are fitted as means, not as totals."""

    plots: FloatArray
    typical: FloatArray  # an area's usual value, which is never zero
    all_zero: BoolArray
    zero_share: float  # of all visits
    published: bool
    design: FloatArray  # (area, coefficient), of the regression that they are drawn towards
    design_effects: FloatArray  # the share of a mean's variance that strata leave
    expansion: FloatArray  # from an area's mean to its estimate
    expansion_error: FloatArray  # as a share of the expansion
    ceiling: float  # the most that an area's mean can be
    places: bool  # as counties are, and owners are not

    def only(self, chosen: IntArray) -> SmallAreas:
        arrays = {name: a for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **{name: cast(Any, a[chosen]) for name, a in arrays.items()})


@dataclass(frozen=True)
class Stocks:
    """One variable's plots, in the groups that are fitted together.

    `followed` has the years, and the (2, group, year) path that covariates suggest with its error.
    """

    measurements: Measurements
    followed: tuple[IntArray, FloatArray] | None = None
    areas: SmallAreas | None = None
    about: AnnualTables = field(default_factory=AnnualTables)
    errors: SharedErrors | None = None  # of plots; published estimates share none

    def borrowing(self, level: FloatArray, trend: FloatArray) -> pl.DataFrame:
        """The rows of the table `areas`: how much of each one's level and trend was borrowed."""
        assert self.areas is not None
        panels = self.measurements.panels
        names = {"group": panels.groups, "variable": panels.variables[0]}
        shares = {"level_borrowed": level, "trend_borrowed": trend}
        return pl.DataFrame({**names, "plots": self.areas.plots.astype(np.int64), **shares})


def stocks_of(
    population: Population, setup: Setup, log: Log, until: int | None
) -> Iterator[tuple[str, Stocks | None, Stocks | None]]:
    """Each variable's name, its whole and its groups."""
    if population.areas:
        yield from _area_stocks(population, population.areas, setup, log, until)
        return
    measured = measure(population, setup, until)
    *groups, last = range(len(measured.panels.groups))
    plots = population.plots
    errors = errors_of_sample(plots, until) if isinstance(plots, Sample) else []

    def stocks(variable: int, chosen: list[int]) -> Stocks:
        shared = errors[variable].of_groups(chosen) if errors else None
        return Stocks(measured.of_variables([variable]).of_groups(chosen), errors=shared)

    for number, name in enumerate(measured.panels.variables):
        if groups and measured.panels.groups[last] != TOTAL:
            yield name, None, stocks(number, [*groups, last])
        else:
            yield name, stocks(number, [last]), stocks(number, groups) if groups else None


def _area_stocks(
    population: Population, areas: Areas, setup: Setup, log: Log, until: int | None
) -> Iterator[tuple[str, Stocks | None, Stocks | None]]:
    """As `stocks_of`, for a run with small areas or covariates."""
    options, year = setup.options, areas.visits.year
    years = np.arange(year.min(), year.max() + options.forecast + 1)
    true_means = known_means(areas, setup.covariates, years, log) if setup.covariates else None
    if true_means and true_means.on_plots is None and not options.small_areas:
        raise InputError(
            "Without `small_areas`, covariates need the plots' own values, which published "
            "estimates lack. For FIADB, give them as `plot_covariates`.",
            "covariates",
        )
    hidden = censored(years, areas.variables, setup)[year - years[0]]
    so_far = year <= (until or years[-1])
    for m, name in enumerate(areas.variables):
        kept = ~np.isnan(areas.values[:, m]) & ~hidden[:, m] & so_far
        variance = None if areas.visits.variance is None else areas.visits.variance[:, m]
        weight = areas.visits.weight * areas.plot_share[:, m]
        visits = replace(areas.visits, weight=weight, variance=variance).only(kept)
        values, regression = areas.values[kept, m], None
        signed = bool((values < 0).any())
        if true_means and true_means.on_plots is not None and values.any():
            regression = regress(
                visits, visits.year - years[0], values, true_means.on_plots[kept], true_means.means
            )

        whole = groups = None
        if isinstance(population.plots, Sample):
            sample = population.plots.of_group(len(population.plots.groups) - 1).only([name])
            whole = _whole(sample, areas.sample_visit[kept], regression, setup, until)
        if options.small_areas and values.any():
            adjusted = values - regression.explained if regression else values
            groups = Stocks(
                measure_areas(areas.names, name, visits, adjusted, signed),
                areas=_small_areas(areas, m, visits, values, true_means),
            )
            if variance is None:
                errors = errors_of_areas(visits, adjusted, np.cumsum(so_far)[kept])
                groups = replace(groups, errors=errors)
        elif options.small_areas and isinstance(population.plots, Sample):
            # The variable has flows, but no stock.
            measured = measure(population, setup, until).of_variables([m])
            groups = Stocks(measured.of_groups(range(len(measured.panels.groups) - 1)))
        if true_means and regression:
            typical = typical_values(visits, values, signed)[:, None]
            paths = np.array(
                [regression.followed, regression.followed_error, typical.repeat(len(years), 1)]
            )
            about = AnnualTables(covariates=_slope_rows(whole, name, true_means, regression))
            if groups:
                groups = replace(groups, followed=(years, _followed(paths, signed)), about=about)
            if whole:
                paths = (areas.expansion[:, m] @ paths)[:, None]
                whole = replace(whole, followed=(years, _followed(paths, signed)))
                whole = whole if groups else replace(whole, about=about)
        yield name, whole, groups


def _whole(
    sample: Sample, visits: IntArray, regression: Regression | None, setup: Setup, until: int | None
) -> Stocks:
    """The whole population's plots, less what any `regression` explains of these `visits`."""
    plain = Population(sample)
    if regression is None:
        return Stocks(measure(plain, setup, until), errors=errors_of_sample(sample, until)[0])
    sample = sample.less(visits, regression.explained[:, None])
    adjusted = measure(Population(sample), setup, until)
    negative = plain.panels.between(*adjusted.panels.years[[0, -1]]).negative
    adjusted = replace(adjusted, panels=replace(adjusted.panels, negative=negative))
    return Stocks(adjusted, errors=errors_of_sample(sample, until)[0])


def _followed(paths: FloatArray, signed: bool) -> FloatArray:
    """(2, group, year): the path that covariates suggest for a stock, and that path's error.

    They are logarithms or, if the stock can be negative, shares of its typical value. `paths` is
    (3, group, year): the covariates' move, its error, and the typical value.
    """
    moves, error = paths[:2] / paths[2]
    left = np.maximum(1 + moves, LEAST_LEFT)
    return np.array([moves, error] if signed else [np.log(left), error / np.sqrt(left)])


def _small_areas(
    areas: Areas, m: int, visits: AreaVisits, values: FloatArray, true_means: KnownMeans | None
) -> SmallAreas:
    """The areas of variable `m`. Their regression is on the covariates that differ among them."""
    measured = visits.year.max() - areas.visits.year.min() + 1
    means = (
        true_means.means[:, :measured].mean(axis=1) if true_means else np.zeros((visits.areas, 0))
    )
    varying = means[:, np.ptp(means, axis=0) > 0]
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    return SmallAreas(
        plots=visits.plots,
        typical=typical_values(visits, values, bool((values < 0).any())),
        all_zero=visits.sums(np.abs(values)) == 0,
        zero_share=float(np.mean(values == 0)),
        published=visits.variance is not None,
        design=np.column_stack([np.ones(len(means)), scores]),
        design_effects=areas.design_effects[:, m],
        expansion=areas.expansion[:, m],
        expansion_error=areas.expansion_error[:, m],
        ceiling=1 if areas.variables[m] in areas.shares else np.inf,
        places=areas.places,
    )


def _slope_rows(
    whole: Stocks | None, name: str, true_means: KnownMeans, regression: Regression
) -> pl.DataFrame:
    """The rows of the table `covariates`."""
    group = whole.measurements.panels.groups[0] if whole else TOTAL
    slopes = {"between_plots": regression.between, "between_visits": regression.within}
    return pl.DataFrame({"group": group, "variable": name, "covariate": true_means.names, **slopes})


# Takes from each plot's value what its covariates explain: a regression estimator, in time.
#
# There are two slopes (Mundlak 1978). One is between plots: a sample that is greener than its area
# is probably richer too. The other is within a plot, between its visits: where the area's mean
# falls, its forest has probably fallen too. See "Covariates" in docs/methods.md.


@dataclass(frozen=True)
class Regression:
    """What covariates explain of each visit, and how their true means would move each area.

    That move may be off by a standard normal multiple of `followed_error`. The slopes `between`
    plots and `within` them are those of an average area.
    """

    explained: FloatArray  # (visit,)
    followed: FloatArray  # (area, year)
    followed_error: FloatArray  # (area, year)
    between: FloatArray  # (covariate,)
    within: FloatArray  # (covariate,)


def regress(
    visits: AreaVisits, time: IntArray, values: FloatArray, on_plots: FloatArray, means: FloatArray
) -> Regression:
    """Regresses the visits' `values` on their covariates. `time` numbers each visit's year.

    `on_plots` is (visit, covariate), and the true `means` are (area, year, covariate).
    """
    deviations = values - visits.means(values)[visits.area]
    # Slopes are steeper where plots differ more, though less than in proportion.
    typical = typical_values(visits, values, bool((values < 0).any()))
    spread = usual_variances(visits, values, typical) ** 0.25
    spread /= spread[visits.area].mean()
    scores = deviations / spread[visits.area]

    excess = on_plots - means[visits.area, time]
    of_plot = visits.plot_means(excess)
    of_area = np.column_stack([visits.means(column) for column in of_plot.T])[visits.area]
    first = ~visits.remeasured
    between = _shrunk_slopes(
        (of_plot - of_area)[first],
        visits.plot_means(scores[:, None])[first, 0],
        visits.worth[first],
    )
    later, before = visits.remeasured, visits.previous[visits.remeasured]
    lag = (time[later] - time[before])[:, None]
    changes = on_plots[later] - on_plots[before]
    within = between
    if np.abs(changes).any(axis=1).sum() >= FEWEST_PLOTS * on_plots.shape[1]:
        changes = changes - lag * changes.sum(axis=0) / lag.sum()
        within = _shrunk_slopes(changes, scores[later] - scores[before], visits.worth[later])

    usual = means[:, time.min() : time.max() + 1].mean(axis=1, keepdims=True)
    followed = spread[:, None] * ((means - usual) @ within)
    explained = of_plot @ between + (excess - of_plot) @ within
    explained = spread[visits.area] * explained
    error = spread[:, None] * _path_error(means - usual, between, within)
    return Regression(explained, followed, error, between, within)


def _path_error(moves: FloatArray, between: FloatArray, within: FloatArray) -> FloatArray:
    """(area, year): the error of the path that (area, year, covariate) `moves` suggest.

    Noise in the plots' covariates flattens the slope within plots, the more the less they changed.
    An area's mean has little noise, so its slope is as likely to be that between plots.
    """
    followed, steeper = moves @ within, moves @ between
    lost = np.maximum(np.abs(steeper) - np.abs(followed), 0)
    return np.asarray(np.sign(steeper + followed) * np.hypot(SLOPE_SD * followed, lost / 2**0.5))


def _shrunk_slopes(covariates: FloatArray, values: FloatArray, weights: FloatArray) -> FloatArray:
    """The least-squares slopes on (row, covariate) `covariates`, shrunk by 1 − 2 / F.

    That leaves nothing of most covariates that tell nothing.
    """
    count = covariates.shape[1]
    units = np.sqrt(weights @ covariates**2)
    scaled = ratio(covariates, units)
    inverse = np.linalg.pinv(scaled.T * weights @ scaled, rtol=1e-10, hermitian=True)
    slopes = inverse @ (scaled.T @ (weights * values))
    leverage = np.minimum(weights * np.vecdot(scaled @ inverse, scaled), 0.99)
    influence = scaled @ inverse * (weights * (values - scaled @ slopes) / (1 - leverage))[:, None]
    covariance = influence.T @ influence + 1e-12 * (slopes @ slopes) * np.eye(count)
    wald = float(slopes @ np.linalg.pinv(covariance, hermitian=True) @ slopes)
    if len(values) < FEWEST_PLOTS * count or wald <= 2 * count:
        return np.zeros(count)
    return np.asarray((1 - 2 * count / wald) * ratio(slopes, units))
