"""The compiled draws of one tree's diameter: between its visits, and on beyond them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.sampling.default.model import DRIFT_YEARS
from silvacast.numerics.compiled import inner, kernel

DRIFT, YEARLY, POWER, SIZE_POWER, CANOPY_POWER = range(5)  # the columns of `noise_sizes`
FADE = math.exp(-1 / DRIFT_YEARS)


@inner
def _gamma(rng: Generator, mean: float, variance: float) -> float:
    """A gamma draw: the mean and variance that the fit used, and never negative."""
    mean = max(mean, 1e-6)
    return rng.standard_gamma(mean**2 / variance) * variance / mean if variance > 0 else mean


@inner
def _grow_a_year(
    rng: Generator, rate: float, current: float, noise_sizes: FloatArray, lognormal: bool
) -> tuple[float, float]:
    """A year's increment, and the drifting rate at its end."""
    if lognormal:
        return rate * math.exp(
            noise_sizes[YEARLY] * (rng.standard_normal() - noise_sizes[YEARLY] / 2)
        ), rate
    scale = rate ** (2 * noise_sizes[POWER])
    mean = rate + FADE * (current - rate)
    new = _gamma(rng, mean, scale * noise_sizes[DRIFT] ** 2 * (1 - FADE**2))
    return _gamma(rng, (current + new) / 2, scale * noise_sizes[YEARLY] ** 2), new


class TreeDraws(NamedTuple):
    """Some trees of a posterior. Knots are the times at which it holds their true diameters."""

    knots: FloatArray  # (knot,)
    dbh: FloatArray  # (draw, knot)
    spans: IntArray  # (tree, 2): its first knot, and one past its last
    origins: FloatArray  # (tree,): the time of the first year to give
    middle_dbh: FloatArray  # (tree,)
    dominance: FloatArray  # (tree,)
    rates: FloatArray  # (draw, tree)
    drifts: FloatArray  # (draw, tree)


@kernel
def simulate_paths(
    rng: Generator,
    trees: TreeDraws,
    noise_sizes: FloatArray,
    shared: FloatArray,
    lognormal: bool,
    out: FloatArray,
) -> None:
    """Fills out[tree, year, draw], from each tree's first visit on.

    `shared` is (draw, year): the factor of all trees' growth.
    """
    level, scratch = np.zeros(len(trees.knots)), np.zeros(out.shape[1] + 3)
    for i in range(len(out)):
        first, end = trees.spans[i, 0], trees.spans[i, 1]
        times, own = trees.knots[first:end], level[first:end]
        last_seen = round(times[-1] - trees.origins[i])
        for s in range(out.shape[2]):
            path, rate, sizes = out[i, :, s], trees.rates[s, i], noise_sizes[s]
            _never_falling(trees.dbh[s, first:end], own)
            _between_knots(rng, times, own, trees.origins[i], rate, sizes, lognormal, scratch, path)
            dbh, current = own[-1], -1.0
            power = sizes[SIZE_POWER] + sizes[CANOPY_POWER] * trees.dominance[i]
            for year in range(last_seen + 1, len(path)):
                lasting = rate * min(dbh / trees.middle_dbh[i], 3.0) ** power
                if current < 0:
                    current = max(lasting + trees.drifts[s, i], 0.0)
                increment, current = _grow_a_year(rng, lasting, current, sizes, lognormal)
                dbh += increment * shared[s, max(year, 0) % shared.shape[1]]
                if year >= 0:
                    path[year] = dbh


@inner
def _never_falling(dbh: FloatArray, level: FloatArray) -> None:
    """Midway between the running maximum and the minimum from the end."""
    high, low = -np.inf, np.inf
    for k in range(len(dbh)):
        level[k] = high = max(high, dbh[k])
    for k in range(len(dbh) - 1, -1, -1):
        low = min(low, dbh[k])
        level[k] = max((level[k] + low) / 2, 0.1)


@inner
def _between_knots(
    rng: Generator,
    times: FloatArray,
    level: FloatArray,
    origin: float,
    rate: float,
    noise_sizes: FloatArray,
    lognormal: bool,
    grown: FloatArray,
    path: FloatArray,
) -> None:
    """The years of a gap share its growth unevenly, as the model's noise would."""
    k, last, year = 0, len(times) - 1, max(math.ceil(times[0] - origin - 0.5), 0)
    while year <= min(round(times[last] - origin), len(path) - 1):
        while k + 1 < last and times[k + 1] < origin + year:
            k += 1
        if k == last or origin + year <= times[k]:
            path[year], year = level[k], year + 1
            continue
        time, total, count, current = times[k], 0.0, 0, rate
        while time < times[k + 1] - 1e-6 and count < len(grown):
            until, increment = min(origin + year + count, times[k + 1]), 1.0
            if times[k + 1] - times[k] > 1.01:
                increment, current = _grow_a_year(rng, rate, current, noise_sizes, lognormal)
            total += (until - time) * (increment + 1e-9)
            grown[count], time, count = total, until, count + 1
        for j in range(count):
            if year < len(path) and origin + year <= times[k + 1] + 1e-6:
                path[year] = level[k] + (level[k + 1] - level[k]) * grown[j] / total
                year += 1
        k += 1
