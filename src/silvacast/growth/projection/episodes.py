"""Good and bad years that all trees share, which no number of trees averages out."""

from __future__ import annotations

import math

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray

MEMORY = 0.85  # from year to year
PERIOD = 5  # years


def shared_factors(spread: float, years: int, draws: int, rng: np.random.Generator) -> FloatArray:
    """(year, draw) factors with a mean of 1. `spread` is the standard deviation of their logs."""
    logs = rng.standard_normal((years, draws))
    for year in range(1, years):
        logs[year] = MEMORY * logs[year - 1] + math.sqrt(1 - MEMORY**2) * logs[year]
    return np.asarray(np.exp(spread * logs - spread**2 / 2))


def spread_of_counts(
    times: FloatArray, happened: BoolArray, expected: FloatArray, allowance: float
) -> float:
    """How far the events' counts strayed from those expected, by period, beyond chance.

    The `allowance` is for changes that the record is too short to show.
    """
    period = ((times - times.min()) // PERIOD).astype(int)
    seen, due = np.bincount(period, happened), np.bincount(period, expected)
    seen, due = seen[due > 0], due[due > 0] * seen.sum() / due.sum()
    excess = max(((seen - due) ** 2 / due).sum() - (len(due) - 1), 0) / due.sum()
    return math.sqrt(math.log1p(min(excess, 1)) + allowance**2)
