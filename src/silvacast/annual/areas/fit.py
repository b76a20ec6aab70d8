"""One variable in every small area and year: level × (shared path + the area's departure)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from silvacast.annual.areas.departures import Departures, fit_departures
from silvacast.annual.areas.fay_herriot import Levels, fay_herriot
from silvacast.annual.areas.information import Information, information
from silvacast.annual.areas.plot_errors import area_sizes, plot_errors
from silvacast.annual.smoothing.importance_sampling import stratified_normals
from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio

PASSES = 3
LOWEST = 0.1  # of an area's size: its plots vary at least as they would at this mean
SMITH_POWER = 0.25  # half of the usual power in Fairfield Smith's law, which is of variances
FREEDOM = 8  # of a level's Student's t: its variance is an estimate, from long-tailed plots
CALM = 2  # the usual change on a plot, over the area's size, up to which the usual paces hold
BLUR = 2  # years over which the smoother of the whole may spread a step


@dataclass(frozen=True)
class AreaSeries:
    """`values` are the `measured` ones less what the covariates explain of them.

    `followed` is (area, year): the part of each path that the covariates give. It may be off by
    a standard normal multiple of `followed_error`. `design` is (area, coefficient), for the levels.
    Strata make the levels' variances `design_effect` times as large.
    """

    visits: AreaVisits
    time: IntArray
    measured: FloatArray
    values: FloatArray
    followed: FloatArray
    followed_error: FloatArray
    design: FloatArray
    design_effect: FloatArray

    @property
    def signed(self) -> bool:
        return bool((self.measured < 0).any())

    @property
    def peculiarity(self) -> FloatArray:
        """A smaller area strays further from the rest (Smith 1938). Its plots tell its size."""
        plots = self.visits.plots + 1
        power = SMITH_POWER * (self.visits.variance is None)
        return np.asarray((plots[self.visits.area].mean() / plots) ** power)

    @property
    def on_roots(self) -> bool:
        """Means of skewed plots are nearly normal as roots. Published errors are taken as given."""
        return not self.signed and self.visits.variance is None


@dataclass(frozen=True)
class AreaFit:
    """`draws` is (area, draw, year). The shares that were borrowed are by area."""

    draws: FloatArray
    level_borrowed: FloatArray
    trend_borrowed: FloatArray


def fit_areas(series: AreaSeries, whole: FloatArray, rng: np.random.Generator) -> AreaFit:
    """`whole` is (draw, year): the path of all areas together, as the default smoother gives it."""
    visits, time, signed = series.visits, series.time, series.signed
    of_areas = area_sizes(visits, series.measured)
    sizes = of_areas.typical
    unrest = _unrest(series, sizes)
    middle = whole[:, time].mean(axis=1, keepdims=True)
    paths = 1 + (whole - middle) / sizes[0] if signed else whole / middle
    shared = np.median(paths, axis=0)
    shape = np.ones_like(shared) if signed else shared
    offset = shared - shape
    fitted = visits.means(series.values / shape[time])[:, None] * shape
    for done in range(PASSES):
        expected = fitted[visits.area, time]
        errors = plot_errors(
            visits, series.values - expected, of_areas, _relative(expected, series)
        )
        own = information(visits, time, series.values, errors, shape)
        departures = _departures(own, sizes, offset, series, unrest)
        moved = _about_level(offset + departures.mean(), own.weights, shape)
        fitted = own.level[:, None] * shape + sizes[:, None] * moved
        if done < PASSES - 1:
            offset = _without_departures(shared - shape, departures, sizes * visits.plots, offset)

    # The plots' own level weighs years in a way that a fire can drive below zero. So the areas
    # are compared by their average over the years, which differs from it by a known amount.
    observed = np.unique(time)
    average = fitted[:, observed].mean(axis=1) / shape[observed].mean()
    recentring = ((own.level - average) / sizes)[:, None] * shape + series.followed / sizes[:, None]
    levels = _levels(average, own.level_variance, sizes, series)
    # Departures are shares of the size, which in a restless area can be far above the level.
    rescaling = np.where((unrest > 1) & (not signed), sizes / np.maximum(average, sizes / 2), 1)
    draws = np.empty((visits.areas, *paths.shape))
    for area, level in enumerate(_level_draws(levels, series, len(paths), rng)):
        moved = offset + departures.draw(area, paths - shared, rng)
        moved = _about_level(moved, own.weights[area], shape) + recentring[area]
        moved *= rescaling[area]
        draws[area] = level[:, None] * shape + (sizes[area] if signed else level[:, None]) * moved
    draws = draws if signed else np.maximum(draws, 0, out=draws)
    return AreaFit(draws, levels.borrowed, _trend_borrowed(departures, time))


def _relative(expected: FloatArray, series: AreaSeries) -> FloatArray:
    """Each visit's expected value over its area's average one."""
    usual = series.visits.means(expected)[series.visits.area] * (not series.signed)
    return np.maximum(ratio(expected, usual, otherwise=1), LOWEST)


def _unrest(series: AreaSeries, sizes: FloatArray) -> FloatArray:
    """Where single plots change by several times their area's mean, so may that mean."""
    visits = series.visits
    changes = (series.values - series.values[visits.previous]) * visits.remeasured
    squares = ratio(
        visits.sums(visits.worth * changes**2), visits.sums(visits.worth * visits.remeasured)
    )
    return np.maximum(squares / (CALM * sizes) ** 2, 1)


