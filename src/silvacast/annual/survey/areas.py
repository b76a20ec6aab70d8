"""The plot visits of a population's small areas, and their sums into cohorts.

An area has too few plots to tell how they vary, so its own are joined by a few imagined ones, which
vary as those of all areas do. `values` have one entry for each visit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvacast.annual.survey.cohorts import BEFORE, NOW, Cohorts
from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, outer, ratio

IMAGINED_PLOTS = 8
IN_EACH_COHORT = 4  # imagined plots, which keep a plot or two from being their own mean
POWERS, USUAL_POWER, POWER_SD = np.linspace(0, 2, 41), 1.3, 0.3


@dataclass(frozen=True)
class AreaVisits:
    """One entry for each visit in each of `areas` areas. A plot on two owners' land is in both.

    `previous` is the entry of the plot's last visit, or -1. `weight` is the land that a visit
    stands for; a first visit without any tells of change only. Published estimates are entries too,
    and come with their `variance`.
    """

    areas: int
    area: IntArray
    year: IntArray
    previous: IntArray
    weight: FloatArray
    variance: FloatArray | None = None

    def only(self, kept: BoolArray) -> AreaVisits:
        """The `kept` visits, each linked to the last kept one before it."""
        none = np.zeros(len(kept))
        linked = Visits(self.year, self.previous, none, np.full(len(kept), NEVER), kept)
        previous = linked.past_the_unusable().previous[kept]
        return AreaVisits(
            self.areas,
            self.area[kept],
            self.year[kept],
            np.where(previous >= 0, np.cumsum(kept)[previous] - 1, -1),
            self.weight[kept],
            None if self.variance is None else self.variance[kept],
        )

    @cached_property
    def remeasured(self) -> BoolArray:
        return self.previous >= 0

    @cached_property
    def plot(self) -> IntArray:
        """Each visit's plot, counted from zero."""
        none = np.zeros(len(self.year))
        linked = Visits(self.year, self.previous, none, self.year, none == 0)
        return np.unique(linked.first_visits(), return_inverse=True)[1]

    @cached_property
    def worth(self) -> FloatArray:
        """Each visit's worth in plots.

        An area's first visits add up to Kish's effective number, and so do its later ones.
        """
        kind = 2 * self.area + self.remeasured
        sums, squares = (np.bincount(kind, self.weight**power) for power in (1, 2))
        return self.weight * ratio(sums, squares)[kind]

    @cached_property
    def plots(self) -> FloatArray:
        """The number of plots in each area."""
        return self.sums(np.where(self.remeasured, 0.0, 1.0))

    def plot_means(self, columns: FloatArray) -> FloatArray:
        """For each entry of the (entry, column) values, the mean over its plot's visits."""
        sums = np.column_stack([np.bincount(self.plot, column) for column in columns.T])
        return np.asarray(sums / np.bincount(self.plot)[:, None])[self.plot]

    def sums(self, values: FloatArray) -> FloatArray:
        """Each area's sum of the visits' `values`."""
        return np.asarray(np.bincount(self.area, values, self.areas), float)

    def means(self, values: FloatArray) -> FloatArray:
        """Each area's weighted mean, or zero if it has no plots."""
        return ratio(self.sums(self.worth * values), self.sums(self.worth))


def typical_values(visits: AreaVisits, values: FloatArray, signed: bool) -> FloatArray:
    """Each area's usual value. It is never zero: one whose plots had none may hold some."""
    if signed:
        return np.full(visits.areas, np.sqrt(np.mean(values**2)))
    overall = np.average(values, weights=visits.worth)
    return np.asarray(
        (visits.plots * np.maximum(visits.means(values), 0) + overall) / (visits.plots + 1)
    )


def usual_variances(visits: AreaVisits, values: FloatArray, sizes: FloatArray) -> FloatArray:
    """The variance among each area's plots by Taylor's law, c × size^power, fitted to all areas."""
    freedom = np.minimum(visits.plots - 1, 2 * visits.plots * visits.means(1.0 * (values != 0)))
    deviations = values - visits.means(values)[visits.area]
    variances = visits.means(deviations**2) * ratio(visits.plots, visits.plots - 1)
    known = (variances > 1e-8 * sizes**2) & (freedom > 0)
    if not known.any():
        return 1e-8 * sizes**2
    shapes = (sizes / sizes.mean()) ** POWERS[:, None]
    scales = np.average(variances[known] / shapes[:, known], axis=1, weights=freedom[known])
    # Variances of skewed values are far less sure than their degrees of freedom say, hence the 8.
    misfit = np.log(scales[:, None] * shapes[:, known]) @ freedom[known] / 8
    best = np.argmin(misfit + (POWERS - USUAL_POWER) ** 2 / (2 * POWER_SD**2))
    return np.asarray(scales[best] * shapes[best])


