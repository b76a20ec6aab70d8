"""Draws of a yearly flow, given counts of its sums, by Metropolis sampling.

The flow's logarithm is a random walk whose steps are mostly small, and are sometimes leaps.
See "Yearly components" in docs/methods.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from silvacast.annual.components.intervals import Counts
from silvacast.core.arrays import FloatArray
from silvacast.numerics.compiled import kernel

DRAWS = 1000
WARM_UP = 200  # draws
MOVES = 10  # for each year, between two draws
LEVEL_SPREAD = 2.0  # of the mean logarithm, around that of the plain mean


class Walk(NamedTuple):
    """The prior. A small step's size is lognormal: about `step`, within a factor exp(`doubt`)."""

    step: float
    doubt: float
    leap_chance: float
    leap: float


GROWTH = Walk(step=0.04, doubt=0.7, leap_chance=0.05, leap=0.3)
LOSSES = Walk(step=0.07, doubt=0.8, leap_chance=0.2, leap=1.5)


def unfold(counts: Counts, walk: Walk, rng: np.random.Generator) -> FloatArray:
    """As (draw, year)."""
    plain = counts.clumps.sum() / counts.exposure.sum()
    by_year = np.ascontiguousarray(plain * counts.exposure.T)
    return np.asarray(plain * np.exp(_sample(counts.clumps, by_year, walk, rng)[WARM_UP:]))


@kernel
def _sample(
    clumps: FloatArray, exposure: FloatArray, walk: Walk, rng: np.random.Generator
) -> FloatArray:
    """Logarithms, as (draw, year). `exposure` is (year, measurement)."""
    years = len(exposure)
    draws = np.empty((WARM_UP + DRAWS, years))
    path, step = np.zeros(years), walk.step
    trial, expected = path.copy(), np.empty(len(clumps))
    fit = _log_likelihood(path, clumps, exposure, expected)
    for draw in range(len(draws)):
        prior = _log_prior(path, step, walk)
        for move in range(MOVES * years):
            trial_step = _propose(path, trial, step, move, rng)
            trial_prior = _log_prior(trial, trial_step, walk)
            trial_fit = _log_likelihood(trial, clumps, exposure, expected)
            if -rng.standard_exponential() < trial_fit + trial_prior - fit - prior:
                path, trial = trial, path
                step, fit, prior = trial_step, trial_fit, trial_prior
        draws[draw] = path
    return draws


@kernel
def _propose(
    path: FloatArray, trial: FloatArray, step: float, move: int, rng: np.random.Generator
) -> float:
    """Fills in the `trial` path, and returns its step size. Every kind of move is symmetric."""
    years, kind = len(path), move % 10
    for year in range(years):
        trial[year] = path[year]
    first = int(rng.random() * years)
    shift = rng.standard_normal() * 0.02 * 50 ** rng.random()
    if kind == 0:
        return step * math.exp(0.4 * rng.standard_normal())
    if kind == 1 and 0 < first < years - 1:  # two steps change places, which moves a leap
        trial[first] = path[first - 1] + path[first + 1] - path[first]
    elif kind == 2 and first < years - 1:
        trial[first], trial[first + 1] = path[first + 1], path[first]
    else:  # a run of years rises or falls: a short one, or one up to an end
        last = min(first + 1 + int(rng.random() ** 2 * 6), years)
        first, last = (0, last) if kind == 3 else (first, years) if kind < 6 else (first, last)
        for year in range(first, last):
            trial[year] += shift
    return step


@kernel
def _log_likelihood(
    path: FloatArray, clumps: FloatArray, exposure: FloatArray, expected: FloatArray
) -> float:
    """`expected` is room to work in."""
    expected[:] = 0
    for year in range(len(path)):
        flow = math.exp(path[year])
        for row in range(len(clumps)):
            expected[row] += exposure[year, row] * flow
    total = 0.0
    for row in range(len(clumps)):
        total += clumps[row] * math.log(expected[row]) - expected[row]
    return total


@kernel
def _log_prior(path: FloatArray, step: float, walk: Walk) -> float:
    density, mean = 1.0, path[0] / len(path)
    total = -0.5 * (math.log(step / walk.step) / walk.doubt) ** 2
    for year in range(1, len(path)):
        change = path[year] - path[year - 1]
        small = (1 - walk.leap_chance) / step * math.exp(-0.5 * (change / step) ** 2)
        density *= small + walk.leap_chance / walk.leap * math.exp(-0.5 * (change / walk.leap) ** 2)
        mean += path[year] / len(path)
    return float(total + math.log(max(density, 1e-300)) - 0.5 * (mean / LEVEL_SPREAD) ** 2)
