"""The extended Kalman filter of Czaplewski and Thompson (2013), and its transition equations.

Arrays lead with a batch axis: parameter sets, or bootstrap resamples. States are (batch, state),
and `reference` and `error` are (batch,).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.numerics.kalman.batch import (
    Gaussian,
    Innovations,
    StateSpace,
    filter_states,
    gaussian,
    smoothed_means,
)

ERROR_RANGE = (1e-3, 10.0)  # of the model error's standard deviation, as a share of the state
# Healthy trees, damaged ones, those dead for one to five years, those dead longer, and the area.
X, Y, Z1, Z2, Z3, Z4, Z5, Z6, A = range(9)
STATES = 9
CLASS_OF_STATE = np.array([0, 1, 2, 3, 3, 3, 3, 4, 5])  # panels measure Z2 to Z5 as one
CLASSES = 1.0 * (np.arange(6)[:, None] == CLASS_OF_STATE)  # (class, state)
FALL_RATE = 0.01  # c6


@dataclass(frozen=True)
class PanelMeasurements:
    """The panels' estimates, or NaN where unused. The first six variables are the classes."""

    values: FloatArray  # (batch, year, variable)
    covariances: FloatArray  # (batch, year, variable, variable)
    loading: FloatArray  # (variable, state)
    floor: FloatArray  # (class,): what one tallied tree, or one plot's area, adds
    fixed_area: bool = False


@dataclass(frozen=True)
class FilterRun:
    """One run through the years after the first, with the linear model that it used."""

    states: FloatArray  # (batch, year, state)
    innovations: Innovations
    steps: list[StateSpace]

    def smoothed(self) -> FloatArray:
        """(batch, year, state): the smoothed states, which the paper lists as future work."""
        first = self.steps[0]
        first_year = replace(  # nothing moves, and nothing is measured
            first,
            transition=np.broadcast_to(np.eye(STATES), first.transition.shape),
            offset=np.zeros_like(first.offset),
            noise=np.zeros_like(first.noise),
            measurement=np.full_like(first.measurement, np.nan),
        )
        years = [first_year, *self.steps]
        whole = replace(
            first,
            transition=np.hstack([each.transition for each in years]),
            offset=np.hstack([each.offset for each in years]),
            noise=np.hstack([each.noise for each in years]),
            measurement=np.hstack([each.measurement for each in years]),
            measurement_covariance=np.hstack([each.measurement_covariance for each in years]),
        )
        return smoothed_means(whole)


def scaled_run(
    panels: PanelMeasurements, rates: Rates, reference: FloatArray
) -> tuple[FilterRun, FloatArray]:
    """Scales each run's model error until its standardised residuals have mean square 1.

    Bisection brackets the scale, and false position finishes. Where even the least error
    leaves the residuals too small, the least is used.
    """
    size = max(len(rates.infection), len(panels.values))
    ends = np.log(ERROR_RANGE)[:, None] * np.ones(size)
    misses = np.full((2, size), np.nan)
    for attempt in range(9):
        share = np.full(size, 0.5)
        if attempt > 4:
            share = np.nan_to_num(misses[0] / np.maximum(misses[0] - misses[1], 1e-12), nan=0.5)
        guess = ends[0] + share * (ends[1] - ends[0])
        run = _run_filter(panels, rates, np.exp(guess), reference)
        miss = np.log(np.maximum(run.innovations.mean_square, 1e-12))
        side = (miss < 0).astype(int), np.arange(size)
        ends[side], misses[side] = guess, miss
    return run, np.exp(guess)


