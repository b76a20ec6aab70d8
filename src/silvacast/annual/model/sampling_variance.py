"""The sampling variance of each year's plots, pooled over the years.

A panel that happens to be low also reports a small variance, and a filter that believed it
would run low. So a variance is k · mean^p, taken at the model's mean instead of the panel's.
Arrays are (group, year, variable), with one year where a figure holds for all.
See "The observations" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.earlier_values import EarlierValues, earlier_values
from silvacast.annual.model.measurements import Measurements
from silvacast.annual.survey.cohorts import BEFORE, NOW, Cohorts
from silvacast.annual.survey.panels import Panels, one_tree
from silvacast.core.arrays import BoolArray, FloatArray, ratio

POWER = 1.25  # p
VARIANCE_NOISE = 8.0  # the variance of a log sample variance, times the plots that had any


@dataclass(frozen=True)
class SamplingVariance:
    """`unit` is what one tallied tree adds to a year's mean.

    `year_factor` allows for a year's number of plots. A `signed` variable can be negative, so
    its variance does not follow its mean.
    """

    sample_variances: FloatArray
    signed: bool
    unit: FloatArray
    year_factor: FloatArray
    inflation: FloatArray

    def variance_function(self, means: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """Fitted at `means`. One imagined plot with one tree keeps all zeros from certainty."""
        power, measured = 0 if self.signed else POWER, ~np.isnan(self.sample_variances)
        one_tree = self.unit**2 / self.year_factor.mean(axis=1, keepdims=True)
        found = _over_years(np.where(measured, self.sample_variances / self.year_factor, 0))
        expected = _over_years(np.where(measured, _power_law(means, self.unit, power), 0))
        k = (found + one_tree) / (expected + self.unit**power) * self.year_factor * self.inflation
        return lambda at: np.asarray(k * _power_law(at, self.unit, power))


def pool_variances(
    panels: Panels, trees: BoolArray, signed: bool, measurements: Measurements | None = None
) -> SamplingVariance:
    """`trees` marks the variables that share a unit. The `measurements` tell of repeated plots."""
    earlier = earlier_values(measurements) if measurements else None
    visits_per_plot = _visits_per_plot(measurements.cohorts) if measurements else 1.0
    distinct_plots = np.nansum(panels.seen, axis=1, keepdims=True) / visits_per_plot
    size = len(panels.variables) + 1
    return SamplingVariance(
        panels.variances,
        signed,
        unit=_smallest_step(panels, trees),
        year_factor=_own_excess(panels, signed, earlier) / panels.plots[..., None],
        # Averaging over the doubt about a covariance widens it, as for an inverse Wishart.
        inflation=1 + size / (2 * distinct_plots / VARIANCE_NOISE + size),
    )


def _visits_per_plot(cohorts: Cohorts) -> FloatArray:
    """(group, 1, variable), counting the visits that measured the variable."""
    visits = cohorts.plots[..., None] * cohorts.measured[:, :, NOW]
    first_visits = visits * ~cohorts.measured[:, :, BEFORE]
    return ratio(visits.sum(axis=1), first_visits.sum(axis=1), otherwise=1)[:, None]


def _smallest_step(panels: Panels, trees: BoolArray) -> FloatArray:
    """One tree; but a class never seen may come in clumps as large as the other classes'."""
    unit, seen = one_tree(panels, trees), np.nansum(np.abs(panels.means), axis=1, keepdims=True)
    clumps = ratio(np.nansum(panels.variances, axis=1, keepdims=True), seen)
    clumped = trees & (clumps > 0)
    classes = clumped.sum(axis=-1, keepdims=True)
    usual = np.exp(ratio(np.log(np.where(clumped, clumps, 1)).sum(axis=-1, keepdims=True), classes))
    return np.where(trees & (seen == 0) & (classes > 0), np.maximum(unit, usual), unit)


def _own_excess(panels: Panels, signed: bool, earlier: EarlierValues | None) -> FloatArray:
    """The factor by which a year's variance is further from the pool's than chance explains.

    What its plots already showed at their `earlier` visit is their own, and not the year's.
    """

    def log_relative(variances: FloatArray, means: FloatArray) -> FloatArray:
        relative = ratio(variances, np.abs(means) ** (0 if signed else 1.5))
        return np.log(np.where(relative > 0, relative, 1))

    noise = VARIANCE_NOISE / np.fmax(panels.seen, 1)
    # Plots that are all alike have only rounding error for a variance.
    usable = (panels.variances > (1e-9 * panels.means) ** 2) & (panels.means != 0)
    excess = log_relative(panels.variances * panels.plots[..., None], panels.means)
    excess = usable * (excess - _average(excess, usable / noise))
    if earlier:
        inherited = log_relative(earlier.variance_ratio, earlier.mean_ratio)
        inherited *= earlier.remeasured_share
        excess -= np.clip(inherited, np.minimum(excess, 0), np.maximum(excess, 0))
    chance = 3 * np.sqrt(noise)
    return np.asarray(np.exp(excess - np.clip(excess, -chance, chance)))


def _power_law(means: FloatArray, unit: FloatArray, power: float) -> FloatArray:
    """mean^p. Below one tree the variance is a count's, in proportion to the mean."""
    counted = np.maximum(means, 1e-6 * unit) * np.maximum(means, unit) ** (power - 1)
    return np.asarray(counted) if power else np.ones(counted.shape)


def _over_years(values: FloatArray) -> FloatArray:
    return np.asarray(values.sum(axis=1, keepdims=True))


def _average(values: FloatArray, weights: FloatArray) -> FloatArray:
    return ratio(_over_years(values * weights), _over_years(weights))
