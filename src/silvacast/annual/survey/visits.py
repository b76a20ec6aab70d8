"""When each plot was visited, and which visit came before which."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray

NEVER = 10**6  # as a year


@dataclass(frozen=True)
class Visits:
    """One entry for each visit of a sample.

    `previous` is the plot's last comparable visit, or -1, and `interval` the years since then.
    `lost_in` is the year in which a crew came back and could not sample the same land.
    A visit is not `usable` if it belongs to no panel, or to one that is left out.
    """

    year: IntArray
    previous: IntArray
    interval: FloatArray
    lost_in: IntArray
    usable: BoolArray

    def past_the_unusable(self) -> Visits:
        """Links each visit to the last one before it that is usable."""
        previous, interval = self.previous.copy(), self.interval.copy()
        while (passing := (previous >= 0) & ~self.usable[previous]).any():
            interval[passing] += self.interval[previous[passing]]
            previous[passing] = self.previous[previous[passing]]
        return replace(self, previous=np.where(self.usable, previous, -1), interval=interval)

    def first_visits(self) -> IntArray:
        """For each visit, the first of its run of comparable visits."""
        first = np.arange(len(self.year))
        while (linked := self.previous[first] >= 0).any():
            first[linked] = self.previous[first[linked]]
        return first
