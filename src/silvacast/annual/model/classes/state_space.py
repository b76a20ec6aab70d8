"""A model and its measurements as a linear state space, about a path of states.

Arrays are (group, time, ...). Time starts some years before the earliest visit, if the model
needs them to settle. The filter's state is the model's, followed by the lagged states.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from silvacast.annual.model.classes.evidence import auxiliary_evidence, expert_evidence
from silvacast.annual.model.classes.importance_sampling import Draws
from silvacast.annual.model.classes.lagged_states import lagged_states
from silvacast.annual.model.measurements import Measurements
from silvacast.annual.model.remeasurement import combine_cohorts
from silvacast.annual.model.sampling_variance import pool_variances
from silvacast.annual.sources.auxiliary import Auxiliary
from silvacast.annual.yearly_models.dynamics import Z95, Dynamics
from silvacast.annual.yearly_models.variables import independent
from silvacast.core.arrays import FloatArray, diagonal
from silvacast.numerics.kalman.model import Gaussian, StateSpace

STEP = 1e-4
YEARLY, LEAP = 0, 1  # kinds of noise
COPY_NOISE = 1e-6  # of a measurement's variance; an exact copy would make the smoother singular


def jacobian(
    function: Callable[[FloatArray], FloatArray], at: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The function's value and its derivatives, by central differences."""
    n = at.shape[-1]
    found = function(at[..., None, :] + STEP * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]))
    return found[..., 0, :], (found[..., 1 : n + 1, :] - found[..., n + 1 :, :]).mT / (2 * STEP)


@dataclass(frozen=True)
class LinearValues:
    """The variables in the years with visits, as `offset` + `slope` @ state, and their `estimates`.

    All are in standard deviations among plots, and counted from the values on the path.
    """

    offset: FloatArray
    slope: FloatArray
    estimates: FloatArray


