"""Makes the groups of one population add up to its total.

Fitted alone, groups fall short: each estimate is a median, and a small group's is far below its
mean. The total is fitted too, and every group moves to the same percentile of its own
draws. So the least certain move most, and none moves to where its own plots rule out.
"""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import FloatArray

FARTHEST = 0.01, 0.99  # percentiles; what is left of the gap is then shared in proportion


def reconcile(groups: FloatArray, total: FloatArray) -> FloatArray:
    """(group, year, draw), moved so that the medians add up to those of the (year, draw) total.

    The mean levels move first, and then each year's departure from them. So a group whose change
    is sure keeps it, however unsure its level.
    """
    levels, targets = groups.mean(axis=1), np.median(total, axis=-1)
    departures = groups / levels[:, None]
    levels = _to_one_percentile(levels, np.ones(len(groups)), np.median(total.mean(axis=0)))
    found = np.empty_like(groups)
    for year, target in enumerate(targets):
        own = departures[:, year]
        weights = np.median(levels * own, axis=-1) / np.median(own, axis=-1)
        moved = levels * _to_one_percentile(own, weights, target)
        found[:, year] = moved * target / np.median(moved, axis=-1).sum()
    return found


def _to_one_percentile(draws: FloatArray, weights: FloatArray, total: float) -> FloatArray:
    """(group, draw), in their old order, such that Σ weight × median is the total."""
    order = np.argsort(draws, axis=1)
    ordered = np.take_along_axis(draws, order, axis=1)
    shares = (np.arange(draws.shape[1]) + 0.5) / draws.shape[1]
    middle = np.clip(np.interp(total, weights @ ordered, shares), *FARTHEST)
    # Multiplying the odds of every percentile moves the middle, and keeps the ends in reach.
    moved_shares = shares * middle / (shares * middle + (1 - shares) * (1 - middle))
    found = np.empty_like(draws)
    np.put_along_axis(found, order, [np.interp(moved_shares, shares, own) for own in ordered], 1)
    return found