def area_cohorts(visits: AreaVisits, values: FloatArray, signed: bool) -> Cohorts:
    """One variable's cohorts, with each area as a group.

    Values less what covariates explain can be negative, though the variable is not `signed`.
    """
    used = np.flatnonzero(visits.worth > 0)
    pairs = np.column_stack([np.where(visits.remeasured[used], visits.previous[used], used), used])
    keys, cohort = np.unique(visits.year[pairs] @ [1, 10_000], return_inverse=True)
    years = np.column_stack([keys % 10_000, keys // 10_000])
    area, worth, pair_values = visits.area[used], visits.worth[used], values[pairs]
    by_cohort = _Cells(area, cohort, (visits.areas, len(years)), worth)
    present, sizes = 1.0 * (pair_values != 0), typical_values(visits, values, signed)
    # Otherwise a cohort of one plot that was cut or burnt would pass for a change in its area.
    index = ratio(
        by_cohort.sums(pair_values * worth[:, None]).sum(axis=0), (sizes @ by_cohort.plots)[:, None]
    )
    usual_means = sizes[:, None, None] * index
    deviations = by_cohort.deviations(pair_values, usual_means, IN_EACH_COHORT)
    seen = by_cohort.sums(present)
    usual = usual_variances(visits, values, sizes)

    # The imagined plots are a share of all the areas', scaled to each one's usual variance.
    first_visits = years[:, BEFORE] == years[:, NOW]
    real = by_cohort.freedom.sum(axis=0)
    share = IMAGINED_PLOTS * np.where(
        first_visits,
        *(ratio(np.ones(1), real[kind].sum()) for kind in (first_visits, ~first_visits)),
    )

    def joined(sums: FloatArray, power: int) -> FloatArray:
        scale = usual.reshape(-1, *[1] * (sums.ndim - 1)) ** power
        return np.asarray(sums + scale * (share * (sums / scale).sum(axis=0).T).T)

    listed, in_year = np.unique(years[:, NOW], return_inverse=True)
    by_year = _Cells(area, in_year[cohort], (visits.areas, len(listed)), worth)
    squares = by_year.sums(by_year.deviations(pair_values[:, [NOW]]) ** 2)[..., 0] / usual[:, None]
    # A plot that had nothing says little of how large one that has something may be.
    freedom = np.minimum(by_year.freedom, 2 * by_year.sums(present)[..., NOW])
    imagined = IMAGINED_PLOTS * np.bincount(in_year, share * real / IMAGINED_PLOTS)
    pooled = ratio(squares.sum(axis=0), by_year.freedom.sum(axis=0), otherwise=1)
    variances = ratio(
        freedom * ratio(squares, by_year.freedom) + imagined * pooled, freedom + imagined, 1
    )

    means = np.where(by_cohort.plots[..., None] > 0, by_cohort.means(pair_values), np.nan)
    means[:, first_visits, BEFORE] = np.nan
    change = deviations[:, NOW] - deviations[:, BEFORE]
    return Cohorts(
        state=np.zeros(len(years), np.int64),
        years=years,
        plots=by_cohort.plots,
        freedom=joined(by_cohort.plots**2 / (by_cohort.plots + IN_EACH_COHORT), 0),
        means=means[..., None],
        relative_size=np.ones((*means.shape, 1)),
        seen=joined(seen, 0)[..., None],
        variances=(usual[:, None] * variances)[:, in_year, None],
        smallest=np.full((*means.shape[:2], 1), np.abs(values[values != 0]).min()),
        change_fourths=joined(by_cohort.sums(change[:, None] ** 4), 2),
        products=joined(by_cohort.sums(outer(deviations)), 1)[:, :, :, None, :, None],
    )


class _Cells:
    """Sums (visit, ...) values into (area, kind, ...), where a kind is a cohort or a year."""

    def __init__(
        self, area: IntArray, kind: IntArray, shape: tuple[int, int], worth: FloatArray
    ) -> None:
        self.cell, self.shape, self.worth = area * shape[1] + kind, shape, worth[:, None]
        self.plots = self.sums(worth)
        self.freedom = np.maximum(self.sums(np.ones(len(worth))) - 1, 0)

    def sums(self, values: FloatArray) -> FloatArray:
        columns = values.reshape(len(values), -1).T
        sums = [np.bincount(self.cell, each, self.shape[0] * self.shape[1]) for each in columns]
        return np.array(sums, float).T.reshape(*self.shape, *values.shape[1:])

    def means(self, values: FloatArray) -> FloatArray:
        return ratio(self.sums(self.worth * values), self.plots[..., None])

    def deviations(
        self, values: FloatArray, usual: FloatArray | float = 0, worth: float = 0
    ) -> FloatArray:
        """Each visit's deviation from its cell's mean, in which `usual` counts as `worth` plots."""
        means = ratio(self.sums(self.worth * values) + worth * usual, self.plots[..., None] + worth)
        return np.asarray(
            (values - means.reshape(-1, values.shape[1])[self.cell]) * np.sqrt(self.worth)
        )
