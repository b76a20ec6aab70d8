"""Draws the states that the likelihood integrates out, backwards from each tree's last visit."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.record import Log
from silvacast.growth.sampling.chains import KeptDraw, Sampled
from silvacast.growth.sampling.default import likelihood
from silvacast.growth.sampling.default.model import LOGGED, STEP, THETA_SIZE
from silvacast.growth.sampling.default.tree_data import CARRY, FADE, Layout, TreeData
from silvacast.numerics.compiled import inlined, inner, kernel, on_all_cores
from silvacast.numerics.lanes import Lanes, view, zeros

Moments = tuple[float, float, float, float, float]  # d, u, pdd, pdu and puu, as in the likelihood
# The columns at which a visit's moments start. Growth has a mean and a variance.
PREDICTED, FILTERED, GROWTH = 0, 5, 10
DRAWS_AT_ONCE = 10


def with_diameters(
    sampled: Sampled, starts: IntArray, data: TreeData, layout: Layout, rng: Generator, log: Log
) -> Sampled:
    """The kept draws gain their true diameters and drifts. `starts` are the trees' first visits."""
    last_rows, lanes = layout.rows[starts[1:] - 1], layout.lanes[starts[:-1]]
    blocks = np.searchsorted(data.starts, last_rows, "right") - 1
    order = np.lexsort((lanes, blocks))  # as the trees lie in memory
    logged = np.isin(np.arange(THETA_SIZE), LOGGED)

    def complete(task: tuple[list[KeptDraw], Generator]) -> list[KeptDraw]:
        draws, task_rng = task
        rates, faults = zeros(len(data.real)), zeros(len(data.visits))
        moments, completed = zeros(len(data.visits), GROWTH + 2), []
        for draw in draws:
            theta = draw.parameters[:THETA_SIZE].astype(float)
            theta[logged] = np.log(theta[logged])
            rates[blocks, lanes], faults[layout.rows, layout.lanes] = np.log(draw.rate), draw.faults
            dbh, drift = np.zeros(starts[-1]), np.zeros(len(lanes))
            _draw_diameters(
                task_rng, data, layout, starts, order, theta, rates, faults, moments, dbh, drift
            )
            completed.append(KeptDraw.of(draw.parameters, draw.rate, drift, dbh, draw.faults))
        return completed

    parts = [
        sampled.kept[n : n + DRAWS_AT_ONCE] for n in range(0, len(sampled.kept), DRAWS_AT_ONCE)
    ]
    tasks, kept = list(zip(parts, rng.spawn(len(parts)), strict=True)), []
    for start in range(0, len(tasks), 4):
        log.step("Drawing the true diameters", start, len(tasks))
        kept += [draw for part in on_all_cores(complete, tasks[start : start + 4]) for draw in part]
    return replace(sampled, kept=kept)


@kernel
def _draw_diameters(
    rng: Generator,
    data: TreeData,
    layout: Layout,
    starts: IntArray,
    order: IntArray,
    theta: FloatArray,
    log_rates: FloatArray,
    faults: FloatArray,
    moments: FloatArray,
    dbh: FloatArray,
    drift: FloatArray,
) -> None:
    """Fills each visit's true `dbh` at the latest point of measurement, and each tree's `drift`.

    `log_rates` is (block, lane), `faults` is (row, lane), and `moments` is (row, column, lane)
    scratch.
    """
    _filter(data, theta, view(log_rates), view(faults), view(moments))
    for i in order:
        last = starts[i + 1] - 1
        row, lane = layout.rows[last], layout.lanes[last]
        d, u = _draw(rng, _moments(moments, row, FILTERED, lane))
        dbh[last], drift[i], steps = d, u, 0.0
        for k in range(last - 1, starts[i] - 1, -1):
            later, fade, carry = d, layout.columns[k + 1, FADE], layout.columns[k + 1, CARRY]
            now, ahead = (
                _moments(moments, row - 1, FILTERED, lane),
                _moments(moments, row, PREDICTED, lane),
            )
            d, u = _draw(rng, _given_the_next(now, ahead, fade, carry, d, u))
            if faults[row, lane] >= STEP:  # all but the tree's growth was the step
                noise = math.sqrt(moments[row, GROWTH + 1, lane]) * rng.standard_normal()
                steps += later - d - moments[row, GROWTH, lane] - noise - carry * u
            dbh[k], row = d + steps, row - 1


@inner
def _filter(
    data: TreeData, theta: FloatArray, log_rates: Lanes, faults: Lanes, kept: Lanes
) -> None:
    """Fills the (row, column) `kept` with each visit's PREDICTED, FILTERED and GROWTH moments."""
    visits, scales = view(data.visits), likelihood.scales_of(theta, data)
    for block in range(len(log_rates)):
        pace = likelihood.pace_of(log_rates[block], scales)
        moments = likelihood.unseen(visits, data.starts[block], pace)
        for k in range(data.starts[block], data.starts[block + 1]):
            ahead = likelihood.predicted(visits, k, moments, pace, scales)
            moments = likelihood.filtered(visits, k, ahead, faults[k], scales)[0]
            for n in range(5):
                kept[k, PREDICTED + n], kept[k, FILTERED + n] = ahead[n], moments[n]
            kept[k, PREDICTED + 2] += likelihood.step_variance(visits, k, faults[k])
            kept[k, GROWTH], kept[k, GROWTH + 1] = likelihood.added(visits, k, pace, scales)[:2]


@inlined
def _moments(kept: FloatArray, row: int, stage: int, lane: int) -> Moments:
    values = kept[row, stage : stage + 5, lane]
    return values[0], values[1], values[2], values[3], values[4]


@inner
def _given_the_next(
    now: Moments, ahead: Moments, fade: float, carry: float, next_d: float, next_u: float
) -> Moments:
    """The smoother's step: c is the covariance of this state and the next, and g the gain."""
    (d, u, pdd, pdu, puu), (nd, nu, ndd, ndu, nuu) = now, ahead
    scale = 1 / (ndd * nuu - ndu**2)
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
    drift_sd = math.sqrt(max(puu - (pdu / sd) ** 2, 0.0))
    return d + sd * normal, u + pdu / sd * normal + drift_sd * rng.standard_normal()
