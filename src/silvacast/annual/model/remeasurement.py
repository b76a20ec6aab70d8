"""Sampling with partial replacement (Patterson 1950), as generalised least squares on the plots.

A first visit measures its year's mean. A later visit measures change: its error is a regression
on the error of the visit before, plus a residual that is independent of all earlier visits.
Errors are standardised, by the standard deviation among the plots of their year.
See "The observations" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.earlier_values import earlier_values
from silvacast.annual.model.lag_correlation import HIGHEST_CORRELATION, pool_correlations
from silvacast.annual.model.measurements import Measurements
from silvacast.annual.survey.cohorts import NOW, Cohorts
from silvacast.core.arrays import BoolArray, FloatArray, any_along, diagonal, outer, ratio, sum_into

SLOPE_SD = 0.1  # as a share of the slope
LEAST_EIGENVALUE = 0.03
VAGUE = 1e-7  # information, in plots, about a year that no visit measures


@dataclass(frozen=True)
class Remeasurement:
    """The least-squares estimate of every year at once, for series that share their cohorts."""

    measurements: Measurements
    measured: BoolArray  # (group, year, variable): where there is an estimate
    covariance: FloatArray  # (group, year, variable, year, variable), of standardised errors
    state_shares: FloatArray  # (group, state, variable): of the standard deviation among plots
    state_covariances: FloatArray  # (group, state, year × variable, year × variable)
    precisions: FloatArray  # (group, cohort, visit × variable, visit × variable)

    def estimates(self, plot_sd: FloatArray) -> FloatArray:
        """(group, year, variable), given the standard deviation among plots in the same shape."""
        cohorts, (groups, years, variables) = self.measurements.cohorts, plot_sd.shape
        state, year = self.measurements.state[:, None], cohorts.years - self.measurements.years[0]
        state_sd = self.state_shares[:, :, None] * plot_sd[:, None]
        standardised = np.nan_to_num(cohorts.means) / state_sd[:, state, year]
        pulls = np.matvec(self.precisions, standardised.reshape(groups, len(year), -1))
        pulls = pulls.reshape(standardised.shape) * cohorts.exposure
        information = sum_into(state_sd.shape, (state, year), pulls)
        solved = np.matvec(
            self.state_covariances, information.reshape(groups, -1, years * variables)
        )
        return np.where(
            self.measured, (solved.reshape(state_sd.shape) * state_sd).sum(axis=1), np.nan
        )


def combine_cohorts(measurements: Measurements, used: BoolArray) -> Remeasurement:
    """`used` is (group, cohort, visit, variable). States are solved apart, and then added."""
    precisions = cohort_precisions(measurements.cohorts, used, _slope_error(measurements))
    information = _information(measurements, precisions)
    groups, size = len(information), information.shape[-1]
    shape = groups, len(measurements.years), used.shape[-1]
    state_covariances = np.asarray(np.linalg.inv(information + VAGUE * np.eye(size)), float)
    shares = _state_shares(measurements)
    covariance = (outer(np.tile(shares, shape[1])) * state_covariances).sum(axis=1)
    measured = ~any_along(diagonal(information) <= 0, 1).reshape(shape)
    return Remeasurement(
        measurements,
        measured,
        covariance.reshape(*shape, *shape[1:]),
        shares,
        state_covariances,
        precisions,
    )


def cohort_precisions(cohorts: Cohorts, used: BoolArray, slope_error: FloatArray) -> FloatArray:
    """The weight that each cohort's standardised errors (before, now) carry.

    The error now, less the slope times the error before, has the residual covariance over the
    number of plots. A cohort's variance grows in proportion to its exposure.
    """
    groups, size, _, variables = used.shape
    correlations = pool_correlations(cohorts, used)
    slope, residual = lag_regression(correlations.correlation, correlations.relative_lag)
    residual = residual * outer(np.sqrt(correlations.residual_inflation))
    residual = residual + slope * slope_error[..., None, :] @ slope.mT
    contrast = np.concatenate([-slope, np.broadcast_to(np.eye(variables), slope.shape)], axis=-1)
    exposure = ratio((cohorts.exposure * used).sum(axis=2), used.sum(axis=2), otherwise=1)
    scale = (used / np.sqrt(exposure)[:, :, None]).reshape(groups, size, 1, -1)
    contrast = contrast * scale * used[:, :, NOW, :, None]
    return np.asarray(
        cohorts.plots[..., None, None] * (contrast.mT @ np.linalg.solve(residual, contrast))
    )


def _slope_error(measurements: Measurements) -> FloatArray:
    """(group, cohort, variable): the variance that an error in the slope gives.

    Plots that are far richer or poorer than the rest need not change as the rest do.
    """
    cohorts, excess = measurements.cohorts, earlier_values(measurements).excess_beyond_chance
    of_cohort = excess[:, cohorts.years[:, NOW] - measurements.years[0]]
    return np.asarray(SLOPE_SD**2 * of_cohort * (cohorts.lag > 0)[:, None])


def lag_regression(
    correlation: FloatArray, relative_lag: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The slope of a visit's errors on those of the visit before, and the residual covariance.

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
    """About the yearly means, as (group, state, year × variable, year × variable)."""
    cohorts, years = measurements.cohorts, len(measurements.years)
    groups, size, _, variables = cohorts.means.shape
    weighted = precisions * outer(cohorts.exposure.reshape(groups, size, -1))
    place = (cohorts.years - measurements.years[0])[..., None] * variables + np.arange(variables)
    place = place.reshape(size, -1)
    state, side = measurements.state[:, None, None], years * variables
    shape = groups, int(state.max(initial=0)) + 1, side, side
    return sum_into(shape, (state, place[:, :, None], place[:, None, :]), weighted)


def _state_shares(measurements: Measurements) -> FloatArray:
    """Their squares add up to 1. A state without any of a variable keeps a trace."""
    measured = ~np.isnan(measurements.plot_variances)
    variances = ratio(np.nansum(measurements.plot_variances, axis=2), measured.sum(axis=2))
    shares = ratio(variances, variances.sum(axis=1, keepdims=True), 1 / variances.shape[1])
    return np.sqrt(np.maximum(shares, 1e-6))


def _matrix_power(correlation: FloatArray, power: float) -> FloatArray:
    values, vectors = np.linalg.eigh(correlation)
    powers = np.maximum(values, LEAST_EIGENVALUE)[..., None, :] ** power
    return np.asarray(vectors * powers @ vectors.mT)
