"""One group's model with classes, made linear about a path of its states.

A *shock* is what one state gets in one year beyond what the year before gives it: its start, its
noise or a leap. The path is then a sum of shocks, and so is every observation.
Years start a little before the earliest visit, so that the classes can settle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.measurements import Measurements
from silvacast.annual.model.priors import AUXILIARY_POWER
from silvacast.annual.model.remeasurement import Remeasurement
from silvacast.annual.model.sampling_variance import SamplingVariance
from silvacast.annual.sources.auxiliary import Auxiliary
from silvacast.annual.yearly_models.dynamics import Z95, Dynamics, Noise, log_odds
from silvacast.annual.yearly_models.model import Model
from silvacast.annual.yearly_models.variables import independent
from silvacast.core.arrays import FloatArray

BIAS_DRIFT, SCATTER = (0.01, 0.5), (0.03, 1.5)  # an auxiliary series' 95% ranges, in logarithms
NUDGE = 1e-4

OfStates = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Evidence:
    """Yearly `values` of a function of the states, NaN where there is none, and their errors."""

    function: OfStates
    values: FloatArray
    errors: FloatArray


@dataclass(frozen=True)
class Linear:
    """states = `unshocked` + `response` @ shocks;  `misfit` = `weights` @ shocks + N(0, 1).

    `log_response` is that of the variables' logarithms, in the years with visits.
    """

    unshocked: FloatArray  # (year, state)
    response: FloatArray  # (year, state, shock)
    log_response: FloatArray  # (year, variable, shock)
    weights: FloatArray  # (observation, shock)
    misfit: FloatArray
    panel_variances: FloatArray  # (year, variable)


class ClassModel:
    """Its values are divided by `scale`, so that units change nothing."""

    def __init__(self, model: Model, seen: Measurements, auxiliary: Auxiliary | None) -> None:
        self.dynamics = dynamics = Dynamics(model, seen.panels.variables)
        self.panels, self.yearly = seen.panels, seen.yearly_means()
        self.years = np.arange(seen.years[0] - dynamics.lead, seen.years[-1] + 1)
        self.evidence = [self._expert(name) for name, flow in model.flows.items() if flow.expert]
        if auxiliary and auxiliary.tracks in (*dynamics.rates, *self.panels.variables):
            self.evidence.append(self._auxiliary(auxiliary))

        used = independent(seen.cohorts.measured, dynamics.membership)
        self.combined = Remeasurement(seen, used)
        self.variance = SamplingVariance(self.yearly, dynamics.trees, False, seen)
        levels = self.variance.usual_size[0]
        self.scale = float((levels * dynamics.trees).max())
        in_panels = ~np.isnan(self.panels.means[0]).all(axis=0)
        self.start = dynamics.start(np.where(in_panels, levels, np.nan) / self.scale)

        self.shocked = np.zeros((len(self.years), len(self.start)), bool)
        self.shocked[0] = self.shocked[:, [noise.state for noise in dynamics.noises]] = True

    def _expert(self, name: str) -> Evidence:
        """An expert's range measures a year's log odds, which the year before's state holds."""
        flow, ends = self.dynamics.model.flows[name], np.full((len(self.years), 2), np.nan)
        for year, span in flow.expert.items():
            if year in self.panels.years:
                ends[year - 1 - self.years[0]] = log_odds(np.array(span), *flow.bounds)
        return Evidence(
            lambda states: log_odds(self.dynamics.shares(states)[name], *flow.bounds),
            ends.mean(axis=1),
            (ends[:, 1] - ends[:, 0]) / (2 * Z95),
        )

    def _auxiliary(self, auxiliary: Auxiliary) -> Evidence:
        """log series = bias + power · log truth + scatter. Adds those three states.

        The panels decide how much the bias drifts, and how large the scatter is. So a series that
        says nothing is ignored.
        """
        dynamics, panels, tracks = self.dynamics, self.panels, auxiliary.tracks
        bias, power = dynamics.add(0, 10), dynamics.add(*AUXILIARY_POWER)
        dynamics.forgotten.append(scatter := dynamics.add(0, 0))
        dynamics.noises += [Noise(bias, BIAS_DRIFT), Noise(scatter, SCATTER, memory=0)]

        def series(states: FloatArray) -> FloatArray:
            if tracks in dynamics.rates:
                truth = dynamics.flows(states)[tracks]
            else:
                truth = dynamics.values(states)[..., panels.variables.index(tracks)]
            return states[..., bias] + states[..., power] * np.log(truth) + states[..., scatter]

        values = np.full(len(self.years), np.nan)
        held_in = panels.years - self.years[0] - int(tracks in dynamics.rates)
        values[held_in] = auxiliary.logarithms(panels.groups, panels.years, panels.years[-1])[0]
        return Evidence(series, values, np.full(len(values), 1e-3))

    def linearise(self, path: FloatArray, log_variances: FloatArray) -> Linear:
        """About a (year, state) `path`, where the variables' logarithms have these variances."""
        unshocked, response = self._responses(path)
        apart, lead = unshocked - path, self.dynamics.lead
        medians, slopes = _jacobian(self.dynamics.values, path[lead:])
        slopes = slopes / medians[..., None]
        # The mean of a skewed value lies above its median. Without this, a run of empty
        # panels would lower the median and leave the upper limit far too high.
        means = self.scale * medians * np.exp(np.minimum(log_variances, 8) / 2)
        variances = self.variance.variance_function(means[None])(means[None])[0]
        plot_sd = np.sqrt(variances * self.yearly.plots[0, :, None])
        estimates = np.nan_to_num(self.combined.estimates(plot_sd[None])[0])
        misfit = (estimates - means * (1 + np.matvec(slopes, apart[lead:]))) / plot_sd
        log_response, whitening = slopes @ response[lead:], self.combined.whitening[0]
        whitening = whitening[whitening.any(axis=1)]
        weights = [whitening @ np.vstack(list((means / plot_sd)[..., None] * log_response))]
        misfits = [whitening @ misfit.ravel()]
        for each in self.evidence:
            known = ~np.isnan(each.values)
            values, slopes = _jacobian(lambda at, f=each.function: f(at)[..., None], path)  # type: ignore[misc]
            misfit = each.values - (values + np.matvec(slopes, apart))[:, 0]
            weights.append((slopes @ response)[known, 0] / each.errors[known, None])
            misfits.append(misfit[known] / each.errors[known])
        return Linear(
            unshocked, response, log_response, np.vstack(weights), np.hstack(misfits), variances
        )

    def _responses(self, path: FloatArray) -> tuple[FloatArray, FloatArray]:
        moved, slopes = _jacobian(self.dynamics.advance, path[:-1])
        unshocked = np.tile(self.start, (len(path), 1))
        response = np.zeros((*path.shape, self.shocked.sum()))
        response[self.shocked] = np.eye(self.shocked.sum())
        for t, slope in enumerate(slopes):
            unshocked[t + 1] = moved[t] + slope @ (unshocked[t] - path[t])
            response[t + 1] += slope @ response[t]
        return unshocked, response


def _jacobian(function: OfStates, at: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The function's value and its derivatives, by central differences."""
    n = at.shape[-1]
    near = function(at[:, None] + NUDGE * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]))
    return near[:, 0], (near[:, 1 : n + 1] - near[:, n + 1 :]).mT / (2 * NUDGE)
