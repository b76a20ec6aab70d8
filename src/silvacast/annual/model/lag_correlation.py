"""How closely a plot's visit follows the one before, pooled over the cohorts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.sampling_variance import POWER
from silvacast.annual.survey.cohorts import BEFORE, NOW, Cohorts
from silvacast.core.arrays import BoolArray, FloatArray, diagonal, outer, ratio

UNRELATED_PLOTS = 0.25  # imagined for each variable, so that no correlation is ever perfect
HIGHEST_CORRELATION = 0.9995
BY_CHANCE = 3  # the excess in the logarithm of a variance that one plot alone can give


@dataclass(frozen=True)
class LagCorrelation:
    """For each (group, cohort). `correlation` is of (visit × variable), at the pool's mean lag."""

    correlation: FloatArray
    relative_lag: FloatArray
    residual_inflation: FloatArray


@dataclass(frozen=True)
class Moments:
    """Sums over a pool of cohorts, for each (group, cohort)."""

    products: FloatArray
    seen: FloatArray
    change_fourths: FloatArray
    freedom: FloatArray
    mean_lag: FloatArray
    size: FloatArray  # the mean at the later visit, or 1 for a variable that can be negative

    @property
    def variables(self) -> int:
        return int(self.change_fourths.shape[-1])

    @property
    def variance(self) -> FloatArray:
        """Among the plots, at the later visit."""
        return ratio(diagonal(self.products)[..., self.variables :], self.freedom[..., None])

    @property
    def squared_lag_correlation(self) -> FloatArray:
        """Of each variable with itself."""
        before, now = np.split(diagonal(self.products), 2, axis=-1)
        cross = np.diagonal(self.products, self.variables, -2, -1)
        return np.minimum(ratio(cross**2, before * now), HIGHEST_CORRELATION**2)

    @property
    def carrying_plots(self) -> FloatArray:
        """The effective number behind the variance of change: mostly the few cut or burnt."""
        change = np.hstack([-np.eye(self.variables), np.eye(self.variables)])
        return ratio(diagonal(change @ self.products @ change.T) ** 2, self.change_fourths)


def pool_correlations(cohorts: Cohorts, used: BoolArray) -> LagCorrelation:
    """A cohort draws on all cohorts that measured at least the variables that it has `used`."""
    groups, size, _, variables = used.shape
    needed, measured = (each.reshape(groups, size, -1) for each in (used, cohorts.measured))
    alike = (1.0 * needed @ ~measured.mT) == 0  # (group, cohort, other cohort)
    same_year = (cohorts.years[:, None, NOW] == cohorts.years[:, NOW]) & (cohorts.lag > 0)
    pool, own_year = _sum_moments(cohorts, alike), _sum_moments(cohorts, alike & same_year)

    shrinkage = needed * pool.seen / (pool.seen + UNRELATED_PLOTS * variables)
    correlation = pool.products * outer(np.sqrt(ratio(shrinkage, diagonal(pool.products))))
    inflation = _own_excess(own_year, pool)
    return LagCorrelation(
        np.where(np.eye(2 * variables, dtype=bool), 1, correlation),
        ratio(cohorts.lag, pool.mean_lag, otherwise=1),
        np.where(used[:, :, BEFORE].any(axis=-1, keepdims=True), inflation, 1),
    )


def _sum_moments(cohorts: Cohorts, members: BoolArray) -> Moments:
    groups, size, variables = cohorts.change_fourths.shape

    def summed(values: FloatArray, *shape: int) -> FloatArray:
        return (1.0 * members @ values.reshape(groups, size, -1)).reshape(groups, size, *shape)

    # A cohort's own mean takes one of its plots.
    counted = (cohorts.freedom / (cohorts.freedom + 1))[..., None, None]
    means = np.nan_to_num(cohorts.means[:, :, NOW])
    sizes = np.where((means < 0).any(axis=1, keepdims=True), 1, means)
    freedom = cohorts.freedom[..., None]
    return Moments(
        size=ratio(summed(freedom * sizes, variables), summed(freedom, 1)),
        products=summed(cohorts.products, 2 * variables, 2 * variables),
        seen=summed(cohorts.seen * counted, 2 * variables),
        change_fourths=summed(cohorts.change_fourths, variables),
        freedom=summed(cohorts.freedom),
        mean_lag=ratio(summed(cohorts.freedom * cohorts.lag), summed(cohorts.freedom)),
    )


def _own_excess(year: Moments, pool: Moments) -> FloatArray:
    """The factor by which a year's residual variance passes the pool's.

    After a fire the plots change far more unevenly than usual. But an excess that a few plots
    carry is mostly chance, and to believe it would discount every year that had a loss.
    """
    relative_lag = ratio(year.mean_lag, pool.mean_lag, otherwise=1)[..., None]
    expected = 1 - pool.squared_lag_correlation**relative_lag
    usual_variance = pool.variance * ratio(year.size, pool.size, otherwise=1) ** POWER
    unevenness = np.maximum(ratio(year.variance, usual_variance, otherwise=1), 1)
    excess = ratio((1 - year.squared_lag_correlation) * unevenness, expected, otherwise=1)
    # James and Stein's shrinkage, of the excess's logarithm in its standard errors.
    scores = np.log(np.maximum(excess, 1)) * np.sqrt(year.carrying_plots)
    kept: FloatArray = 1 - BY_CHANCE**2 / np.maximum(scores, BY_CHANCE) ** 2
    return 1 + (excess - 1) * kept
