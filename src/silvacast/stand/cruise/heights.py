"""The stand's own curve of merchantable height on diameter."""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray

HEIGHT_POWER, HEIGHT_POWER_SD = 0.8, 0.3  # of logs on diameter, before any tree is seen


def fit_logs(inches: FloatArray, logs: FloatArray, species: IntArray) -> tuple[FloatArray, float]:
    """Each tree's logs, measured or from the stand's curve a · DBH^power, and that power.

    A species has its own a, drawn towards the stand's where few of it were measured.
    """
    known = logs > 0
    x, y = np.log(inches[known]), np.log(logs[known])
    weight = (0.25 / HEIGHT_POWER_SD) ** 2  # logs scatter about 25% around such a curve
    power = ((x - x.mean()) @ y + weight * HEIGHT_POWER) / (x.var() * len(x) + weight)
    power = float(np.clip(power, 0, 2))
    levels = y - power * x
    sums, counts = (
        np.bincount(species[known], w, species.max() + 1) for w in (levels - levels.mean(), None)
    )
    curve = np.exp(levels.mean() + (sums / (counts + 2))[species]) * inches**power
    return np.where(known, logs, curve), power
