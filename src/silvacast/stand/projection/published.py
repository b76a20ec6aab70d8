"""The method of Cao and McCarty (2006): class counts, moved by the movement matrix."""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import listing
from silvacast.stand.cruise.quantities import TREES
from silvacast.stand.cruise.tally import FIRST_CLASS, Tally, cruised
from silvacast.stand.projection.growth_curves import Growth
from silvacast.stand.projection.movement_matrix import invert, movement_matrix, tune
from silvacast.stand.projection.projector import Projector


class MatrixProjector(Projector):
    def movement_ratios(self) -> FloatArray:
        return self._past_ratios() if self.options.tune else super().movement_ratios()

    def unharmed(self, unaffected: Growth, survival: float) -> tuple[Tally, Tally]:
        past = self.back()[0].cells[..., TREES]
        expected = self._tally(self._moved(past * survival, unaffected.by_class))
        now = self._tally(self._by_species(self.stand.trees))
        return self._with_trees(expected, self.stand.ingrowth), now

    def standing(self) -> Tally:
        return Tally.certain(cruised(self.merchandiser).cells)

    def _grown(self, living: FloatArray) -> Tally:
        counts = self._by_species(self.stand.trees * living * self.survival)
        return self._tally(self._moved(counts, self.growth.by_class))

    def _past_and_check(self) -> tuple[Tally, Tally]:
        present = self._by_species(self.stand.trees * self._not_ingrowth)
        ratios = self._past_ratios()
        nonnegative = self.options.method == "nonnegative"
        solved = [
            invert(ratios, counts[FIRST_CLASS:], nonnegative=nonnegative) for counts in present
        ]
        survivors = np.pad(solved, [(0, 0), (FIRST_CLASS, 0)])
        self._warn_of_faults(ratios, survivors)
        again = self._moved(survivors, np.r_[0, ratios] * self.stand.classes.width)
        return self._tally(survivors / self.survival), self._tally(again)

    def _past_ratios(self) -> FloatArray:
        """The movement ratios of the past classes: those with growth, whose trees could be here."""
        ratios = super().movement_ratios()
        ratios = ratios[~np.isnan(ratios)]
        if self.growth.cores.height:
            ends_within = np.arange(len(ratios)) + np.floor(ratios) < len(ratios)
            ratios = ratios[: max(int(ends_within.sum()), 1)]
        present = self._by_species(self.stand.trees * self._not_ingrowth).sum(axis=0)
        return tune(ratios, present[FIRST_CLASS:]) if self.options.tune else ratios

    def _by_species(self, trees: FloatArray) -> FloatArray:
        """The (species, class) counts, from the trees of each stem."""
        counts = np.zeros((len(self.stand.species_names), len(self.stand.counts)))
        np.add.at(counts, (self.stand.species, self.stand.classes.of(self.stand.dbh)), trees)
        return counts

    def _warn_of_faults(self, ratios: FloatArray, survivors: FloatArray) -> None:
        if len(negative := np.flatnonzero((survivors < -1e-6).any(axis=0))):
            classes = listing(f"{dbh:g}" for dbh in self.stand.classes.midpoint(negative))
            self.log.warn(
                f"Least squares gives negative trees in class {classes}{self.whose}. Do not sign "
                "this table: use the default method."
            )
        if np.linalg.matrix_rank(movement_matrix(ratios)) < len(ratios):
            self.log.warn(
                f"Several past tables{self.whose} fit equally well. Use the default method."
            )
        now = self.stand.trees @ self._not_ingrowth
        if abs(survivors.sum() / max(now, 1e-9) - 1) > 0.02:
            self.log.warn(
                f"Least squares does not conserve trees: the past table{self.whose} has "
                f"{survivors.sum():,.0f} for today's {now:,.0f}."
            )
