"""How far plots stray from their area's mean. An area has too few to tell, so all areas say.

See "Small areas" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.core.arrays import FloatArray, ratio

POWERS, USUAL_POWER, POWER_SD = np.linspace(0, 2, 41), 1.3, 0.3
POOLED_PLOTS = 8  # what the pooled variance is worth, beside an area's own
USUAL_SLOPE, USUAL_PAIRS, STEEPEST = 0.8, 2, 0.995
STEEPEST_RISE = 1.25  # of a visit on the one before, however the mean has risen
LEAST_RESIDUAL = 0.002  # of the variance among plots; forest area can seem not to change at all
FREEDOM_SEEN = 2  # for each plot that had any
ALL_ALIKE = 1e-8  # of a size squared: a lesser variance is rounding, and cannot be solved with
IMAGINED_PLOTS = 1  # of the overall mean, in each area: one whose plots had none may hold some


@dataclass(frozen=True)
class PlotErrors:
    """For each visit: its error is `slope` times that of the visit before, plus a residual."""

    slope: FloatArray
    residual_variance: FloatArray


@dataclass(frozen=True)
class Sizes:
    """By area. The `typical` value is never zero: variances and changes are in proportion to it.

    Plots that had nothing say little of a variance, so its freedom has a limit, `most_freedom`.
    """

    typical: FloatArray
    most_freedom: FloatArray


def area_sizes(visits: AreaVisits, values: FloatArray) -> Sizes:
    seen = visits.plots * visits.means(np.where(values != 0, 1.0, 0.0))
    if (values < 0).any():
        return Sizes(np.full(visits.areas, np.sqrt(np.mean(values**2))), FREEDOM_SEEN * seen)
    overall = np.average(values, weights=visits.worth)
    totals = visits.plots * visits.means(values) + IMAGINED_PLOTS * overall
    return Sizes(totals / (visits.plots + IMAGINED_PLOTS), FREEDOM_SEEN * seen)


def variance_law(
    sizes: FloatArray, variances: FloatArray, freedom: FloatArray
) -> tuple[FloatArray, float]:
    """Taylor's law, variance = c × size^power, at each area's size; and the power.

    Variances of skewed values are far less sure than their degrees of freedom say, hence the 8.
    """
    known = (variances > ALL_ALIKE * sizes**2) & (freedom > 0)
    if not known.any():
        return ALL_ALIKE * sizes**2, 2.0
    shapes = (sizes / sizes.mean()) ** POWERS[:, None]
    scales = np.average(variances[known] / shapes[:, known], axis=1, weights=freedom[known])
    misfit = np.log(scales[:, None] * shapes[:, known]) @ freedom[known] / 8
    best = np.argmin(misfit + (POWERS - USUAL_POWER) ** 2 / (2 * POWER_SD**2))
    return scales[best] * shapes[best], float(POWERS[best])


def variance_among_plots(
    visits: AreaVisits, deviations: FloatArray, sizes: Sizes
) -> tuple[FloatArray, float]:
    """By area: its own, drawn towards the pooled one. Also the power of Taylor's law."""
    freedom = np.maximum(visits.plots - 1, 0)
    own = visits.means(deviations**2) * ratio(visits.plots, freedom)
    freedom = np.minimum(freedom, sizes.most_freedom)
    pooled, power = variance_law(sizes.typical, own, freedom)
    return (POOLED_PLOTS * pooled + freedom * own) / (POOLED_PLOTS + freedom), power


def plot_errors(
    visits: AreaVisits, deviations: FloatArray, sizes: Sizes, relative: FloatArray
) -> PlotErrors:
    """`deviations` are from the area's mean of that year, which is `relative` times its size."""
    if visits.variance is not None:
        return PlotErrors(np.zeros(len(deviations)), visits.variance)
    _, power = variance_among_plots(visits, deviations, sizes)
    spread = relative ** (power / 2)
    among, _ = variance_among_plots(visits, deviations / spread, sizes)
    sd = np.sqrt(among)[visits.area] * spread
    later, before = visits.remeasured, visits.previous
    if not later.any():
        return PlotErrors(np.zeros(len(sd)), sd**2)

    scores, worth = deviations / sd, visits.worth * later
    lag = visits.year - visits.year[before]
    lag = np.where(later, lag / lag[later].mean(), 1)
    regression = (worth @ (scores * scores[before]) + USUAL_PAIRS * USUAL_SLOPE) / (
        worth @ scores[before] ** 2 + USUAL_PAIRS
    )
    correlation = np.clip(regression, 0, STEEPEST)
    slope = later * correlation**lag * sd / sd[before]
    growth = (1 - correlation ** (2 * lag)) / (1 - correlation**2) * spread**2
    residuals = (deviations - slope * deviations[before]) / np.sqrt(growth)
    residual = np.maximum(_residual_variances(visits, residuals, sizes), LEAST_RESIDUAL * among)
    # A steep rise, as of dead wood, may be on other plots than had the most before it.
    unfollowed = np.maximum(slope - STEEPEST_RISE, 0)
    variance = residual[visits.area] * growth + (unfollowed * sd[before]) ** 2
    return PlotErrors(slope - unfollowed, np.where(later, variance, sd**2))


def _residual_variances(visits: AreaVisits, residuals: FloatArray, sizes: Sizes) -> FloatArray:
    pairs = visits.sums(visits.worth * visits.remeasured)
    freedom = np.maximum(pairs - 0.5, 0)
    own = ratio(visits.sums(visits.worth * visits.remeasured * residuals**2), freedom)
    freedom = np.minimum(freedom, sizes.most_freedom)
    pooled, _ = variance_law(sizes.typical, own, freedom)
    return np.asarray((POOLED_PLOTS * pooled + freedom * own) / (POOLED_PLOTS + freedom))
