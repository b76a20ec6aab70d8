"""The sampling variance of each year's plots, pooled over the years.

A panel that happens to be low also reports a small variance, and a filter that believed it
would run low. So a variance is k · mean^p, taken at the model's mean instead of the panel's.
Arrays are (group, year, variable), with one year where a figure holds for all.
See "The observations" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from silvacast.annual.model.measurements import EarlierValues, Measurements
from silvacast.annual.survey.cohorts import BEFORE, NOW
from silvacast.annual.survey.panels import Panels, one_tree
from silvacast.core.arrays import BoolArray, FloatArray, ratio

POWER = 1.25  # p
VARIANCE_NOISE = 8.0  # the variance of a log sample variance, times the plots that had any


class SamplingVariance:
    """The variance of each year's mean, as a function of the model's mean.

    `trees` marks the variables that share a `unit`: what one tallied tree adds to a year's mean. A
    `signed` variable can be negative, so its variance does not follow its mean. Any `measurements`
    tell which plots are the same. `usual_size` is (group, variable).
    """

    def __init__(
        self,
        panels: Panels,
        trees: BoolArray,
        signed: bool,
        measurements: Measurements | None = None,
    ) -> None:
        self.sample_variances, self.signed = panels.variances, signed
        self.unit = _smallest_step(panels, trees)
        self.year_factor = _year_excess(panels, signed, measurements) / panels.plots[..., None]
        plots = np.nansum(panels.seen, axis=1, keepdims=True)
        if cohorts := measurements and measurements.cohorts:
            visits = cohorts.plots[..., None] * cohorts.measured[:, :, NOW]
            first_visits = visits * ~cohorts.measured[:, :, BEFORE]
            plots = plots / ratio(_over_years(visits), _over_years(first_visits), otherwise=1)
        # Averaging over the doubt about a covariance widens it, as for an inverse Wishart.
        size = len(panels.variables) + 1
        self.inflation = 1 + size / (2 * plots / VARIANCE_NOISE + size)
        sums = np.nansum(np.abs(panels.means), axis=1) + self.unit[:, 0]
        self.usual_size = sums / np.maximum((~np.isnan(panels.means)).sum(axis=1), 1)

    def variance_function(self, means: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """The function k · mean^p, with k fitted to the panels' variances at these `means`.

        One imagined plot with one tree keeps a run of zeros from looking certain.
        """
        power, measured = 0 if self.signed else POWER, ~np.isnan(self.sample_variances)
        imagined = self.unit**2 / self.year_factor.mean(axis=1, keepdims=True)
        observed = _over_years(np.where(measured, self.sample_variances / self.year_factor, 0))
        expected = _over_years(np.where(measured, _power_law(means, self.unit, power), 0))
        k = (
            (observed + imagined)
            / (expected + self.unit**power)
            * self.year_factor
            * self.inflation
        )
        return lambda at: np.asarray(k * _power_law(at, self.unit, power))


def _smallest_step(panels: Panels, trees: BoolArray) -> FloatArray:
    """What one tree adds; but a class never seen may come in clumps as large as the others'."""
    unit, seen = one_tree(panels, trees), np.nansum(np.abs(panels.means), axis=1, keepdims=True)
    clumps = ratio(np.nansum(panels.variances, axis=1, keepdims=True), seen)
    clumped = trees & (clumps > 0)
    classes = clumped.sum(axis=-1, keepdims=True)
    usual = np.exp(ratio(np.log(np.where(clumped, clumps, 1)).sum(axis=-1, keepdims=True), classes))
    return np.where(trees & (seen == 0) & (classes > 0), np.maximum(unit, usual), unit)


def _year_excess(panels: Panels, signed: bool, measurements: Measurements | None) -> FloatArray:
    """The factor by which a year's variance is further from the pool's than chance explains.

    What its plots already showed at their earlier visit is their own, and not the year's.
    """

    def log_relative(variances: FloatArray, means: FloatArray) -> FloatArray:
        relative = ratio(variances, np.abs(means) ** (0 if signed else 1.5))
        return np.log(np.where(relative > 0, relative, 1))

    noise = VARIANCE_NOISE / np.fmax(panels.seen, 1)
    # Plots that are all alike have only rounding error for a variance.
    usable = (panels.variances > (1e-9 * panels.means) ** 2) & (panels.means != 0)
    excess = log_relative(panels.variances * panels.plots[..., None], panels.means)
    excess -= ratio(_over_years(excess * usable / noise), _over_years(usable / noise))
    excess *= usable
    if earlier := measurements and EarlierValues(measurements):
        inherited = earlier.remeasured_share * log_relative(
            earlier.variance_ratio, 1 + earlier.excess
        )
        excess -= np.clip(inherited, np.minimum(excess, 0), np.maximum(excess, 0))
    chance = 3 * np.sqrt(noise)
    return np.asarray(np.exp(excess - np.clip(excess, -chance, chance)))


def _power_law(means: FloatArray, unit: FloatArray, power: float) -> FloatArray:
    """mean^p. Below one tree the variance is a count's, in proportion to the mean."""
    counted = np.maximum(means, 1e-6 * unit) * np.maximum(means, unit) ** (power - 1)
    return np.asarray(counted) if power else np.ones(counted.shape)


def _over_years(values: FloatArray) -> FloatArray:
    return np.asarray(values.sum(axis=1, keepdims=True))
