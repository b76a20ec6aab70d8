"""The default method: moves each tree through the growth curve, instead of inverting a matrix.

Counts cannot go negative, and trees are conserved. See "Stand: The default" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.stand.cruise.tally import Tally
from silvacast.stand.projection.growth_curves import Growth
from silvacast.stand.projection.projector import Projector
from silvacast.stand.projection.tree_draws import Move, Trees, TreeState, project


class TreeProjector(Projector):
    def unharmed(self, unaffected: Growth, survival: float) -> tuple[Tally, Tally]:
        def move(trees: Trees) -> list[TreeState]:
            """A tree keeps its rank among its like, so equal growth shows no damage."""
            end = trees.grown_until(unaffected.ending, self._past_dbh(trees))
            survivors = trees.weight / self.survival * survival
            return [TreeState(end, survivors), TreeState(trees.dbh, trees.weight)]

        expected, now = self._project(move, self._not_ingrowth)
        if (dead := self.stand.mortality) is not None:
            spared = self._moved(dead[None] * survival, unaffected.by_class)[0]
            expected = self._with_trees(expected, spared)
        return self._with_trees(expected, self.stand.ingrowth), self._with_trees(
            now, self.stand.ingrowth
        )

    def standing(self) -> Tally:
        return self._project(lambda trees: [TreeState(trees.dbh, trees.weight)])[0]

    def _grown(self, living: FloatArray) -> Tally:
        def move(trees: Trees) -> list[TreeState]:
            weight = trees.after_deaths(self._survival(trees)) * living[trees.stem]
            return [TreeState(trees.dbh + trees.growth(self.growth.starting, trees.dbh), weight)]

        return self._project(move)[0]

    def _past_and_check(self) -> tuple[Tally, Tally]:
        def back(trees: Trees) -> list[TreeState]:
            return [TreeState(self._past_dbh(trees), trees.before_deaths(self._survival(trees)))]

        def there_and_back(trees: Trees) -> list[TreeState]:
            past = self._past_dbh(trees)
            # With the same rank both ways, the check could hardly fail.
            rows, columns = np.indices(past.shape)
            unrelated = trees.rank[(11 * rows + columns) % len(past), 0]
            again = past + replace(trees, rank=unrelated).growth(self.growth.starting, past)
            return [TreeState(again, trees.weight)]

        (past,) = self._project(back, self._not_ingrowth)
        (again,) = replace(self, drawn=False)._project(there_and_back, self._not_ingrowth)
        return past, again

    def _survival(self, trees: Trees) -> FloatArray:
        return trees.survival(self.survival, self.options.mortality_error)

    def _past_dbh(self, trees: Trees) -> FloatArray:
        return trees.dbh - self.faster * trees.growth(self.growth.ending, trees.dbh)

    def _project(self, move: Move, kept: FloatArray | None = None) -> list[Tally]:
        """Of the `kept` share of each stem."""
        return project(
            self.stand if kept is None else self.stand.share(kept),
            self.merchandiser,
            move,
            self.options.level,
            self.options.seed if self.drawn else None,
            self.taller,
        )
