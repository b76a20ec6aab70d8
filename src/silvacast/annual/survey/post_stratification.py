"""The post-stratified estimator (Scott et al. 2005), as weights on plot visits.

See "Design-based estimates" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray, ratio


@dataclass(frozen=True)
class Strata:
    """One entry for each stratum, in the order of their codes, unit by unit.

    Strata are `planned` where each was sampled at its own rate.
    """

    unit: IntArray
    acres: FloatArray
    factors: FloatArray  # (stratum, basis): one for each plot size
    planned: bool = False


@dataclass(frozen=True)
class Design:
    """One entry for each visit in an estimate. Visits of one cell lie together.

    A total is the sum of `expansion` × value. Its variance is the sum, over plots, of the
    square of `spread` × (value − the cell's mean); `spread` is the root of a variance weight.
    Where plots weigh unequally, a cell's mean is a ratio, and this is its linearised variance.
    """

    visit: IntArray
    plot: IntArray
    year: IntArray
    cell: IntArray  # a stratum, or several thin ones that were merged
    expansion: FloatArray
    spread: FloatArray
    factors: FloatArray  # (visit, basis)

    def totals(self, values: FloatArray) -> FloatArray:
        """(..., variable): the totals of (..., visit, variable) `values`."""
        return self.expansion @ values

    @property
    def relative_weight(self) -> FloatArray:
        """Each visit's weight, over the mean weight in its cell."""
        return _relative_to_cell(np.abs(self.expansion), self.cell)

    def deviations(self, values: FloatArray) -> FloatArray:
        """(..., visit, variable): what each visit adds to the error of a total."""
        sizes = np.bincount(self.cell)
        shares = self.relative_weight / sizes[self.cell]
        means = np.add.reduceat(values * shares[:, None], sizes.cumsum() - sizes, axis=-2)
        return np.asarray((values - means.repeat(sizes, axis=-2)) * self.spread[:, None])

    def covariance(self, values: FloatArray) -> FloatArray:
        """(..., variable, variable): the covariance of the totals."""
        deviations = self.deviations(values)
        if np.bincount(self.plot).max() > 1:  # a plot's visits are not independent of each other
            order = np.argsort(self.plot, kind="stable")
            firsts = np.flatnonzero(np.diff(self.plot[order], prepend=-1))
            deviations = np.add.reduceat(deviations[..., order, :], firsts, axis=-2)
        return np.asarray(deviations.mT @ deviations)


def _relative_to_cell(weight: FloatArray, cell: IntArray) -> FloatArray:
    return ratio(weight * np.bincount(cell)[cell], np.bincount(cell, weight)[cell], otherwise=1)


def stratify(
    visit: IntArray,
    plot: IntArray,
    year: IntArray,
    stratum: IntArray,
    strata: Strata,
    fewest: int,
    weight: FloatArray | None = None,
) -> tuple[Design, int]:
    """The design of these visits, and how many strata had under `fewest` plots and were merged."""
    counts = np.bincount(stratum, minlength=len(strata.acres))
    cell_of, unit_of = collapse(counts, strata.unit, fewest)
    order = np.argsort(cell_of[stratum], kind="stable")
    cell = cell_of[stratum][order]
    plots, acres = (np.bincount(cell_of, each).astype(float) for each in (counts, strata.acres))
    spread = np.sqrt(
        _planned_variance_weights(plots, acres)
        if strata.planned
        else variance_weights(plots, acres, unit_of)
    )
    relative = 1 if weight is None else _relative_to_cell(weight[order], cell)
    design = Design(
        visit[order],
        plot[order],
        year[order],
        cell,
        (acres / plots)[cell] * relative,
        spread[cell] * relative,
        strata.factors[stratum[order]],
    )
    return design, int((counts < fewest).sum())


def variance_weights(plots: FloatArray, acres: FloatArray, unit: IntArray) -> FloatArray:
    """The post-stratified variance: what each cell's sum of squared deviations adds to it.

    In a unit of area A with n plots, the variance is A² Σ (W / n + (1 − W) / n²) s², over
    cells with share W of the area and sample variance s².
    """
    n, area = np.bincount(unit, plots)[unit], np.bincount(unit, acres)[unit]
    share = ratio(acres, area)
    return np.asarray(area**2 * (share / n + (1 - share) / n**2) / np.maximum(plots - 1, 1))


def _planned_variance_weights(plots: FloatArray, acres: FloatArray) -> FloatArray:
    """As `variance_weights`, for a stratified sample: Σ (A W)² s² / (the cell's plots)."""
    return np.asarray(acres**2 / plots / np.maximum(plots - 1, 1))


def collapse(counts: IntArray, unit: IntArray, fewest: int) -> tuple[IntArray, IntArray]:
    """Each stratum's cell and each cell's unit, keeping every plot and every acre.

    The thinnest stratum joins the smaller of its neighbours in its unit, until none is too
    thin. A unit that is too thin as a whole first joins a neighbouring unit in the same way.
    """
    unit = np.searchsorted(np.flatnonzero(np.bincount(unit)), unit)
    if counts.min() >= fewest:
        return np.arange(len(counts)), unit
    unit = _merge(np.bincount(unit, counts).astype(int).tolist(), fewest)[unit]
    cells = np.zeros(len(counts), np.int64)
    units: list[int] = []
    for number in range(unit.max() + 1):
        merged = _merge(counts[unit == number].tolist(), fewest)
        cells[unit == number] = len(units) + merged
        units += [number] * (merged.max() + 1)
    return cells, np.array(units)


def _merge(counts: list[int], fewest: int) -> IntArray:
    """Each entry's new number, once neighbours are merged until all count at least `fewest`."""
    lengths = [1] * len(counts)
    while len(counts) > 1 and min(counts) < fewest:
        thin = counts.index(min(counts))
        neighbours = [i for i in (thin - 1, thin + 1) if 0 <= i < len(counts)]
        left = min(thin, min(neighbours, key=counts.__getitem__))
        for sizes in (counts, lengths):
            sizes[left : left + 2] = [sizes[left] + sizes[left + 1]]
    return np.repeat(np.arange(len(lengths)), lengths)


def weighted_sum(designs: Sequence[Design], weights: Sequence[float] | FloatArray) -> Design:
    """The design of Σ weight × estimate: a moving average of panels, or a region of states."""
    joined = {f.name: np.concatenate([getattr(d, f.name) for d in designs]) for f in fields(Design)}
    sizes = [len(design.visit) for design in designs]
    joined["cell"] += np.repeat(np.cumsum([0, *(d.cell[-1] + 1 for d in designs[:-1])]), sizes)
    for name in ("expansion", "spread"):
        joined[name] *= np.repeat(weights, sizes)
    return Design(**joined)
