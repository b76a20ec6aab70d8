"""FIA's national equations for trees that grow: each tree keeps its place on the height curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.core.units import CM_PER_INCH, KILOGRAMS_PER_POUND, METRES_PER_FOOT
from silvacast.growth.sampling.posterior import Posterior
from silvacast.trees.biomass import TERMS
from silvacast.trees.heights import SLENDERNESS, TOTAL_HEIGHT, HeightCurve, fit_heights
from silvacast.trees.national_equations import BREAST_HEIGHT, Equations

INCH, FOOT = 10 * CM_PER_INCH, 1000 * METRES_PER_FOOT  # in millimetres
LEAST_HEIGHT = BREAST_HEIGHT * FOOT
POINTS = 8


@dataclass(frozen=True)
class TreeSizes:
    """By tree, in millimetres: the `smallest` and `largest` diameter that it has or may reach, and
    its latest `height`, or NaN, with its diameter then."""

    species: IntArray
    species_names: Sequence[str]
    smallest: FloatArray
    largest: FloatArray
    height: FloatArray
    dbh_at_height: FloatArray

    @classmethod
    def of_fit(cls, fit: Posterior, years: int) -> TreeSizes:
        """For a projection of so many `years`."""
        visits, dbh = fit.visits, np.median(fit.dbh, axis=0).astype(float)
        usable = np.where(visits.height > LEAST_HEIGHT, np.arange(len(visits.height)), -1)
        latest = np.maximum.reduceat(usable, visits.starts[:-1])
        return cls(
            visits.species,
            visits.species_names,
            dbh[fit.knot_starts[:-1]],
            dbh[fit.knot_starts[1:] - 1] + 2 * years * fit.rate.mean(axis=0),
            np.where(latest >= 0, visits.height[latest], np.nan),
            visits.dbh[latest],
        )


def national_terms(sizes: TreeSizes, equations: Mapping[int, Equations], log: Log) -> FloatArray:
    """(tree, term), and 0 for the species that are not among `equations`.

    The equations are too slow for every year and draw. So each tree gets the polynomial in log DBH
    that follows them over its own diameters.
    """
    curve, smallest = _height_curve(sizes, log), 0.9 * np.maximum(sizes.smallest, 10)
    millimetres = np.geomspace(smallest, np.maximum(sizes.largest, smallest) + 20, POINTS).T
    terms = np.zeros((len(sizes.species), TERMS))
    for species, own in equations.items():
        trees = sizes.species == species
        inches = millimetres[trees] / INCH
        feet = BREAST_HEIGHT + curve.own[trees, None] * curve.usual(inches, species)
        pounds = own.dry_weight(inches.ravel(), feet.ravel()).reshape(inches.shape)
        kilograms = KILOGRAMS_PER_POUND * pounds
        powers = np.polynomial.polynomial.polyvander(np.log(millimetres[trees] / 10), TERMS - 1)
        terms[trees] = (np.linalg.pinv(powers) @ np.log(kilograms)[..., None])[..., 0]
    return terms


def _height_curve(sizes: TreeSizes, log: Log) -> HeightCurve:
    dbh, height = sizes.dbh_at_height, sizes.height
    if not (measured := int((height > 0).sum())):
        raise InputError(
            "FIA's national equations need the total heights of some trees, and these have none. "
            "Use a file with a column 'height', or give `biomass jenkins`.",
            "biomass",
        )
    if not SLENDERNESS[0] < (usual := np.nanmedian(height / dbh)) < SLENDERNESS[1]:
        log.warn(
            f"The middle tree is {usual:.0f} times as tall as it is thick, where 40 to 120 is "
            "usual. Name the units in the headers, as 'height (m)'."
        )
    log.note(
        f"Heights follow a curve through those of {measured:,} of the {len(height):,} "
        "trees. The intervals leave out its error."
    )
    return fit_heights(TOTAL_HEIGHT, dbh / INCH, height / FOOT - BREAST_HEIGHT, sizes.species)
