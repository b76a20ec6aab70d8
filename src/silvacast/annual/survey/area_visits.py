"""The plot visits of a population's small areas, one by one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio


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
        """Each visit is linked to the last one before it that is kept."""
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
        """Counted from zero."""
        none = np.zeros(len(self.year))
        linked = Visits(self.year, self.previous, none, self.year, none == 0)
        return np.unique(linked.first_visits(), return_inverse=True)[1]

    @cached_property
    def worth(self) -> FloatArray:
        """In plots. An area's first visits add up to Kish's effective number, as do its later."""
        kind = 2 * self.area + self.remeasured
        sums, squares = (np.bincount(kind, self.weight**power) for power in (1, 2))
        return self.weight * ratio(sums, squares)[kind]

    @cached_property
    def plots(self) -> FloatArray:
        """The number in each area."""
        return self.sums(np.where(self.remeasured, 0.0, 1.0))

    def plot_means(self, columns: FloatArray) -> FloatArray:
        """For each entry of the (entry, column) values, the mean over its plot's visits."""
        sums = np.column_stack([np.bincount(self.plot, column) for column in columns.T])
        return np.asarray(sums / np.bincount(self.plot)[:, None])[self.plot]

    def sums(self, values: FloatArray) -> FloatArray:
        """By area."""
        return np.asarray(np.bincount(self.area, values, self.areas), float)

    def means(self, values: FloatArray) -> FloatArray:
        """By area, and zero for one without plots."""
        return ratio(self.sums(self.worth * values), self.sums(self.worth))
