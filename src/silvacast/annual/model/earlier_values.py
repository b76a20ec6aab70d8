"""How each year's remeasured plots stood at their last visit, among all plots of that time.

It tells a panel that was always unlike the others from one that has changed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.measurements import Measurements
from silvacast.annual.survey.cohorts import BEFORE, NOW
from silvacast.core.arrays import FloatArray, diagonal, ratio

UNLIKE = 3.5  # standard errors


@dataclass(frozen=True)
class EarlierValues:
    """Sums over each year's remeasured plots, as (group, year, variable)."""

    total: FloatArray
    expected_total: FloatArray
    variance: FloatArray
    expected_variance: FloatArray
    seen: FloatArray
    remeasured_share: FloatArray

    @property
    def mean_ratio(self) -> FloatArray:
        return ratio(self.total, self.expected_total, otherwise=1)

    @property
    def excess_beyond_chance(self) -> FloatArray:
        """By how much the total's squared deviation, in its variances, passes what chance gives."""
        squared = ratio((self.total - self.expected_total) ** 2, self.expected_variance)
        return np.maximum(squared - UNLIKE**2, 0)

    @property
    def variance_ratio(self) -> FloatArray:
        return ratio(self.variance, self.expected_variance, otherwise=1)


def earlier_values(measurements: Measurements) -> EarlierValues:
    cohorts, years = measurements.cohorts, measurements.years
    then = slice(None), measurements.state, cohorts.years[:, BEFORE] - years[0]
    means, variances = measurements.state_means[then], measurements.plot_variances[then]
    known = cohorts.measured[:, :, BEFORE] & ~np.isnan(means + variances)
    exposure, plots = cohorts.exposure[:, :, BEFORE], cohorts.plots[..., None]
    squares = diagonal(cohorts.products[:, :, BEFORE, :, BEFORE])
    own_variances = ratio(squares, cohorts.freedom[..., None], otherwise=np.nan)
    in_year = 1.0 * (cohorts.years[:, NOW] == years[:, None])

    def summed(values: FloatArray) -> FloatArray:
        return np.asarray(in_year @ np.where(known, values, 0))

    expected_variances = exposure * variances
    return EarlierValues(
        total=summed(plots * cohorts.means[:, :, BEFORE]),
        expected_total=summed(plots * exposure * means),
        variance=summed(
            plots * np.where(np.isnan(own_variances), expected_variances, own_variances)
        ),
        expected_variance=summed(plots * expected_variances),
        seen=summed(cohorts.seen[:, :, BEFORE]),
        remeasured_share=ratio(summed(plots), in_year @ plots),
    )
