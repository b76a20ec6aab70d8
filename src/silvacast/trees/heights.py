"""A stand's own curves of height on diameter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray

SLENDERNESS = 20, 220  # the middle tree's height over its diameter, in one unit
SPECIES_PRIOR = 2  # each species' level is averaged with so many trees at the stand's level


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
    """A fitted curve. Each stem keeps its `own` multiple of it, at any diameter."""

    form: Form
    slope: float
    levels: FloatArray  # (species,)
    multiples: FloatArray  # (stem,): its measured height over the curve's, or 1
    measured_size: FloatArray  # (stem,): its `size` where it was measured, or NaN
    level_sd: float
    slope_sd: float

    def error(self, inches: FloatArray, stem: IntArray, normals: FloatArray) -> FloatArray:
        """The (draw, tree) error of log height, for (2, draw, 1) standard `normals`.

        A stem that was measured is right at that size, and errs only as the curve's slope carries
        it away from there.
        """
        measured = self.measured_size[stem]
        anchor = np.where(np.isnan(measured), np.nanmean(self.measured_size), measured)
        away = self.form.size(np.maximum(inches, 1)) - anchor
        return np.asarray(
            self.level_sd * np.isnan(measured) * normals[0] + self.slope_sd * away * normals[1]
        )

    def usual(self, inches: FloatArray, species: IntArray | int) -> FloatArray:
        """The curve's height for trees of that diameter and species."""
        size = self.form.size(np.maximum(inches, 0.01))
        return np.asarray(np.exp(self.levels[species] + self.slope * size))


def fit_heights(
    form: Form, inches: FloatArray, heights: FloatArray, species: IntArray
) -> HeightCurve:
    """The curve with one slope, and a level for each species. Unmeasured `heights` are NaN."""
    measured = heights > 0
    x, y = form.size(inches[measured]), np.log(heights[measured])
    prior_weight = (form.scatter / form.slope_sd) ** 2
    slope = ((x - x.mean()) @ y + prior_weight * form.slope) / (x.var() * len(x) + prior_weight)
    slope = float(np.clip(slope, 0, 2))
    levels = y - slope * x
    sums = np.bincount(species[measured], levels - levels.mean(), species.max() + 1)
    counts = np.bincount(species[measured], minlength=species.max() + 1)
    by_species = levels.mean() + sums / (counts + SPECIES_PRIOR)
    multiples = np.ones(len(inches))
    multiples[measured] = np.exp(levels - by_species[species[measured]])
    # The form's scatter counts as that of a few trees.
    scatter = np.sqrt(
        ((levels - levels.mean()) @ (levels - levels.mean()) + 4 * form.scatter**2) / (len(x) + 3)
    )
    level_sd, slope_sd = scatter / np.sqrt([len(x), x.var() * len(x) + prior_weight])
    sizes = np.where(measured, form.size(inches), np.nan)
    return HeightCurve(form, slope, by_species, multiples, sizes, level_sd, slope_sd)
