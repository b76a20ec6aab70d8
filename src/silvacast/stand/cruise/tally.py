"""Sums a stand's amounts by species and class, for an estimate and its draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from silvacast.core.arrays import FloatArray, IntArray, tails
from silvacast.core.limits import check_limit
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.quantities import TREES, Quantity
from silvacast.stand.cruise.stand import Strata, student

BELOW_CLASSES, FIRST_CLASS = range(2)  # along a tally's class axis


@dataclass(frozen=True)
class Summary:
    """An estimate with its standard error and interval, all of one shape."""

    estimate: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray


def summarise(
    estimate: FloatArray, draws: FloatArray, level: float, strata: Strata | None = None
) -> Summary:
    """The `estimate` with the interval of its (draw, ...) `draws`, of which there may be none.

    With `strata`, the draws are the plots' own values.
    """
    if len(draws) < 2:
        return Summary(estimate, *[estimate * np.nan] * 3)
    if strata:
        se, freedom = strata.error(draws)
        margin = student(freedom, level) * se
        return Summary(estimate, se, np.maximum(estimate - margin, 0), estimate + margin)
    lower, upper = np.apply_along_axis(_middle_quantiles, 0, draws, tails(level))
    se = draws.std(axis=0, ddof=1)
    return Summary(estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate))


def _middle_quantiles(draws: FloatArray, shares: tuple[float, float]) -> FloatArray:
    """Parzen's (2004) mid-quantiles. Plain ones would take in a whole tree at each end."""
    values, counts = np.unique(draws, return_counts=True)
    return np.asarray(np.interp(shares, (np.cumsum(counts) - counts / 2) / len(draws), values))


@dataclass(frozen=True)
class Tally:
    """`cells` is the estimate, as (species, class, amount).

    Of the draws it keeps `trees`, as (draw, species, class), and `sums`, as (draw, 2, amount):
    those below all classes, and those in them. With `strata`, the draws are the plots.
    """

    cells: FloatArray
    trees: FloatArray
    sums: FloatArray
    strata: Strata | None = None

    @classmethod
    def certain(cls, cells: FloatArray, draws: int = 0) -> Tally:
        """A tally without error: it has so many draws, all like the estimate."""
        parts = np.stack([part.sum(axis=(0, 1)) for part in np.split(cells, [FIRST_CLASS], axis=1)])
        trees, sums = (np.repeat(each[None], draws, 0) for each in (cells[..., TREES], parts))
        return cls(cells, trees, sums)

    def total(self, quantity: Quantity, smallest: int = FIRST_CLASS) -> FloatArray:
        """The estimate and then the draws, over the classes from number `smallest` up."""
        estimate = self.cells[:, smallest:].sum(axis=(0, 1))
        return quantity.of(np.vstack([estimate, self.sums[:, smallest:].sum(axis=1)]))

    def summary(self, quantity: Quantity, level: float, smallest: int = FIRST_CLASS) -> Summary:
        values = self.total(quantity, smallest)
        return summarise(values[0], values[1:], level, self.strata)

    def __add__(self, other: Tally) -> Tally:
        cells, trees = aligned([self.cells, other.cells], 1), aligned([self.trees, other.trees], 2)
        return replace(
            self, cells=np.add(*cells), trees=np.add(*trees), sums=self.sums + other.sums
        )

    def __sub__(self, other: Tally) -> Tally:
        return self + Tally(-other.cells, -other.trees, -other.sums)


def aligned(arrays: Sequence[FloatArray], axis: int) -> list[FloatArray]:
    """The arrays with empty classes added along the `axis`, so that all have the same number."""
    size = max(array.shape[axis] for array in arrays)
    padded = []
    for array in arrays:
        widths = [(0, 0)] * array.ndim
        widths[axis] = (0, size - array.shape[axis])
        padded.append(np.pad(array, widths))
    return padded


def cruised(merchandiser: Merchandiser, share: FloatArray | float = 1) -> Tally:
    """The stand as it is, or a `share` of each stem, with the sampling error of its plots."""
    stand = merchandiser.stand
    stem, plots = np.arange(len(stand.dbh)), csr_array(stand.plots * share)
    number, size, amounts = _classified(merchandiser, stand.dbh[None], stem)
    shape = len(stand.species_names), size
    check_limit(
        "cells",
        plots.shape[0] * shape[0] * size,
        "Plots by species and classes",
        "Split them with `by`.",
    )
    cell = stand.species * size + number[0]
    in_cell = csr_array((np.ones(len(stem)), (stem, cell)), (len(stem), shape[0] * size))
    of_stems = np.concatenate(amounts).T
    cells = np.asarray(in_cell.T @ (of_stems * (stand.trees * share)[:, None]))
    sums = plots @ of_stems  # every stem is in a class
    return Tally(
        cells.reshape(*shape, -1),
        (plots @ in_cell).toarray().reshape(-1, *shape),
        np.stack([0 * sums, sums], axis=1),
        stand.strata,
    )


def add_up(
    merchandiser: Merchandiser,
    dbh: FloatArray,
    stem: IntArray,
    trees: FloatArray,
    taller: FloatArray | float = 1,
) -> FloatArray:
    """A tally's (species, class, amount) cells, summed over (row, tree) `dbh` and `trees`."""
    dbh, trees = np.broadcast_arrays(dbh, trees)
    number, size, amounts = _classified(merchandiser, dbh, stem, taller)
    species = len(merchandiser.stand.species_names)
    cell = (merchandiser.stand.species[stem] * size + number).ravel()
    sums = [np.bincount(cell, (trees * each).ravel(), species * size) for each in amounts]
    return np.stack(sums, axis=-1, dtype=float).reshape(species, size, -1)


def add_up_draws(
    merchandiser: Merchandiser,
    dbh: FloatArray,
    stem: IntArray,
    trees: FloatArray,
    taller: FloatArray | float = 1,
) -> tuple[FloatArray, FloatArray]:
    """A tally's `trees` and `sums`, from (draw, tree) `dbh` and `trees`."""
    dbh, trees = np.broadcast_arrays(dbh, trees)
    number, size, amounts = _classified(merchandiser, dbh, stem, taller)
    shape = len(dbh), len(merchandiser.stand.species_names), size
    cell = (np.arange(len(dbh))[:, None] * shape[1] + merchandiser.stand.species[stem]) * size
    counts = np.bincount((cell + number).ravel(), trees.ravel(), int(np.prod(shape)))
    parts = np.stack([trees * (number == BELOW_CLASSES), trees * (number >= FIRST_CLASS)], axis=1)
    sums = np.stack([np.matvec(parts, each) for each in amounts], axis=-1)
    return np.asarray(counts, float).reshape(shape), sums


def _classified(
    merchandiser: Merchandiser, dbh: FloatArray, stem: IntArray, taller: FloatArray | float = 1
) -> tuple[IntArray, int, list[FloatArray]]:
    """Each (draw, tree) tree's class, the number of classes, and the trees' amounts."""
    stand = merchandiser.stand
    number = stand.classes.of(dbh)
    size = max(int(number.max()) + 1, 2)
    check_limit(
        "diameter classes", size - 1, "The projection", "Check the growth's unit, and `years`."
    )
    if not stand.exact:  # as foresters do, a stand table's trees count at their class's midpoint
        dbh = np.maximum(stand.classes.midpoint(number), 0)
    return number, size, list(merchandiser.amounts(dbh, stem, taller))