class BatchModel:
    """What does not change while a batch of series is fitted.

    The model's values are divided by `scale`, so that units change nothing.
    """

    def __init__(
        self, dynamics: Dynamics, measurements: Measurements, auxiliary: Auxiliary | None
    ) -> None:
        self.dynamics = dynamics = deepcopy(dynamics)  # an auxiliary series adds states
        self.measurements, self.panels = measurements, measurements.panels
        self.years = np.arange(measurements.years[0] - dynamics.lead, measurements.years[-1] + 1)
        self.first_panel = int(self.panels.years[0] - self.years[0])
        self.evidence = expert_evidence(dynamics, self.panels, self.first_panel)
        if auxiliary:
            self.evidence += auxiliary_evidence(dynamics, self.panels, self.first_panel, auxiliary)
        self.size = len(dynamics.means)

        cohorts, self.yearly = measurements.cohorts, measurements.yearly_means()
        self.remeasurement = combine_cohorts(
            measurements, independent(cohorts.measured, dynamics.membership)
        )
        self.lagged = lagged_states(self.remeasurement)
        self.variance = pool_variances(self.yearly, dynamics.trees, False, measurements)
        years_measured = (~np.isnan(self.yearly.means)).sum(axis=1)
        levels = np.nansum(np.abs(self.yearly.means), axis=1) + self.variance.unit[:, 0]
        levels = levels / np.maximum(years_measured, 1)
        self.scale = (levels * dynamics.trees).max(axis=-1)[:, None, None]
        in_panels = ~np.isnan(self.panels.means).all(axis=1)
        self.start = dynamics.start(np.where(in_panels, levels, np.nan) / self.scale[:, 0])

        self.leap_states = [noise for noise in dynamics.noises if noise.sudden]
        # A leap before the first visit cannot be told from a different start.
        possible = np.arange(len(self.years)) > max(dynamics.lead - 3, 0)
        self.leap_chance = np.outer([noise.sudden for noise in self.leap_states], possible).ravel()
        self.uncertain_sizes = [
            (YEARLY, noise.state, noise.size) for noise in dynamics.noises if noise.size[1]
        ] + [
            (LEAP, noise.state, noise.sudden_size)
            for noise in self.leap_states
            if noise.sudden_size[0] < noise.sudden_size[1]
        ]

    def noise_sizes(self, draws: Draws) -> tuple[FloatArray, FloatArray]:
        """The standard deviations of yearly noise and of leaps, each as (group, draw, state)."""
        found = np.zeros((2, *draws.sizes.shape[:2], self.size))
        for noise in self.leap_states:
            found[LEAP, ..., noise.state] = noise.sudden_size[0]
        for k, (kind, state, prior_range) in enumerate(self.uncertain_sizes):
            low, high = np.log(prior_range)
            logs = (low + high) / 2 + (high - low) / (2 * Z95) * draws.sizes[..., k]
            found[kind, ..., state] = np.exp(logs)
        return found[YEARLY], found[LEAP]

    def linearise(self, path: FloatArray, covariance: FloatArray) -> tuple[StateSpace, FloatArray]:
        """The model without its noise, and the variance of each year's own plots' mean."""
        lead = self.dynamics.lead
        values, slope = self._expected_values(path[:, lead:], covariance[:, lead:])
        variances = self.variance.variance_function(values)(values)
        plot_sd = np.sqrt(variances * self.yearly.plots[..., None])
        slope = slope / plot_sd[..., None]
        linear = LinearValues(
            offset=-np.matvec(slope, path[:, lead:]),
            slope=slope,
            estimates=(self.remeasurement.estimates(plot_sd) - values) / plot_sd,
        )
        transition, offset, noise = self._transition(path, linear)
        total = offset.shape[-1]
        start = np.pad(self.start, [(0, 0), (0, total - self.size)])[:, None]
        arrays = (transition, offset, noise, *self._measurement(path, linear))
        space = StateSpace(
            Gaussian(start, np.eye(total), np.zeros(total)), *(array[:, None] for array in arrays)
        )
        return space, variances

    def with_noise(self, space: StateSpace, draws: Draws) -> StateSpace:
        batch = draws.sizes.shape[:2]
        variance, leap_variance = np.square(self.noise_sizes(draws))
        noise = np.repeat(space.noise, batch[1], axis=1)
        noise[..., 1:, : self.size] = variance[..., None, :]
        noise[..., 0, : self.size] = np.square(self.dynamics.spreads)
        for each in self.dynamics.noises:
            if each.memory < 1:
                noise[..., 0, each.state] += variance[..., each.state] / (1 - each.memory**2)
        leaps = draws.leaps.reshape(*batch, len(self.leap_states), len(self.years))
        for k, each in enumerate(self.leap_states):
            noise[..., each.state] += leaps[..., k, :] * leap_variance[..., each.state, None]
        return replace(space, noise=noise)

    def _expected_values(
        self, path: FloatArray, covariance: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The variables' means in their own units, and their derivatives by the states."""
        values, slope = jacobian(self.dynamics.values, path)
        # The mean of a skewed value lies above its median. Without this, a run of empty
        # panels would lower the median and leave the upper limit far too high.
        relative = slope / values[..., None]
        log_variance = ((relative @ covariance) * relative).sum(axis=-1)
        mean_over_median = np.exp(np.minimum(log_variance, 8) / 2)
        values, slope = values * mean_over_median, slope * mean_over_median[..., None]
        return values * self.scale, slope * self.scale[..., None]

    def _transition(
        self, path: FloatArray, linear: LinearValues
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Its matrix, offset and noise. A lagged state copies last year's value, or keeps one."""
        n, lead, lagged = self.size, self.dynamics.lead, self.lagged
        offset = np.zeros((len(path), len(self.years), n + lagged.size))
        transition, noise = np.zeros((*offset.shape, offset.shape[-1])), np.zeros(offset.shape)
        moved, slope = jacobian(self.dynamics.advance, path[:, :-1])
        transition[:, 0, :n, :n], transition[:, 1:, :n, :n] = np.eye(n), slope
        offset[:, 1:, :n] = moved - np.matvec(slope, path[:, :-1])

        age = np.where(lagged.year >= 0, np.arange(len(lagged.year))[:, None] - lagged.year, 0)
        t, place = np.nonzero(age > 1)
        transition[:, lead + t, n + place, n + place] = 1
        t, place = np.nonzero(age == 1)
        copied = slice(None), t - 1, lagged.variable[t, place]
        transition[:, lead + t, n + place, :n] = linear.slope[copied]
        offset[:, lead + t, n + place] = linear.offset[copied]
        noise[:, lead + t, n + place] = COPY_NOISE * diagonal(lagged.fresh_covariances)[copied]
        return transition, offset, noise

    def _measurement(
        self, path: FloatArray, linear: LinearValues
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Its loading, values and covariance: the plots' first, and then any other evidence."""
        n, lead, lagged = self.size, self.dynamics.lead, self.lagged
        m = linear.estimates.shape[-1]
        measurement = np.full((len(path), len(self.years), m + len(self.evidence)), np.nan)
        loading = np.zeros((*measurement.shape, n + lagged.size))
        covariance = np.zeros((*measurement.shape, measurement.shape[-1]))

        earlier = np.nan_to_num(linear.estimates)[:, lagged.year, lagged.variable]
        measurement[:, lead:, :m] = (
            linear.estimates - np.matvec(lagged.slopes, earlier) - linear.offset
        )
        loading[:, lead:, :m] = np.concatenate([linear.slope, -lagged.slopes], axis=-1)
        covariance[:, lead:, :m, :m] = lagged.fresh_covariances
        for k, each in enumerate(self.evidence, start=m):
            values, slope = jacobian(each.function, path)
            loading[..., k, :n], covariance[..., k, k] = slope[..., 0, :], each.variances
            measurement[..., k] = each.values + (np.matvec(slope, path) - values)[..., 0]
        return loading, measurement, covariance
