"""What the methods of projection share: a stand, its growth, its deaths and its ingrowth."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvacast.core.arrays import FloatArray, ratio
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.tally import FIRST_CLASS, Tally, add_up, aligned
from silvacast.stand.options import ProjectionOptions
from silvacast.stand.projection.growth_curves import Growth
from silvacast.stand.projection.movement_matrix import movement_matrix


@dataclass(frozen=True)
class Projector(ABC):
    """Moves a stand through the period, which the share `survival` of its trees live through.

    Without `drawn`, its tallies have no draws.
    """

    merchandiser: Merchandiser
    growth: Growth
    survival: float
    options: ProjectionOptions
    log: Log
    drawn: bool = True
    # To see what an error in either would do to the default method's past:
    faster: float = 1  # times the cores' growth
    taller: float = 1  # times the cruise's heights

    @property
    def stand(self) -> Stand:
        return self.merchandiser.stand

    @property
    def whose(self) -> str:
        """The words that name the stand's group in a message, if it is one."""
        return f" of {self.options.by} {self.stand.name}" if self.stand.name else ""

    def forward(self) -> Tally:
        living = 1 - self._share_of_class(self.stand.mortality, "mortality")
        return self._with_trees(self._grown(living), self.stand.ingrowth)

    def back(self) -> tuple[Tally, Tally]:
        """The past, and its survivors projected forward again as a check."""
        past, again = self._past_and_check()
        stand = self.stand
        return self._with_trees(past, stand.mortality), self._with_trees(again, stand.ingrowth)

    def movement_ratios(self) -> FloatArray:
        """Growth over class width, for each class from the first up."""
        return self.growth.by_class[FIRST_CLASS:] / self.stand.classes.width

    @abstractmethod
    def unharmed(self, unaffected: Growth, survival: float) -> tuple[Tally, Tally]:
        """What would stand had it grown and survived as the unaffected stand, and what stands."""

    @abstractmethod
    def standing(self) -> Tally:
        """Today's stand, on the same draws of the plots as `back`."""

    @abstractmethod
    def _grown(self, living: FloatArray) -> Tally:
        """The `living` share of each stem, at the period's end."""

    @abstractmethod
    def _past_and_check(self) -> tuple[Tally, Tally]:
        """The tallies of `back`, before a stand table's deaths and ingrowth are added."""

    @cached_property
    def _not_ingrowth(self) -> FloatArray:
        """The share of each stem that was there at the period's start."""
        return 1 - self._share_of_class(self.stand.ingrowth, "ingrowth")

    def _share_of_class(self, trees: FloatArray | None, column: str) -> FloatArray:
        """For each stem, the share of its class that a column of the stand table counts."""
        counts = self.stand.counts
        trees = np.zeros_like(counts) if trees is None else trees
        if len(over := np.flatnonzero(trees > counts * (1 + 1e-9))):
            raise InputError(
                f"Class {self.stand.classes.midpoint(over)[0]:g} has more {column} than trees. "
                "Correct the table."
            )
        return ratio(trees, counts)[self.stand.classes.of(self.stand.dbh)]

    def _moved(self, counts: FloatArray, growth: FloatArray) -> FloatArray:
        """The (species, class) counts after each class's `growth`.

        Classes beyond the last with growth grow as it does.
        """
        given = np.flatnonzero(~np.isnan(growth[1:])) + 1
        if np.abs(counts[:, given[-1] + 1 :]).sum():
            self.log.warn(
                "The largest classes have no growth of their own, and take that of the last that "
                "has."
            )
        filled = np.interp(np.arange(1, counts.shape[1]), given, growth[given])
        ratios = filled / self.stand.classes.width
        return np.pad(counts[:, 1:] @ movement_matrix(ratios).T, [(0, 0), (1, 0)])

    def _tally(self, counts: FloatArray) -> Tally:
        """The tally of (species, class) counts, with heights from each species' nearest stem."""
        stand = self.stand
        species, number = np.indices(counts.shape).reshape(2, -1)
        dbh = np.maximum(stand.classes.midpoint(number), 0)
        stem = np.zeros(len(dbh), np.int64)
        for each in range(len(counts)):
            stems = np.flatnonzero(stand.species == each)
            distances = np.abs(dbh[species == each, None] - stand.dbh[stems])
            stem[species == each] = stems[distances.argmin(axis=1)]
        occupied_dbh = np.where(counts.ravel() != 0, dbh, 0)
        cells = add_up(self.merchandiser, occupied_dbh[None], stem, counts.reshape(1, -1))
        return Tally.certain(aligned([cells, counts], 1)[0])

    def _with_trees(self, tally: Tally, counts: FloatArray | None) -> Tally:
        """The tally with (class,) `counts` of trees added, in the stand's mix of species."""
        if counts is None:
            return tally
        mix = np.bincount(self.stand.species, self.stand.trees) / self.stand.trees.sum()
        return tally + Tally.certain(self._tally(np.outer(mix, counts)).cells, len(tally.sums))
