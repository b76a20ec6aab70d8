"""Sampling with partial replacement (Patterson 1950), as generalised least squares on the plots.

A first visit measures its year's mean. A later visit measures change: its error is a regression
on the error of the visit before, plus a residual that is independent of all earlier visits.
Errors are standardised, by the standard deviation among the plots of their year.
See "The observations" in docs/methods.md.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from silvacast.annual.model.measurements import EarlierValues, Measurements
from silvacast.annual.model.sampling_variance import POWER
from silvacast.annual.survey.cohorts import BEFORE, NOW, Cohorts
from silvacast.core.arrays import BoolArray, FloatArray, any_along, diagonal, outer, ratio, sum_into

UNRELATED_PLOTS = 0.25  # imagined for each variable, so that no correlation is ever perfect
BY_CHANCE = 3  # the excess in the logarithm of a variance that one plot alone can give
SLOPE_SD = 0.1  # as a share of the slope
HIGHEST_CORRELATION, LEAST_EIGENVALUE = 0.9995, 0.03
VAGUE = 1e-7  # information, in plots, about a year that no visit measures


class Remeasurement:
    """The least-squares estimate of every year at once. States are solved apart, and then added.

    `used` is (group, cohort, visit, variable). `measured` (group, year, variable) says where there
    is an estimate. Their standardised errors have a `covariance`, whose sides are year × variable.
    """

    def __init__(self, measurements: Measurements, used: BoolArray) -> None:
        self.measurements, self.precisions = measurements, _precisions(measurements, used)
        information = _information(measurements, self.precisions)
        unit, years = np.eye(information.shape[-1]), len(measurements.years)
        self.state_covariances = np.linalg.inv(information + VAGUE * unit)
        self.state_shares = _state_shares(measurements)
        covariance = (outer(np.tile(self.state_shares, years)) * self.state_covariances).sum(axis=1)
        measured = ~any_along(diagonal(information) <= 0, 1)
        self.covariance = np.where(measured[:, :, None] & measured[:, None], covariance, unit)
        self.measured = measured.reshape(len(measured), years, -1)

    @cached_property
    def whitening(self) -> FloatArray:
        """(group, year × variable, year × variable): the matrix that makes those errors
        independent. Its rows are zero where nothing is measured."""
        measured = self.measured.reshape(len(self.measured), -1)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariance)) * measured[..., None])

    def estimates(self, plot_sd: FloatArray) -> FloatArray:
        """(group, year, variable): the means, given the standard deviations among plots."""
        cohorts, (groups, years, variables) = self.measurements.cohorts, plot_sd.shape
        state, year = self.measurements.state[:, None], cohorts.years - self.measurements.years[0]
        state_sd = self.state_shares[:, :, None] * plot_sd[:, None]
        standardised = np.nan_to_num(cohorts.means) / state_sd[:, state, year]
        pulls = np.matvec(self.precisions, standardised.reshape(groups, len(year), -1))
        pulls = pulls.reshape(standardised.shape) * cohorts.relative_size
        information = sum_into(state_sd.shape, (state, year), pulls)
        solved = np.matvec(
            self.state_covariances, information.reshape(groups, -1, years * variables)
        )
        return np.where(
            self.measured, (solved.reshape(state_sd.shape) * state_sd).sum(axis=1), np.nan
        )


def _precisions(measurements: Measurements, used: BoolArray) -> FloatArray:
    """(group, cohort, visit × variable, visit × variable): the weight of the standardised errors.

    The error now, less the slope times the error before, has the residual covariance over the
    number of plots. A cohort's variance grows in proportion to its relative size.
    """
    cohorts, (groups, size, _, variables) = measurements.cohorts, used.shape
    correlation, relative_lag, inflation = pool_correlations(cohorts, used)
    slope, residual = _lag_regression(correlation, relative_lag)
    # Plots that are far richer or poorer than the rest need not change as the rest do.
    unlike = EarlierValues(measurements).beyond_chance[
        :, cohorts.years[:, NOW] - measurements.years[0]
    ]
    slope_error = SLOPE_SD**2 * (unlike * (cohorts.lag > 0)[:, None])[..., None, :]
    residual = residual * outer(np.sqrt(inflation)) + slope * slope_error @ slope.mT
    contrast = np.concatenate([-slope, np.broadcast_to(np.eye(variables), slope.shape)], axis=-1)
    relative_size = ratio((cohorts.relative_size * used).sum(axis=2), used.sum(axis=2), otherwise=1)
    scale = (used / np.sqrt(relative_size)[:, :, None]).reshape(groups, size, 1, -1)
    contrast = contrast * scale * used[:, :, NOW, :, None]
    return np.asarray(
        cohorts.plots[..., None, None] * (contrast.mT @ np.linalg.solve(residual, contrast))
    )


class _Pool:
    """For each (group, cohort), sums over its `members`, which are (group, cohort, other
    cohort)."""

    def __init__(self, cohorts: Cohorts, members: BoolArray) -> None:
        groups, size, variables = cohorts.change_fourths.shape

        def summed(values: FloatArray) -> FloatArray:
            return np.asarray(1.0 * members @ values.reshape(groups, size, -1))

        freedom, means = cohorts.freedom[..., None], np.nan_to_num(cohorts.means[:, :, NOW])
        sizes = np.where((means < 0).any(axis=1, keepdims=True), 1, means)
        self.size = ratio(summed(freedom * sizes), summed(freedom))
        self.mean_lag = ratio(summed(freedom * cohorts.lag[:, None]), summed(freedom))
        # A cohort's own mean takes one of its plots.
        self.seen = summed(cohorts.seen * (freedom / (freedom + 1))[..., None])
        self.products = summed(cohorts.products).reshape(groups, size, 2 * variables, -1)
        before, now = np.split(diagonal(self.products), 2, axis=-1)
        cross = np.diagonal(self.products, variables, -2, -1)
        self.variance = ratio(now, summed(freedom))
        self.r_squared = np.minimum(ratio(cross**2, before * now), HIGHEST_CORRELATION**2)
        # The effective number behind the variance of change: mostly the few cut or burnt.
        self.carrying_plots = ratio((before + now - 2 * cross) ** 2, summed(cohorts.change_fourths))


def pool_correlations(cohorts: Cohorts, used: BoolArray) -> tuple[FloatArray, ...]:
    """How each cohort's two visits correlate, from all cohorts that measured what it has `used`.

    Gives the (group, cohort, visit × variable, visit × variable) correlations at the pool's mean
    lag; the (group, cohort) lag over that mean; and the (group, cohort, variable) factor by which
    the cohort's residual variance passes the pool's.
    """
    groups, size, _, variables = used.shape
    needed, measured = (each.reshape(groups, size, -1) for each in (used, cohorts.measured))
    alike = (1.0 * needed @ ~measured.mT) == 0  # (group, cohort, other cohort)
    same_year = (cohorts.years[:, None, NOW] == cohorts.years[:, NOW]) & (cohorts.lag > 0)
    pool, year_pool = _Pool(cohorts, alike), _Pool(cohorts, alike & same_year)
    shrinkage = needed * pool.seen / (pool.seen + UNRELATED_PLOTS * variables)
    correlation = pool.products * outer(np.sqrt(ratio(shrinkage, diagonal(pool.products))))
    return (
        np.where(np.eye(2 * variables, dtype=bool), 1, correlation),
        ratio(cohorts.lag, pool.mean_lag[..., 0], otherwise=1),
        np.where(used[:, :, BEFORE].any(axis=-1, keepdims=True), _year_excess(year_pool, pool), 1),
    )


def _year_excess(year: _Pool, pool: _Pool) -> FloatArray:
    """(group, cohort, variable): the factor by which a year's residual variance passes the pool's.

    After a fire the plots change far more unevenly than usual. But an excess that a few plots carry
    is mostly chance, and to believe it would discount every year that had a loss.
    """
    expected = 1 - pool.r_squared ** ratio(year.mean_lag, pool.mean_lag, otherwise=1)
    usual_variance = pool.variance * ratio(year.size, pool.size, otherwise=1) ** POWER
    unevenness = np.maximum(ratio(year.variance, usual_variance, otherwise=1), 1)
    excess = ratio((1 - year.r_squared) * unevenness, expected, otherwise=1)
    # James and Stein's shrinkage, of the excess's logarithm in its standard errors.
    scores = np.log(np.maximum(excess, 1)) * np.sqrt(year.carrying_plots)
    return np.asarray(1 + (excess - 1) * (1 - BY_CHANCE**2 / np.maximum(scores, BY_CHANCE) ** 2))


def _lag_regression(
    correlation: FloatArray, relative_lag: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The slope of a visit's errors on those of the visit before, and the residual covariance.

    Both are (group, cohort, variable, variable). The arguments come from `pool_correlations`.
    `correlation` is of (before, now) at the mean lag. Each canonical correlation between the
    visits is raised to the power lag / mean lag. For one variable the slope is that power, ρ, and
    the residual variance is 1 − ρ².
    """
    before, now = np.split(np.arange(correlation.shape[-1]), 2)
    whiten_before = _matrix_power(correlation[..., before[:, None], before], -0.5)
    whiten_now = _matrix_power(correlation[..., now[:, None], now], -0.5)
    cross = whiten_now @ correlation[..., now[:, None], before] @ whiten_before
    left, canonical, right = np.linalg.svd(cross)
    # Rounding error must not grow under a small power.
    canonical = np.where(canonical > 1e-9, np.minimum(canonical, HIGHEST_CORRELATION), 0)
    canonical = (canonical ** np.maximum(relative_lag, 1e-9)[..., None])[..., None, :]
    loadings = np.linalg.solve(whiten_now, left)
    return loadings * canonical @ right @ whiten_before, loadings * (1 - canonical**2) @ loadings.mT


