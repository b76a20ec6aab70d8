"""A stand's own curves of height on diameter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray

SLENDERNESS = 20, 220  # the middle tree's height over its diameter, in one unit
SPECIES_PRIOR = 2  # trees of the stand's level, that a species' own are averaged with


@dataclass(frozen=True)
class Form:
    """log(height) = level + slope × `size`(inches). The slope is known roughly beforehand."""

    size: Callable[[FloatArray], FloatArray]
    slope: float
    slope_sd: float
    scatter: float


LOGS = Form(np.log, slope=0.8, slope_sd=0.3, scatter=0.25)
# Of height above breast height. It levels off; at 10 inches, the slope is the power of diameter.
TOTAL_HEIGHT = Form(lambda inches: -2 * np.sqrt(10 / inches), slope=0.5, slope_sd=0.15, scatter=0.2)


@dataclass(frozen=True)
class HeightCurve:
    """`levels` are by species. Each stem keeps its `own` multiple of the curve, at any diameter."""

    form: Form
    slope: float
    levels: FloatArray
    own: FloatArray

    def usual(self, inches: FloatArray, species: IntArray | int) -> FloatArray:
        size = self.form.size(np.maximum(inches, 0.01))
        return np.asarray(np.exp(self.levels[species] + self.slope * size))


def fit_heights(
    form: Form, inches: FloatArray, heights: FloatArray, species: IntArray
) -> HeightCurve:
    """`heights` are NaN where none was measured."""
    known = heights > 0
    x, y = form.size(inches[known]), np.log(heights[known])
    weight = (form.scatter / form.slope_sd) ** 2
    slope = ((x - x.mean()) @ y + weight * form.slope) / (x.var() * len(x) + weight)
    slope = float(np.clip(slope, 0, 2))
    levels = y - slope * x
    sums, counts = (
        np.bincount(species[known], w, species.max() + 1) for w in (levels - levels.mean(), None)
    )
    by_species = levels.mean() + sums / (counts + SPECIES_PRIOR)
    own = np.ones(len(inches))
    own[known] = np.exp(levels - by_species[species[known]])
    return HeightCurve(form, slope, by_species, own)
