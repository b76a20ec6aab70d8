"""What is known beside the panels: experts' figures for rates, and an auxiliary yearly series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.priors import AUXILIARY_POWER
from silvacast.annual.sources.auxiliary import Auxiliary
from silvacast.annual.survey.panels import Panels
from silvacast.annual.yearly_models.dynamics import Z95, Dynamics, Noise, log_odds
from silvacast.core.arrays import FloatArray

BIAS_DRIFT, SCATTER = (0.01, 0.5), (0.03, 1.5)  # 95% prior ranges, in logarithms


@dataclass(frozen=True)
class Evidence:
    """`values` (series, time) of `function(states)`, NaN where there is none, with their variance.

    Time is the filter's, in which the panels start at `first_panel`.
    """

    function: Callable[[FloatArray], FloatArray]
    values: FloatArray
    variances: FloatArray


def expert_evidence(dynamics: Dynamics, panels: Panels, first_panel: int) -> list[Evidence]:
    """An expert's range for a year's rate is a measurement of its log odds."""
    found = []
    for name, flow in dynamics.model.flows.items():
        ends = np.full((2, 1, first_panel + len(panels.years)), np.nan)
        for year, span in flow.expert.items():
            if panels.years[0] <= year <= panels.years[-1]:  # the year before holds its rate
                ends[:, 0, first_panel + year - panels.years[0] - 1] = log_odds(
                    np.array(span), *flow.bounds
                )

        def odds(
            states: FloatArray, name: str = name, bounds: tuple[float, float] = flow.bounds
        ) -> FloatArray:
            return log_odds(dynamics.shares(states)[name][..., None], *bounds)

        if not np.isnan(ends).all():
            found.append(
                Evidence(
                    odds, ends.mean(axis=0), np.nan_to_num((ends[1] - ends[0]) / (2 * Z95)) ** 2
                )
            )
    return found


def auxiliary_evidence(
    dynamics: Dynamics, panels: Panels, first_panel: int, auxiliary: Auxiliary
) -> list[Evidence]:
    """log series = bias + power · log truth + scatter. Adds those three states to `dynamics`.

    The bias drifts, and the panels decide how much, and how large the scatter is. So a series
    that says nothing is ignored.
    """
    is_flow = auxiliary.tracks in dynamics.rates
    if not is_flow and auxiliary.tracks not in panels.variables:
        return []
    logs = auxiliary.logarithms(panels.groups, panels.years, int(panels.years[-1]))
    # The year before holds a flow's rate.
    values = np.pad(logs, [(0, 0), (first_panel - is_flow, int(is_flow))], constant_values=np.nan)
    bias, power, scatter = dynamics.add(0, 10), dynamics.add(*AUXILIARY_POWER), dynamics.add(0, 0)
    dynamics.noises += [Noise(bias, BIAS_DRIFT), Noise(scatter, SCATTER, memory=0)]
    dynamics.forgotten.append(scatter)

    def series_of(states: FloatArray) -> FloatArray:
        if is_flow:
            truth = dynamics.flows(states)[auxiliary.tracks]
        else:
            truth = dynamics.values(states)[..., panels.variables.index(auxiliary.tracks)]
        return np.asarray(
            states[..., bias] + states[..., power] * np.log(truth) + states[..., scatter]
        )[..., None]

    return [Evidence(series_of, values, np.full((1, values.shape[1]), 1e-6))]
