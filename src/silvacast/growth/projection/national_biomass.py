"""FIA's national equations for trees that grow: each tree keeps its place on the height curve."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.core.units import CM_PER_INCH, KILOGRAMS_PER_POUND, METRES_PER_FOOT
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits
from silvacast.trees.biomass import TERMS
from silvacast.trees.heights import SLENDERNESS, TOTAL_HEIGHT, HeightCurve, fit_heights
from silvacast.trees.national_equations import BREAST_HEIGHT, Equations

INCH, FOOT = 10 * CM_PER_INCH, 1000 * METRES_PER_FOOT  # in millimetres
POINTS = 8


def national_terms(
    fit: Posterior, equations: Mapping[int, Equations], years: int, log: Log
) -> FloatArray:
    """(tree, term), and 0 for the species that are not among `equations`.

    The equations are too slow for every year and draw. So each tree gets the polynomial in log DBH
    that follows them over the diameters that it has had, and may reach in so many `years`.
    """
    visits, curve = fit.visits, _height_curve(fit.visits, log)
    dbh = np.median(fit.dbh, axis=0).astype(float)
    smallest = 0.9 * np.maximum(dbh[fit.knot_starts[:-1]], 10)
    largest = np.maximum(dbh[fit.knot_starts[1:] - 1], smallest) + 20
    millimetres = np.geomspace(smallest, largest + 2 * years * fit.rate.mean(axis=0), POINTS).T
    terms = np.zeros((len(visits.trees), TERMS))
    for species, own in equations.items():
        trees = visits.species == species
        inches = millimetres[trees] / INCH
        feet = BREAST_HEIGHT + curve.own[trees, None] * curve.usual(inches, species)
        pounds = own.dry_weight(inches.ravel(), feet.ravel()).reshape(inches.shape)
        kilograms = KILOGRAMS_PER_POUND * pounds
        powers = np.polynomial.polynomial.polyvander(np.log(millimetres[trees] / 10), TERMS - 1)
        terms[trees] = (np.linalg.pinv(powers) @ np.log(kilograms)[..., None])[..., 0]
    return terms


def _height_curve(visits: Visits, log: Log) -> HeightCurve:
    """Through each tree's latest height."""
    usable = visits.height > BREAST_HEIGHT * FOOT
    if not usable.any():
        raise InputError(
            "FIA's national equations need the total heights of some trees, and these have none. "
            "Fit a file with a column 'height', or give `biomass jenkins`.",
            "biomass",
        )
    latest = np.maximum.reduceat(np.where(usable, np.arange(len(usable)), -1), visits.starts[:-1])
    dbh, height = visits.dbh[latest], np.where(latest >= 0, visits.height[latest], np.nan)
    if not SLENDERNESS[0] < (usual := np.nanmedian(height / dbh)) < SLENDERNESS[1]:
        log.warn(
            f"The middle tree is {usual:.0f} times as tall as it is thick, where 40 to 120 is "
            "usual. Name the units in the headers, as 'height (m)'."
        )
    log.note(
        f"Heights follow a curve through those of {(latest >= 0).sum():,} of the {len(latest):,} "
        "trees. The intervals leave out its error."
    )
    return fit_heights(TOTAL_HEIGHT, dbh / INCH, height / FOOT - BREAST_HEIGHT, visits.species)
