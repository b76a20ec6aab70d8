"""The transition equations of Czaplewski and Thompson (2013): their Table 1, read so as to
conserve trees. docs/methods.md sets them out, under "The paper's method".

States are (batch, state). A batch is of parameter sets, or of bootstrap resamples.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from silvacast.core.arrays import FloatArray

# Healthy trees, damaged ones, those dead for one to five years, those dead longer, and the area.
X, Y, Z1, Z2, Z3, Z4, Z5, Z6, A = range(9)
STATES = 9
CLASS_OF_STATE = np.array([0, 1, 2, 3, 3, 3, 3, 4, 5])  # panels measure Z2 to Z5 as one
CLASSES = 1.0 * (np.arange(6)[:, None] == CLASS_OF_STATE)  # (class, state)
FALL_RATE = 0.01  # c6


class Rates(NamedTuple):
    """Each is (batch,). Regeneration, c5, equals the background mortality and cancels it in X."""

    infection: FloatArray  # c1: newly infected trees for each damaged one, at the reference density
    mortality: FloatArray  # c2: of damaged trees
    recovery: FloatArray  # c3: of the damaged trees that survive
    background_mortality: FloatArray  # c4: of healthy trees


def infected_share(state: FloatArray, rates: Rates, reference: FloatArray) -> FloatArray:
    """Of the healthy trees: c1 Y / X_ref, but no more than all."""
    return np.minimum(rates.infection * np.maximum(state[:, Y], 0) / reference, 1)


def next_state(state: FloatArray, rates: Rates, reference: FloatArray) -> FloatArray:
    """`reference` is X_ref, the healthy trees of the first year."""
    healthy, damaged = state[:, X], state[:, Y]
    infected = infected_share(state, rates, reference) * np.maximum(healthy, 0)
    surviving = (1 - rates.mortality) * damaged
    moved = state.copy()
    moved[:, X] = healthy + rates.recovery * surviving - infected
    moved[:, Y] = infected + (1 - rates.recovery) * surviving
    moved[:, Z1] = rates.mortality * damaged + rates.background_mortality * healthy
    moved[:, Z2:Z6] = state[:, Z1:Z5]
    moved[:, Z6] = (1 - FALL_RATE) * state[:, Z6] + state[:, Z5]
    return moved


def derivatives(state: FloatArray, rates: Rates, reference: FloatArray) -> FloatArray:
    """Of `next_state`, as (batch, next state, state).

    An estimate below zero takes the slope at zero: the true count is not below it, so its error
    still spreads.
    """
    share = infected_share(state, rates, reference)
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
