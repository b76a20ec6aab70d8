"""Lets a Kalman filter take estimates whose errors are correlated across the years.

Each year's error is a regression on the errors of the earlier years that share plots with it, plus
a fresh part. So a year's estimates, less that regression, measure the present values and those
earlier ones, with independent errors. The filter keeps the earlier values as lagged states.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.remeasurement import Remeasurement
from silvacast.annual.survey.cohorts import BEFORE, NOW
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along


@dataclass(frozen=True)
class LaggedStates:
    """A lagged state holds one variable of one year, until that year's plots have all returned."""

    year: IntArray  # (year, lagged state): which year it holds then, or -1
    variable: IntArray  # (year, lagged state)
    slopes: FloatArray  # (group, year, variable, lagged state)
    fresh_covariances: FloatArray  # (group, year, variable, variable)

    @property
    def size(self) -> int:
        return int(self.year.shape[1])


def lagged_states(remeasurement: Remeasurement) -> LaggedStates:
    """Exact for one state. For a region, what lies further back than any plot's lag is dropped."""
    measured, measurements = remeasurement.measured, remeasurement.measurements
    groups, years, variables = measured.shape
    visits = measurements.cohorts.years - measurements.years[0]
    last_return = np.arange(years)
    np.maximum.at(last_return, visits[:, BEFORE], visits[:, NOW])
    held_year, held_variable = _assign_places(any_along(measured, 0), last_return)

    flat = measured.reshape(groups, -1)
    covariance = remeasurement.covariance.reshape(groups, flat.shape[1], -1)
    covariance = np.where(flat[:, :, None] & flat[:, None, :], covariance, np.eye(flat.shape[1]))
    slopes = np.zeros((groups, years, variables, held_year.shape[1]))
    fresh = np.zeros((groups, years, variables, variables))
    for t in range(years):
        held = np.flatnonzero(held_year[t] >= 0)
        past = held_year[t, held] * variables + held_variable[t, held]
        now = t * variables + np.arange(variables)
        cross = covariance[:, past[:, None], now]
        slope = np.linalg.solve(covariance[:, past[:, None], past], cross).mT
        slopes[:, t][..., held] = slope
        fresh[:, t] = covariance[:, now[:, None], now] - slope @ cross
    return LaggedStates(held_year, held_variable, slopes, fresh)


def _assign_places(measured: BoolArray, last_return: IntArray) -> tuple[IntArray, IntArray]:
    """Each (year, variable) takes the first free place, from the next year to its last return."""
    places: list[IntArray] = []
    for year, variable in np.argwhere(measured).tolist():
        if last_return[year] > year:
            free = next((place for place in places if place[year + 1, 0] < 0), None)
            if free is None:
                places.append(free := np.full((len(measured), 2), -1))
            free[year + 1 : last_return[year] + 1] = year, variable
    held = np.array(places, np.int64).reshape(len(places), len(measured), 2)
    return held[..., 0].T, held[..., 1].T
