"""Metropolis updates of the true diameters.

The paper's conditionals omit the log-normal's Jacobian, 1 / increment. It is included here.
"""

from __future__ import annotations

import math

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.published.blocks import (
    GROWS,
    MU,
    NEW_D,
    SEEN,
    VAR_MEASUREMENT,
    VAR_PROCESS,
    VAR_TREE,
    VISITS,
    YEARS,
    B,
    D,
    G,
    Y,
    accepted,
    draw_level,
    either,
    increment_gain,
    likelihood_gain,
    residual_sums,
)
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import exp, log, normal, sqrt
from silvacast.numerics.lanes import Lanes, any_nonzero, splat


@inlined
def from_measurements(lane_rng: Lanes, rows: Lanes, b: Lanes, theta: FloatArray) -> None:
    """Proposes each diameter from its measurement, which is best when that is precise.

    Even years go first and then odd ones, so that no year waits for the one before.
    """
    spread, half = splat(math.sqrt(theta[VAR_MEASUREMENT])), splat(0.5 / theta[VAR_PROCESS])
    for parity in range(2):
        for t in range(parity, len(rows), 2):
            early, late = max(t - 1, 0), min(t + 1, len(rows) - 1)
            has_before, has_after = rows[early, GROWS] * splat(1.0 * (t > 0)), rows[t, GROWS]
            new = rows[t, Y] + spread * normal(lane_rng)
            up, on = (
                either(has_before, new - rows[early, D], splat(1.0)),
                either(has_after, rows[late, D] - new, splat(1.0)),
            )
            before, after = log(up), log(on)
            ratio = has_before * increment_gain(
                rows[early, G], before, b, half
            ) + has_after * increment_gain(rows[t, G], after, b, half)
            taken = accepted(
                lane_rng, ratio, either(up, either(on, rows[t, SEEN], splat(0.0)), splat(0.0))
            )
            rows[early, G] = either(taken * has_before, before, rows[early, G])
            rows[t, D], rows[t, G] = (
                either(taken, new, rows[t, D]),
                either(taken, after, rows[t, G]),
            )


@inner
def between_neighbours(
    lane_rng: Lanes, rows: Lanes, b: Lanes, theta: FloatArray, every: bool
) -> None:
    """A walk in the log ratio of two increments, their sum fixed. The Jacobians cancel."""
    half, one = splat(0.5 / theta[VAR_PROCESS]), splat(1.0)
    for parity in range(1, 3):
        for t in range(parity, len(rows) - 1, 2):
            allowed = rows[t, GROWS] * (one if every else one - rows[t, SEEN])
            if not any_nonzero(allowed):
                continue
            both, tape = (
                rows[t + 1, D] - rows[t - 1, D],
                rows[t, SEEN] * splat(0.5 / theta[VAR_MEASUREMENT]),
            )
            width = splat(2.4) / sqrt(half + tape * both * both * splat(1 / 8))
            odds = rows[t - 1, G] - rows[t, G] + width * normal(lane_rng)
            second = both / (one + exp(odds))
            after, new = log(second), rows[t + 1, D] - second
            before, old = after + odds, rows[t, D]
            ratio = half * (
                (rows[t - 1, G] - before) * (rows[t - 1, G] + before - b - b)
                + (rows[t, G] - after) * (rows[t, G] + after - b - b)
            )
            ratio += tape * (old - new) * (old + new - rows[t, Y] - rows[t, Y])
            taken = accepted(lane_rng, ratio, allowed)
            rows[t - 1, G], rows[t, G] = (
                either(taken, before, rows[t - 1, G]),
                either(taken, after, rows[t, G]),
            )
            rows[t, D] = either(taken, new, old)


@inner
def whole_trajectory(lane_rng: Lanes, rows: Lanes, trees: Lanes, theta: FloatArray) -> None:
    """Moves that carry all later diameters along, for noisy tapes."""
    n, whole, shift, previous = trees[VISITS], residual_sums(rows, D)[0], splat(0.0), rows[0, D]
    later, later_sum, spread = n, whole, splat(math.sqrt(theta[VAR_PROCESS]))
    for t in range(len(rows) - 1):  # each increment from its prior
        later, later_sum = (
            later - rows[t, SEEN],
            later_sum - rows[t, SEEN] * (rows[t, Y] - rows[t, D]),
        )
        proposal = trees[B] + spread * normal(lane_rng)
        change = exp(proposal) - (rows[t + 1, D] - previous)
        moved = whole - later * change
        worse = (
            change * (later * change - later_sum - later_sum) - (moved * moved - whole * whole) / n
        )
        taken = accepted(lane_rng, worse * splat(-0.5 / theta[VAR_MEASUREMENT]), rows[t, GROWS])
        change, rows[t, G] = (
            either(taken, change, splat(0.0)),
            either(taken, proposal, rows[t, G]),
        )
        whole, later_sum, shift = whole - later * change, later_sum - later * change, shift + change
        previous = rows[t + 1, D]
        rows[t + 1, D] += shift
    slope = trees[YEARS] * splat(math.exp(theta[MU]))
    width = splat(2.0) / sqrt(
        splat(1 / theta[VAR_TREE]) + slope * slope * n * splat(1 / 12 / theta[VAR_MEASUREMENT])
    )
    for _ in range(2):  # all increments and the tree's effect, by one factor
        step = width * normal(lane_rng)
        factor = exp(step)
        for t in range(len(rows)):
            rows[t, NEW_D] = rows[0, D] + factor * (rows[t, D] - rows[0, D])
        prior = (
            step
            * (step + splat(2.0) * (trees[B] - splat(theta[MU])))
            * splat(0.5 / theta[VAR_TREE])
        )
        taken = accepted(lane_rng, likelihood_gain(rows, trees, theta) - prior, rows[0, GROWS])
        trees[B] += taken * step
        for t in range(len(rows)):
            rows[t, D], rows[t, G] = (
                either(taken, rows[t, NEW_D], rows[t, D]),
                rows[t, G] + taken * step,
            )
    draw_level(lane_rng, rows, trees, theta)
