"""The filter of Czaplewski and Thompson (2013), with their Table 1 read so as to conserve trees.

The nine states are X (healthy), Y (damaged), Z1 to Z5 (dead one to five years), Z6 (dead
longer) and A (area). Arrays lead with a batch axis: parameter sets, or bootstrap resamples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from silvacast.kalman.batch import filter_states, gaussian, smooth_states
from silvacast.kalman.model import Gaussian, Innovations, StateSpace
from silvacast.record import FloatArray

X, Y, Z1, Z6, A = 0, 1, 2, 7, 8
CLASS_OF_STATE = np.array([0, 1, 2, 3, 3, 3, 3, 4, 5])
CLASSES = 1.0 * (np.arange(6)[:, None] == CLASS_OF_STATE)
FALL_RATE = 0.01  # c6
ERROR_RANGE = (1e-3, 10.0)  # of the model error's standard deviation, as a share of the state


def parameter_sets(grid: dict[str, tuple[float, float, float]]) -> FloatArray:
    axes = (
        np.linspace(low, high, round((high - low) / step) + 1) for low, high, step in grid.values()
    )
    return np.array(list(product(*axes)))


@dataclass(frozen=True)
class Measurements:
    """(batch, year, variable), NaN where unused. The first six variables are the classes.

    `floor` is what one tallied tree, or one plot's area, adds to each class.
    """

    values: FloatArray
    covariances: FloatArray
    loading: FloatArray
    floor: FloatArray
    fixed_area: bool = False


def step(
    state: FloatArray, rates: FloatArray, reference: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The next year's state, and its derivatives. Regeneration equals background mortality."""
    c1, c2, c3, c4 = rates.T
    healthy, damaged = np.maximum(state[:, X], 0), np.maximum(state[:, Y], 0)
    pressure = np.minimum(c1 * damaged / reference, 1)  # no more than all can be infected
    matrix = np.zeros((len(state), 9, 9))
    matrix[:, X, X], matrix[:, X, Y] = 1, c3 * (1 - c2)
    matrix[:, Y, Y] = (1 - c2) * (1 - c3)
    matrix[:, Z1, X], matrix[:, Z1, Y] = c4, c2
    matrix[:, range(Z1 + 1, Z6 + 1), range(Z1, Z6)] = 1
    matrix[:, Z6, Z6], matrix[:, A, A] = 1 - FALL_RATE, 1
    moved = np.matvec(matrix, state)
    for row, sign in ((X, -1), (Y, 1)):
        moved[:, row] += sign * pressure * healthy
        matrix[:, row, X] += sign * pressure
        matrix[:, row, Y] += sign * (pressure < 1) * c1 * healthy / reference
    return moved, matrix


@dataclass(frozen=True)
class Pass:
    """One run through the years after the first, with the linear model that it used."""

    states: FloatArray
    innovations: Innovations
    steps: list[StateSpace]

    def smoothed(self) -> FloatArray:
        """Not in the paper, which lists it as future work."""
        first = self.steps[0]
        idle = replace(
            first,
            transition=np.eye(9) + 0 * first.transition,
            offset=0 * first.offset,
            noise=0 * first.noise,
            measurement=np.nan * first.measurement,
        )
        names = ("transition", "offset", "noise", "measurement", "measurement_covariance")
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(s, name) for s in (idle, *self.steps)], axis=1)
            for name in names
        }
        return smooth_states(replace(first, **joined)).smoothed_means


def run(data: Measurements, rates: FloatArray, error: FloatArray, reference: FloatArray) -> Pass:
    """Starts from the first panel, its middle death years split evenly.

    The model error is diagonal, with a standard deviation of `error` × the predicted state.
    """
    split = CLASSES.T / CLASSES.sum(axis=1)
    floor = split @ data.floor
    covariance = split @ data.covariances[:, 0, :6, :6] @ split.T + np.diag(floor**2)
    state = gaussian(data.values[:, 0, :6] @ split.T + 0 * error[:, None], covariance)
    means, found, steps = [state.mean], [], []
    for t in range(1, data.values.shape[1]):
        moved, matrix = step(state.mean, rates, reference)
        noise = (error[:, None] * np.maximum(moved, floor)) ** 2
        noise[:, A] *= not data.fixed_area
        offset = moved - np.matvec(matrix, state.mean)
        now = data.values[:, t : t + 1], data.covariances[:, t : t + 1]
        steps.append(
            StateSpace(
                state, matrix[:, None], offset[:, None], noise[:, None], data.loading[None], *now
            )
        )
        filtered = filter_states(steps[-1])
        states = filtered.states
        state = Gaussian(states.mean[:, 0], states.factor[:, 0], states.diagonal[:, 0])
        means.append(state.mean)
        found.append(filtered.innovations.sums)
    return Pass(np.stack(means, axis=1), Innovations(np.sum(found, axis=0)), steps)


def scaled_run(
    data: Measurements, rates: FloatArray, reference: FloatArray
) -> tuple[Pass, FloatArray]:
    """Scales each run's model error until its standardised residuals have mean square 1.

    Bisection brackets the scale, and false position finishes. Where even the least error
    leaves the residuals too small, the least is used.
    """
    size = max(len(rates), len(data.values))
    ends = np.log(ERROR_RANGE)[:, None] * np.ones(size)
    misses = np.full((2, size), np.nan)
    for attempt in range(9):
        share = (
            np.nan_to_num(misses[0] / np.maximum(misses[0] - misses[1], 1e-12), nan=0.5)
            if attempt > 4
            else 0.5
        )
        guess = ends[0] + share * (ends[1] - ends[0])
        found = run(data, rates, np.exp(guess), reference)
        miss = np.log(np.maximum(found.innovations.mean_square, 1e-12))
        side = (miss < 0).astype(int), np.arange(size)
        ends[side], misses[side] = guess, miss
    return found, np.exp(guess)