def _run_filter(
    panels: PanelMeasurements, rates: Rates, error: FloatArray, reference: FloatArray
) -> FilterRun:
    """Starts from the first panel, its middle death years split evenly.

    The model error is diagonal, with a standard deviation of `error` × the predicted state.
    """
    split = CLASSES.T / CLASSES.sum(axis=1)
    floor = split @ panels.floor
    covariance = split @ panels.covariances[:, 0, :6, :6] @ split.T + np.diag(floor**2)
    start = np.broadcast_to(panels.values[:, 0, :6] @ split.T, (len(error), STATES))
    state = gaussian(start, covariance)
    means, innovations, steps = [state.mean], [], []
    for t in range(1, panels.values.shape[1]):
        moved = next_state(state.mean, rates, reference)
        matrix = derivatives(state.mean, rates, reference)
        noise = (error[:, None] * np.maximum(moved, floor)) ** 2
        if panels.fixed_area:
            noise[:, A] = 0
        offset = moved - np.matvec(matrix, state.mean)
        now = panels.values[:, t : t + 1], panels.covariances[:, t : t + 1]
        steps.append(
            StateSpace(
                state, matrix[:, None], offset[:, None], noise[:, None], panels.loading[None], *now
            )
        )
        filtered = filter_states(steps[-1])
        states = filtered.states
        state = Gaussian(states.mean[:, 0], states.factor[:, 0], states.diagonal[:, 0])
        means.append(state.mean)
        innovations.append(filtered.innovations.sums)
    return FilterRun(np.stack(means, axis=1), Innovations(np.sum(innovations, axis=0)), steps)


# The transition equations of Czaplewski and Thompson (2013): their Table 1, read so as to
# conserve trees. docs/methods.md sets them out, under "The paper's method".


class Rates(NamedTuple):
    """Each is (batch,). Regeneration, c5, equals the background mortality and cancels it in X."""

    infection: FloatArray  # c1: newly infected trees for each damaged one, at the reference density
    mortality: FloatArray  # c2: of damaged trees
    recovery: FloatArray  # c3: of the damaged trees that survive
    background_mortality: FloatArray  # c4: of healthy trees


def _infected_share(state: FloatArray, rates: Rates, reference: FloatArray) -> FloatArray:
    """The share of healthy trees that are infected: c1 Y / X_ref, but no more than all."""
    return np.minimum(rates.infection * np.maximum(state[:, Y], 0) / reference, 1)


def next_state(state: FloatArray, rates: Rates, reference: FloatArray) -> FloatArray:
    """Next year's state. `reference` is X_ref, the healthy trees of the first year."""
    healthy, damaged = state[:, X], state[:, Y]
    infected = _infected_share(state, rates, reference) * np.maximum(healthy, 0)
    surviving = (1 - rates.mortality) * damaged
    moved = state.copy()
    moved[:, X] = healthy + rates.recovery * surviving - infected
    moved[:, Y] = infected + (1 - rates.recovery) * surviving
    moved[:, Z1] = rates.mortality * damaged + rates.background_mortality * healthy
    moved[:, Z2:Z6] = state[:, Z1:Z5]
    moved[:, Z6] = (1 - FALL_RATE) * state[:, Z6] + state[:, Z5]
    return moved


def derivatives(state: FloatArray, rates: Rates, reference: FloatArray) -> FloatArray:
    """(batch, next state, state): the derivatives of `next_state`.

    An estimate below zero takes the slope at zero: the true count is not below it, so its error
    still spreads.
    """
    share = _infected_share(state, rates, reference)
    infected_by_one = (share < 1) * rates.infection * np.maximum(state[:, X], 0) / reference
    matrix = np.zeros((len(state), STATES, STATES))
    matrix[:, X, X] = 1 - share
    matrix[:, X, Y] = rates.recovery * (1 - rates.mortality) - infected_by_one
    matrix[:, Y, X] = share
    matrix[:, Y, Y] = (1 - rates.recovery) * (1 - rates.mortality) + infected_by_one
    matrix[:, Z1, X], matrix[:, Z1, Y] = rates.background_mortality, rates.mortality
    matrix[:, range(Z2, Z6 + 1), range(Z1, Z6)] = 1
    matrix[:, Z6, Z6], matrix[:, A, A] = 1 - FALL_RATE, 1
    return matrix