def _information(measurements: Measurements, precisions: FloatArray) -> FloatArray:
    """(group, state, year × variable, year × variable): the information about the yearly means."""
    cohorts, years = measurements.cohorts, len(measurements.years)
    groups, size, _, variables = cohorts.means.shape
    weighted = precisions * outer(cohorts.relative_size.reshape(groups, size, -1))
    place = (cohorts.years - measurements.years[0])[..., None] * variables + np.arange(variables)
    place = place.reshape(size, -1)
    state, side = measurements.state[:, None, None], years * variables
    shape = groups, int(state.max(initial=0)) + 1, side, side
    return sum_into(shape, (state, place[:, :, None], place[:, None, :]), weighted)


def _state_shares(measurements: Measurements) -> FloatArray:
    """(group, state, variable): each state's share of the standard deviation among plots.

    Their squares add up to 1. A state without any of a variable keeps a trace.
    """
    measured = ~np.isnan(measurements.plot_variances)
    variances = ratio(np.nansum(measurements.plot_variances, axis=2), measured.sum(axis=2))
    shares = ratio(variances, variances.sum(axis=1, keepdims=True), 1 / variances.shape[1])
    return np.sqrt(np.maximum(shares, 1e-6))


def _matrix_power(correlation: FloatArray, power: float) -> FloatArray:
    values, vectors = np.linalg.eigh(correlation)
    powers = np.maximum(values, LEAST_EIGENVALUE)[..., None, :] ** power
    return np.asarray(vectors * powers @ vectors.mT)
