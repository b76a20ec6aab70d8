"""The growth likelihood of the default model: "Tree: The default" in docs/methods.md.

Given a tree's lasting rate and which of its visits are faulty, a Kalman filter integrates out its
two states: the true diameter d, and the drift u in its growth. pdd, pdu and puu are their
covariance. So the variances are sampled without those states, and mix quickly.

`visits` is (row, column) and `faults` is (row,), with a tree in each lane.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.model import (
    CANOPY_POWER,
    ERROR_BASE,
    ERROR_SLOPE,
    GROSS,
    GROSS_SD,
    SCATTER_POWER,
    SD_DRIFT,
    SD_YEARLY,
    SIZE_POWER,
    STEP,
    STEP_SHARE,
    WILD,
)
from silvacast.growth.sampling.default.tree_data import (
    CANOPY_LOG_SIZE,
    CARRY,
    COVARIANCE,
    DBH,
    DBH_VARIANCE,
    DRIFT_VARIANCE,
    FADE,
    GAP,
    LOG_SIZE,
    ROBUST_DBH,
    TreeData,
)
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import exp, log
from silvacast.numerics.lanes import Lanes, any_nonzero, if_above, splat

Moments = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # d, u, pdd, pdu and puu
UNKNOWN_DBH_VARIANCE = 1e8
VISITS_A_LOGARITHM = 16  # a logarithm is slow, so the variances are multiplied first


class Scales(NamedTuple):
    """`theta`, as the filter uses it. The variances are those of a tree that grows 1 mm a year."""

    drift_variance: float
    yearly_variance: float
    error_base: float
    error_slope: float
    scatter_power: float
    size_power: float
    canopy_power: float
    rounding_variance: float


@inner
def scales_of(theta: FloatArray, data: TreeData) -> Scales:
    return Scales(
        math.exp(2 * theta[SD_DRIFT]),
        math.exp(2 * theta[SD_YEARLY]),
        math.exp(theta[ERROR_BASE]),
        math.exp(theta[ERROR_SLOPE]),
        theta[SCATTER_POWER],
        theta[SIZE_POWER],
        theta[CANOPY_POWER],
        data.rounding_variance,
    )


class Pace(NamedTuple):
    """A block of trees' lasting rates, and their variances of drift and of yearly noise."""

    rate: Lanes
    drift: Lanes
    yearly: Lanes


@inlined
def pace_of(log_rate: Lanes, scales: Scales) -> Pace:
    scatter = exp(splat(2 * scales.scatter_power) * log_rate)
    drift, yearly = splat(scales.drift_variance), splat(scales.yearly_variance)
    return Pace(exp(log_rate), drift * scatter, yearly * scatter)


@inlined
def unseen(visits: Lanes, first: int, pace: Pace) -> Moments:
    """The moments before the first visit."""
    return visits[first, DBH], splat(0.0), splat(UNKNOWN_DBH_VARIANCE), splat(0.0), pace.drift


@inlined
def added(visits: Lanes, k: int, pace: Pace, scales: Scales) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """What the gap before visit k adds: the mean growth, and the new pdd, pdu and puu."""
    x, one = splat(scales.size_power) * visits[k, LOG_SIZE], splat(1.0)
    x += splat(scales.canopy_power) * visits[k, CANOPY_LOG_SIZE]
    # The series stands in for exp(x), which is slow.
    by_size = one + x * (one + x * (splat(1 / 2) + x * (splat(1 / 6) + x * splat(1 / 24))))
    return (
        pace.rate * visits[k, GAP] * by_size,
        pace.drift * visits[k, DBH_VARIANCE] + pace.yearly * visits[k, GAP],
        pace.drift * visits[k, COVARIANCE],
        pace.drift * visits[k, DRIFT_VARIANCE],
    )


@inlined
def predicted(visits: Lanes, k: int, moments: Moments, pace: Pace, scales: Scales) -> Moments:
    """The moments at visit k before its measurement, without any step."""
    d, u, pdd, pdu, puu = moments
    growth, new_dd, new_du, new_uu = added(visits, k, pace, scales)
    fade, carry = visits[k, FADE], visits[k, CARRY]
    carried = pdu + carry * puu
    return (
        d + growth + carry * u,
        fade * u,
        pdd + carry * (pdu + carried) + new_dd,
        fade * carried + new_du,
        fade * fade * puu + new_uu,
    )


@inlined
def step_variance(visits: Lanes, k: int, fault: Lanes) -> Lanes:
    size = splat(STEP_SHARE) * visits[k, ROBUST_DBH]
    return if_above(fault, splat(STEP - 0.5), splat(GROSS_SD**2) + size * size, splat(0.0))


@inlined
def _sound_variance(visits: Lanes, k: int, scales: Scales) -> Lanes:
    sd = splat(scales.error_base) + splat(scales.error_slope) * visits[k, ROBUST_DBH]
    return sd * sd + splat(scales.rounding_variance)


@inlined
def tape_variance(visits: Lanes, k: int, fault: Lanes, scales: Scales) -> Lanes:
    measured, robust, none = visits[k, DBH], visits[k, ROBUST_DBH], splat(0.0)
    wild = if_above(fault, splat(WILD - 0.5), if_above(measured, robust, measured, robust), none)
    wrong = if_above(fault, splat(GROSS - 0.5), splat(GROSS_SD**2) + wild * wild, none)
    return _sound_variance(visits, k, scales) + if_above(fault, splat(STEP - 0.5), none, wrong)


@inlined
def filtered(
    visits: Lanes, k: int, moments: Moments, fault: Lanes, scales: Scales
) -> tuple[Moments, Lanes, Lanes]:
    """The predicted `moments` after measurement k; and its squared score, and its variance."""
    d, u, pdd, pdu, puu = moments
    noise = _sound_variance(visits, k, scales)
    if any_nonzero(fault):  # most rows have none
        pdd, noise = pdd + step_variance(visits, k, fault), tape_variance(visits, k, fault, scales)
    variance, residual = pdd + noise, visits[k, DBH] - d
    share = splat(1.0) / variance
    pull, left = residual * share, noise * share
    after = d + pdd * pull, u + pdu * pull, pdd * left, pdu * left, puu - pdu * pdu * share
    return after, residual * pull, variance


@inner
def block_log_likelihood(
    visits: Lanes, first: int, end: int, faults: Lanes, log_rate: Lanes, scales: Scales
) -> Lanes:
    """Each lane's log likelihood of the rows from `first` to `end`."""
    pace = pace_of(log_rate, scales)
    moments, total, product = unseen(visits, first, pace), splat(0.0), splat(1.0)
    for k in range(first, end):
        ahead = predicted(visits, k, moments, pace, scales)
        moments, square, variance = filtered(visits, k, ahead, faults[k], scales)
        total, product = total + square, product * variance
        if (k - first + 1) % VISITS_A_LOGARITHM == 0:
            total, product = total + log(product), splat(1.0)
    return splat(-0.5) * (total + log(product))
