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
    measured_size: FloatArray  # by stem: its `size` where it was measured, or NaN
    level_sd: float
    slope_sd: float

    def error(self, inches: FloatArray, stem: IntArray, normals: FloatArray) -> FloatArray:
        """Of the logarithm of a height, for (2, draw, 1) `normals`. A stem that was measured is
        right at that size, and errs only as the curve's slope carries it away from there."""
        measured = self.measured_size[stem]
        anchor = np.where(np.isnan(measured), np.nanmean(self.measured_size), measured)
        away = self.form.size(np.maximum(inches, 1)) - anchor
        return np.asarray(
            self.level_sd * np.isnan(measured) * normals[0] + self.slope_sd * away * normals[1]
        )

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
    # The form's scatter counts as that of a few trees.
    scatter = np.sqrt(
        ((levels - levels.mean()) @ (levels - levels.mean()) + 4 * form.scatter**2) / (len(x) + 3)
    )
    level_sd, slope_sd = scatter / np.sqrt([len(x), x.var() * len(x) + weight])
    sizes = np.where(known, form.size(inches), np.nan)
    return HeightCurve(form, slope, by_species, own, sizes, level_sd, slope_sd)
