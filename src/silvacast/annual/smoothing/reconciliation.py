"""Makes the groups of one population add up to its total.

Fitted alone, groups fall short: each estimate is a median, and a small group's is far below its
mean. The total is fitted too, and the gap is shared among the groups, the least certain first.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from silvacast.arrays import diagonal
from silvacast.record import FloatArray

STEPS = 8
ROUGHNESS = 0.01  # share of each year's variance taken as its own, for the noise in medians


def reconciling_factors(groups: Sequence[FloatArray], total: FloatArray) -> FloatArray:
    """(group, year): what to multiply each group's draws by, so that their medians add up.

    Draws are (draw, year). The logarithms of the factors are the smallest that will do, measured
    by each group's own covariance. So a group whose change is sure moves alike in all years.
    """
    medians = np.array([np.median(draws, axis=0) for draws in groups])
    covariances = np.array([np.atleast_2d(np.cov(np.log(draws).T)) for draws in groups])
    covariances += (ROUGHNESS * diagonal(covariances))[..., None] * np.eye(medians.shape[1])
    target, shifts = np.median(total, axis=0), np.zeros_like(medians)
    for _ in range(STEPS):
        moved = medians * np.exp(shifts) / target
        gains = covariances * moved[:, None, :]
        gap = 1 - moved.sum(axis=0) + (moved * shifts).sum(axis=0)
        best = gains @ np.linalg.solve((moved[..., None] * gains).sum(axis=0), gap)
        shifts += np.clip(best - shifts, -0.5, 0.5)
    factors = np.exp(shifts)
    return np.asarray(factors * target / (medians * factors).sum(axis=0))
