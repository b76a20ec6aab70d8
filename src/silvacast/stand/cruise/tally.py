"""Sums trees, basal area, volume and value by species and class, for an estimate and its draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.intervals import tails
from silvacast.core.limits import check_limit
from silvacast.stand.cruise.merchandising import Merchandiser

TREES, BASAL_AREA, FIRST_VOLUME = range(3)  # along a tally's quantity axis
BELOW_CLASSES, FIRST_CLASS = range(2)  # along its class axis


@dataclass(frozen=True)
class Summary:
    estimate: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True)
class Tally:
    """`estimate` is (species, class, quantity), and `draws` has a further axis in front.

    The quantities are trees, basal area, each product's volume, and each one's value. With
    `of_plots` the draws are the plots' own values. There may be no draws at all.
    """

    estimate: FloatArray
    draws: FloatArray
    of_plots: bool = False

    def summary(self, take: Callable[[FloatArray], FloatArray], level: float) -> Summary:
        """The estimate, standard error and interval of any function of the tally."""
        estimate = take(self.estimate[None])[0]
        se = lower = upper = estimate * np.nan
        if len(self.draws) > 1:
            draws, n = take(self.draws), len(self.draws)
            se = draws.std(axis=0, ddof=1)
            if self.of_plots:
                se = se / np.sqrt(n)
                margin = stdtrit(n - 1, tails(level)[1]) * se
                lower, upper = np.maximum(estimate - margin, 0), estimate + margin
            else:
                lower, upper = np.quantile(draws, tails(level), axis=0)
                lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return Summary(estimate, se, lower, upper)

    def __sub__(self, other: Tally) -> Tally:
        estimates = aligned([self.estimate, other.estimate])
        draws = aligned([self.draws, other.draws])
        return replace(self, estimate=estimates[0] - estimates[1], draws=draws[0] - draws[1])


def aligned(arrays: Sequence[FloatArray]) -> list[FloatArray]:
    """With empty classes added, so that all have the same number."""
    size = max(array.shape[-2] for array in arrays)
    return [np.pad(a, [*[(0, 0)] * (a.ndim - 2), (0, size - a.shape[-2]), (0, 0)]) for a in arrays]


def _cells(
    merchandiser: Merchandiser, dbh: FloatArray, stem: IntArray
) -> tuple[IntArray, int, list[FloatArray]]:
    """Each tree's (species, class) cell, the number of classes, and its amounts."""
    stand = merchandiser.stand
    number = stand.classes.of(dbh)
    size = max(int(number.max()) + 1, 2)
    check_limit(
        "diameter classes", size - 1, "The projection", "Check the growth's unit, and --years."
    )
    if not stand.exact:  # as foresters do, a stand table's trees count at their class's midpoint
        dbh = np.maximum(stand.classes.midpoint(number), 0)
    amounts = [
        np.ones(dbh.shape),
        stand.units.basal_area * dbh**2,
        *merchandiser.amounts(dbh, stem),
    ]
    return stand.species[stem] * size + number, size, amounts


def add_up(
    merchandiser: Merchandiser, dbh: FloatArray, stem: IntArray, trees: FloatArray
) -> FloatArray:
    """`dbh` and `trees` are (draw, tree), and `stem` says which stem each tree came from."""
    dbh, trees = np.broadcast_arrays(dbh, trees)
    cell, size, amounts = _cells(merchandiser, dbh, stem)
    shape = len(dbh), len(merchandiser.stand.species_names), size
    index = (cell + np.arange(len(dbh))[:, None] * shape[1] * size).ravel()
    sums = [np.bincount(index, (trees * each).ravel(), int(np.prod(shape))) for each in amounts]
    return np.stack(sums, axis=-1, dtype=float).reshape(*shape, -1)


def cruised(merchandiser: Merchandiser) -> Tally:
    """The stand as it is, with the sampling error of its plots."""
    stand = merchandiser.stand
    stem = np.arange(len(stand.dbh))
    cell, size, amounts = _cells(merchandiser, stand.dbh, stem)
    cells = len(stand.species_names) * size
    check_limit(
        "cells",
        stand.plots.shape[0] * cells * len(amounts),
        "Plots by species and classes",
        "Split them with --by.",
    )
    plots = [
        (stand.plots @ csr_array((each, (stem, cell)), (len(stem), cells))).toarray()
        for each in amounts
    ]
    draws = np.stack(plots, axis=-1).reshape(stand.plots.shape[0], -1, size, len(amounts))
    return Tally(draws.mean(axis=0), draws, of_plots=True)