def _departures(
    own: Information, sizes: FloatArray, offset: FloatArray, series: AreaSeries, unrest: FloatArray
) -> Departures:
    precision = own.precision * sizes[:, None, None] ** 2
    pull = own.pull * sizes[:, None] - precision @ offset
    return fit_departures(
        precision, pull, series.peculiarity * unrest, series.followed_error / sizes[:, None]
    )


def _without_departures(
    whole: FloatArray, departures: Departures, weights: FloatArray, offset: FloatArray
) -> FloatArray:
    """The whole includes the areas' departures, such as one county's fire, which the others lack.

    It may hold them only blurred. To take them out sharp would then give the others a false step,
    so the plots say how sharp they are. The `departures` are from the last `offset`.
    """
    sharp = np.average(departures.mean(), 0, weights)
    edges = sharp - gaussian_filter1d(sharp, BLUR, mode="nearest")
    blurred = np.clip(departures.shared_multiple(edges, whole - sharp - offset), 0, 1)
    return np.asarray(whole - sharp + blurred * edges)


def _about_level(paths: FloatArray, weights: FloatArray, shape: FloatArray) -> FloatArray:
    """Less their part in the level, which has a model of its own."""
    return np.asarray(paths - np.vecdot(paths, weights)[:, None] * shape)


def _levels(
    direct: FloatArray, variances: FloatArray, sizes: FloatArray, series: AreaSeries
) -> Levels:
    variances = variances * series.design_effect
    if not series.on_roots:
        return fay_herriot(direct, variances, series.design)
    return fay_herriot(np.sqrt(np.maximum(direct, 0)), variances / (4 * sizes), series.design)


def _level_draws(
    levels: Levels, series: AreaSeries, count: int, rng: np.random.Generator
) -> FloatArray:
    """(area, draw)."""
    normals = stratified_normals(count, (len(levels.mean),), rng)
    if series.visits.variance is None:  # Fisher's expansion of t's percentiles
        normals = normals + (normals**3 + normals) / (4 * FREEDOM)
    draws = levels.mean[:, None] + np.sqrt(levels.variance)[:, None] * normals
    if series.signed:
        return draws
    draws = np.where(_bare(series, levels)[:, None] & (normals < 0.1), 0, np.maximum(draws, 0))
    return draws**2 if series.on_roots else draws


def _bare(series: AreaSeries, levels: Levels) -> BoolArray:
    """The areas whose median is zero: their plots had none, and that is more than bad luck."""
    by_chance = np.mean(series.measured == 0) ** series.visits.plots
    telling = (levels.borrowed < 0.5) | (by_chance < 0.01)
    return np.asarray(telling & (series.visits.sums(series.measured) == 0))


def _trend_borrowed(departures: Departures, time: IntArray) -> FloatArray:
    """The share of a steady trend on an area's own plots that its estimate would not follow."""
    years = np.arange(departures.pull.shape[-1], dtype=float)
    first, last = time.min(), time.max()
    followed = departures.response(departures.precision @ years)
    own = (followed[:, last] - followed[:, first]) / max(last - first, 1)
    return np.asarray(np.clip(1 - own, 0, 1))
