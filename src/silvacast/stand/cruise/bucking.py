"""The logs of a cruise by log: as they were called, or bucked to a preferred length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.stand.cruise.stand import LogRecords
from silvacast.stand.cruise.stems import Stems, Taper
from silvacast.trees.national_equations import STUMP

TRIM, SHORTEST = 1, 8  # feet
FORM_HEIGHT, TOP_SHARE, SMALLEST_TOP = 17.3, 0.4, 5  # feet; of the diameter there; inches


class Log(NamedTuple):
    """One log of each tree, in arrays that broadcast to (draw, tree).

    `top` is in inches under bark, and `grade` is a place in `Bucker.grades`.
    """

    feet: FloatArray
    top: FloatArray
    grade: IntArray
    sound: FloatArray
    reaches: FloatArray  # feet above the ground


@dataclass(frozen=True)
class Bucker:
    """Cuts trees into logs. `inches` is (draw, tree), and `stem` is (tree,), as in `Stems`."""

    stems: Stems
    records: LogRecords

    @cached_property
    def is_called(self) -> bool:
        return bool(self.records.length.any())

    @cached_property
    def grades(self) -> list[str]:
        """The logs' grades. The first is empty, which leaves a log the grade of its tree."""
        return sorted({"", *map(str, self.records.grade[self.records.length > 0])})

    def logs(self, inches: FloatArray, stem: IntArray) -> Iterator[Log]:
        taper = self.stems.taper(inches, stem)
        return self._called(taper, stem) if self.is_called else self._bucked(taper, stem)

    def wood_in_logs(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        """The cubic feet up to the end of the last log."""
        end = STUMP + 0 * inches
        for log in self.logs(inches, stem):
            end = np.where(log.feet > 0, log.reaches, end)
        return self.stems.wood_up_to(end, inches, stem)

    @cached_property
    def _models(self) -> IntArray:
        """The stem whose logs each has: itself, or the nearest in size, of its species if any."""
        stand, called = self.stems.stand, self.records.length.any(axis=0)
        models = np.arange(len(stand.dbh))
        for species in np.unique(stand.species[~called]):
            of_species = stand.species == species
            donors = np.flatnonzero(
                called & of_species if (called & of_species).any() else called
            )  # by size
            place = np.interp(
                stand.dbh[of_species & ~called], stand.dbh[donors], np.arange(len(donors))
            )
            models[of_species & ~called] = donors[np.round(place).astype(int)]
        return models

    @cached_property
    def _heights(self) -> FloatArray:
        stand = self.stems.stand
        return self.stems.taper(stand.dbh * stand.units.inches, np.arange(len(stand.dbh))).feet

    def _called(self, taper: Taper, stem: IntArray) -> Iterator[Log]:
        """The logs as called. At any other size, they keep their shares of the tree's height."""
        records, model = self.records, self._models[stem]
        stretch = taper.feet / self._heights[model]
        above = (records.length + TRIM) * (records.length > 0) + records.gap
        tops = np.nan_to_num(records.stump, nan=STUMP) + above.cumsum(axis=0) - records.gap
        for n in np.flatnonzero(records.length.any(axis=1)):
            grade = np.searchsorted(
                self.grades, np.where(records.length[n] > 0, records.grade[n], "")
            )
            top = taper.inches_at(tops[n, model] * stretch)
            yield Log(
                records.length[n, model] * stretch,
                top,
                grade[model],
                1 - records.defect[n, model],
                tops[n, model] * stretch,
            )

    def _bucked(self, taper: Taper, stem: IntArray) -> Iterator[Log]:
        """Logs of the preferred length, from the butt. The last is what is left, in even feet."""
        records = self.records
        preferred = np.nan_to_num(records.preferred, nan=np.nanmedian(records.preferred))[stem]
        floor = np.where(np.isnan(records.shortest), SHORTEST, 2)
        shortest = np.fmax(records.shortest, floor)[stem]
        end = self._merchantable_height(taper)
        height = np.nan_to_num(records.stump, nan=STUMP)[stem]
        while True:
            feet = np.minimum(preferred, (end - height - TRIM) // 2 * 2)
            feet = feet * (feet >= np.minimum(shortest, preferred))
            if not feet.any():
                return
            height = np.where(feet > 0, height + feet + TRIM, end)
            yield Log(
                feet, taper.inches_at(height), np.zeros(len(stem), np.int64), np.ones(1), height
            )

    def _merchantable_height(self, taper: Taper) -> FloatArray:
        """The height at which each tree narrows to its top diameter, by bisection."""
        options, units = self.stems.options, self.stems.stand.units
        top = np.maximum(TOP_SHARE * taper.inches_at(FORM_HEIGHT), SMALLEST_TOP)
        if options.top_diameter:
            top = 0 * top + options.top_diameter * units.inches
        low, high = 0 * taper.feet, taper.feet
        for _ in range(12):
            middle = (low + high) / 2
            is_thicker = taper.inches_at(middle) >= top
            low, high = np.where(is_thicker, middle, low), np.where(is_thicker, high, middle)
        return low
