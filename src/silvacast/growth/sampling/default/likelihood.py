"""The growth likelihood of the default model: "Tree: The default" in docs/methods.md.

Given a tree's lasting rate and which of its visits are faulty, a Kalman filter integrates out its
two states: the true diameter d, and the drift u in its growth. pdd, pdu and puu are their
covariance. So the variances are sampled without those states, and mix quickly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.model import (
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
from silvacast.numerics.compiled import inlined, inner, kernel

Faults = NDArray[np.int8]  # for each visit: SOUND, GROSS, WILD, STEP or MOVED
PREDICTED, FILTERED = range(2)
UNKNOWN_DBH_VARIANCE = 1e8


class Scales(NamedTuple):
    """`theta`, as the filter uses it. The variances are those of a tree that grows 1 mm a year."""

    drift_variance: float
    yearly_variance: float
    error_base: float
    error_slope: float
    scatter_power: float
    size_power: float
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
        data.rounding_variance,
    )


@inlined
def unit_growth(visits: FloatArray, k: int, size_power: float) -> float:
    """Over the gap before visit k, of a tree that grows 1 mm a year at its middle size."""
    x = size_power * visits[k, LOG_SIZE]  # the series stands in for exp(x), which is slow
    return float(visits[k, GAP] * (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))))


@inlined
def tape_variance(visits: FloatArray, k: int, fault: int, scales: Scales) -> float:
    sd = scales.error_base + scales.error_slope * visits[k, ROBUST_DBH]
    variance = sd**2 + scales.rounding_variance
    if fault == GROSS:
        variance += GROSS_SD**2
    elif fault == WILD:
        variance += GROSS_SD**2 + max(visits[k, DBH], visits[k, ROBUST_DBH]) ** 2
    return float(variance)


@inlined
def tree_log_likelihood(
    visits: FloatArray,
    first: int,
    end: int,
    faults: Faults,
    log_rate: float,
    scales: Scales,
    moments: FloatArray | None,
) -> float:
    """Of the visits from `first` to `end`. Can fill `moments`: (visit, stage, d u pdd pdu puu)."""
    rate, scatter = math.exp(log_rate), math.exp(2 * scales.scatter_power * log_rate)
    drift, yearly = scales.drift_variance * scatter, scales.yearly_variance * scatter
    d, u, pdd, pdu, puu = visits[first, DBH], 0.0, UNKNOWN_DBH_VARIANCE, 0.0, drift
    total, product = 0.0, 1.0  # a logarithm is slow, so the variances are multiplied first
    for k in range(first, end):
        fade, carry = visits[k, FADE], visits[k, CARRY]
        d, u = d + rate * unit_growth(visits, k, scales.size_power) + carry * u, fade * u
        new_variance = drift * visits[k, DBH_VARIANCE] + yearly * visits[k, GAP]
        pdd += carry * (2 * pdu + carry * puu) + new_variance
        pdu = fade * (pdu + carry * puu) + drift * visits[k, COVARIANCE]
        puu = fade * fade * puu + drift * visits[k, DRIFT_VARIANCE]
        if faults[k] >= STEP:
            pdd += GROSS_SD**2 + (STEP_SHARE * visits[k, ROBUST_DBH]) ** 2
        if moments is not None:
            _keep(moments[k, PREDICTED], d, u, pdd, pdu, puu)

        noise = tape_variance(visits, k, faults[k], scales)
        variance, residual = pdd + noise, visits[k, DBH] - d
        share = 1 / variance
        d, u = d + pdd * residual * share, u + pdu * residual * share
        pdd, pdu, puu = pdd * noise * share, pdu * noise * share, puu - pdu * pdu * share
        if moments is not None:
            _keep(moments[k, FILTERED], d, u, pdd, pdu, puu)

        total, product = total + residual**2 * share, product * variance
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return -0.5 * (total + math.log(product))


@inlined
def _keep(row: FloatArray, d: float, u: float, pdd: float, pdu: float, puu: float) -> None:
    row[0], row[1], row[2], row[3], row[4] = d, u, pdd, pdu, puu


@inner
def log_likelihood(
    data: TreeData, faults: Faults, log_rates: FloatArray, theta: FloatArray, of_trees: FloatArray
) -> float:
    """Of all trees. Each one's own is left in `of_trees`."""
    starts, visits, scales, total = data.starts, data.visits, scales_of(theta, data), 0.0
    for i in range(len(log_rates)):
        of_trees[i] = tree_log_likelihood(
            visits, starts[i], starts[i + 1], faults, log_rates[i], scales, None
        )
        total += of_trees[i]
    return total


@kernel
def tree_log_likelihoods(
    data: TreeData, faults: Faults, log_rates: FloatArray, theta: FloatArray
) -> FloatArray:
    of_trees = np.zeros(len(log_rates))
    log_likelihood(data, faults, log_rates, theta, of_trees)
    return of_trees
