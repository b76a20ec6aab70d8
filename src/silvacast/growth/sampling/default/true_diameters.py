"""Draws the states that the likelihood integrates out, backwards from each tree's last visit."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.likelihood import (
    FILTERED,
    PREDICTED,
    Scales,
    scales_of,
    tree_log_likelihood,
    unit_growth,
)
from silvacast.growth.sampling.default.model import STEP
from silvacast.growth.sampling.default.state import State
from silvacast.growth.sampling.default.tree_data import CARRY, DBH_VARIANCE, FADE, GAP, TreeData
from silvacast.numerics.compiled import inlined, inner, kernel


@kernel
def draw_diameters(
    rng: Generator, data: TreeData, state: State, dbh: FloatArray, drift: FloatArray
) -> None:
    """Each visit's true diameter at the latest point of measurement, and each tree's last drift."""
    visits, scales = data.visits, scales_of(state.theta, data)
    moments = np.zeros((len(visits), 2, 5))
    for i in range(len(drift)):
        first, last, log_rate = data.starts[i], data.starts[i + 1] - 1, state.log_rates[i]
        tree_log_likelihood(visits, first, last + 1, state.faults, log_rate, scales, moments)
        d, u = _draw(rng, _moments(moments[last, FILTERED]))
        dbh[last], drift[i], steps = d, u, 0.0
        for k in range(last - 1, first - 1, -1):
            later = d
            d, u = _draw(rng, _given_the_next(visits, moments, k, d, u))
            if state.faults[k + 1] >= STEP:  # all but the tree's growth was the step
                grown = _draw_growth(rng, visits, k + 1, log_rate, scales)
                steps += later - d - grown - visits[k + 1, CARRY] * u
            dbh[k] = d + steps


Moments = tuple[float, float, float, float, float]  # d, u, pdd, pdu and puu, as in the likelihood


@inlined
def _moments(row: FloatArray) -> Moments:
    return row[0], row[1], row[2], row[3], row[4]


@inner
def _given_the_next(
    visits: FloatArray, moments: FloatArray, k: int, next_d: float, next_u: float
) -> Moments:
    """The smoother's step: c is the covariance of this state and the next, and g the gain."""
    d, u, pdd, pdu, puu = _moments(moments[k, FILTERED])
    nd, nu, ndd, ndu, nuu = _moments(moments[k + 1, PREDICTED])
    fade, carry, scale = visits[k + 1, FADE], visits[k + 1, CARRY], 1 / (ndd * nuu - ndu**2)
    idd, idu, iuu = nuu * scale, -ndu * scale, ndd * scale
    cdd, cdu, cud, cuu = pdd + carry * pdu, fade * pdu, pdu + carry * puu, fade * puu
    gdd, gdu = cdd * idd + cdu * idu, cdd * idu + cdu * iuu
    gud, guu = cud * idd + cuu * idu, cud * idu + cuu * iuu
    return (
        d + gdd * (next_d - nd) + gdu * (next_u - nu),
        u + gud * (next_d - nd) + guu * (next_u - nu),
        pdd - gdd * cdd - gdu * cdu,
        pdu - gdd * cud - gdu * cuu,
        puu - gud * cud - guu * cuu,
    )


@inner
def _draw(rng: Generator, moments: Moments) -> tuple[float, float]:
    d, u, pdd, pdu, puu = moments
    sd, normal = math.sqrt(max(pdd, 1e-12)), rng.standard_normal()
    own_sd = math.sqrt(max(puu - (pdu / sd) ** 2, 0.0))
    return d + sd * normal, u + pdu / sd * normal + own_sd * rng.standard_normal()


@inner
def _draw_growth(
    rng: Generator, visits: FloatArray, k: int, log_rate: float, scales: Scales
) -> float:
    """Over the gap before visit k, but for what the earlier drift carries."""
    variance = (
        scales.drift_variance * visits[k, DBH_VARIANCE] + scales.yearly_variance * visits[k, GAP]
    )
    noise = math.sqrt(variance) * math.exp(scales.scatter_power * log_rate) * rng.standard_normal()
    return math.exp(log_rate) * unit_growth(visits, k, scales.size_power) + noise
