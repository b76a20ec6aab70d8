"""One stand, moved back or forward by the chosen method, with its deaths and ingrowth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from silvacast.errors import InputError, listing
from silvacast.record import FloatArray, Log
from silvacast.stand import matrix
from silvacast.stand.growth import Growth
from silvacast.stand.options import Options
from silvacast.stand.project import Move, Trees, project
from silvacast.stand.stand import Stand
from silvacast.stand.tally import Tally, add_up, aligned, cruised
from silvacast.stand.valuer import Valuer

States = list[tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Projector:
    """`survival` is the share of trees that live through the period. Without `drawn`, no draws."""

    valuer: Valuer
    growth: Growth
    survival: float
    options: Options
    log: Log
    drawn: bool = True

    @property
    def stand(self) -> Stand:
        return self.valuer.stand

    def forward(self) -> Tally:
        living = 1 - self._share("mortality")
        if self.options.method == "default":

            def move(trees: Trees) -> States:
                weight = trees.after_deaths(self.survival) * living[trees.stem]
                return [(trees.dbh + trees.growth(self.growth.starting, trees.dbh), weight)]

            (found,) = self._project(move)
        else:
            counts = self._by_species(self.stand.trees * living * self.survival)
            found = self._tally(self._moved(counts, self.growth.by_class))
        return self._plus(found, self.stand.by_class.get("ingrowth"))

    def back(self) -> tuple[Tally, Tally]:
        """The past, and its survivors projected forward again as a check."""
        old = 1 - self._share("ingrowth")
        if self.options.method == "default":

            def move(trees: Trees) -> States:
                past = trees.dbh - trees.growth(self.growth.ending, trees.dbh)
                return [(past, trees.before_deaths(self.survival))]

            def there_and_back(trees: Trees) -> States:
                past = move(trees)[0][0]
                # With the same place both ways, the check could hardly fail.
                rows, columns = np.indices(past.shape)
                unrelated = trees.place[(11 * rows + columns) % len(past), 0]
                again = past + replace(trees, place=unrelated).growth(self.growth.starting, past)
                return [(again, trees.weight)]

            (past,) = self._project(move, old)
            (again,) = replace(self, drawn=False)._project(there_and_back, old)
        else:
            present = self._by_species(self.stand.trees * old)
            ratios = self.ratios()
            solve = [
                matrix.invert(ratios, own[1:], nonnegative=self.options.method == "nonnegative")
                for own in present
            ]
            survivors = np.pad(solve, [(0, 0), (1, 0)])
            self._judge(ratios, survivors)
            past = self._tally(survivors / self.survival)
            again = self._tally(self._moved(survivors, np.r_[0, ratios] * self.stand.classes.width))
        by_class = self.stand.by_class
        return self._plus(past, by_class.get("mortality")), self._plus(
            again, by_class.get("ingrowth")
        )

    def damage(self, unaffected: Growth, survival: float) -> tuple[Tally, Tally, Tally]:
        """The past, what would stand had it grown as the unaffected stand did, and what stands."""
        old = 1 - self._share("ingrowth")
        if self.options.method != "default":
            past = self.back()[0]
            expected = self._tally(
                self._moved(past.estimate[..., 0] * survival, unaffected.by_class)
            )
            now = self._tally(self._by_species(self.stand.trees))
            return past, self._plus(expected, self.stand.by_class.get("ingrowth")), now

        def move(trees: Trees) -> States:
            """A tree keeps its place among its like, so equal growth shows no damage."""
            past = trees.dbh - trees.growth(self.growth.ending, trees.dbh)
            weight = trees.weight / self.survival
            end = trees.grown_until(unaffected.ending, past)
            return [(past, weight), (end, weight * survival), (trees.dbh, trees.weight)]

        past, expected, now = self._project(move, old)
        if (dead := self.stand.by_class.get("mortality")) is not None:
            past = self._plus(past, dead)
            expected = self._plus(
                expected, self._moved(dead[None] * survival, unaffected.by_class)[0]
            )
        young = self.stand.by_class.get("ingrowth")
        return past, self._plus(expected, young), self._plus(now, young)

    def standing(self) -> Tally:
        """Today's stand, on the same draws of the plots as `back`."""
        if self.options.method != "default":
            return Tally((now := cruised(self.valuer)).estimate, now.draws[:0])
        return self._project(lambda trees: [(trees.dbh, trees.weight)])[0]

    def ratios(self) -> FloatArray:
        """The movement ratios of the past classes: those with growth, whose trees could be here."""
        ratios = self.growth.by_class[1:] / self.stand.classes.width
        ratios = ratios[~np.isnan(ratios)]
        if self.growth.cores.height:
            ratios = ratios[
                : max(int((np.arange(len(ratios)) + np.floor(ratios) < len(ratios)).sum()), 1)
            ]
        present = self._by_species(self.stand.trees * (1 - self._share("ingrowth"))).sum(axis=0)
        return matrix.tune(ratios, present[1:]) if self.options.tune else ratios

    def _project(self, move: Move, kept: FloatArray | None = None) -> list[Tally]:
        """Of the `kept` share of each stem."""
        stand = (
            self.stand
            if kept is None
            else replace(self.stand, plots=csr_array(self.stand.plots * kept))
        )
        return project(
            stand, self.valuer, move, self.options.level, self.options.seed if self.drawn else None
        )

    def _share(self, name: str) -> FloatArray:
        """For each stem, the share of its class that a column of the stand table counts."""
        counts, given = self.stand.counts, self.stand.by_class.get(name, 0 * self.stand.counts)
        if len(over := np.flatnonzero(given > counts * (1 + 1e-9))):
            raise InputError(
                f"Class {self.stand.classes.midpoint(over)[0]:g} has more {name} than trees. "
                "Correct the table."
            )
        return (given / np.where(counts > 0, counts, 1))[self.stand.classes.of(self.stand.dbh)]

    def _by_species(self, trees: FloatArray) -> FloatArray:
        counts = np.zeros((len(self.stand.species_names), len(self.stand.counts)))
        np.add.at(counts, (self.stand.species, self.stand.classes.of(self.stand.dbh)), trees)
        return counts

    def _moved(self, counts: FloatArray, growth: FloatArray) -> FloatArray:
        """Classes beyond the last with growth grow as it does."""
        given = np.flatnonzero(~np.isnan(growth[1:])) + 1
        if np.abs(counts[:, given[-1] + 1 :]).sum():
            self.log.warn(
                "The largest classes have no growth of their own, and take that of the last that "
                "has."
            )
        ratios = (
            np.interp(np.arange(1, counts.shape[1]), given, growth[given])
            / self.stand.classes.width
        )
        return np.pad(counts[:, 1:] @ matrix.movement_matrix(ratios).T, [(0, 0), (1, 0)])

    def _tally(self, counts: FloatArray) -> Tally:
        """Of (species, class) counts. Each takes the height of its species' nearest stem."""
        stand = self.stand
        species, number = np.indices(counts.shape).reshape(2, -1)
        dbh = np.maximum(stand.classes.midpoint(number), 0)
        stem = np.zeros(len(dbh), np.int64)
        for own in range(len(counts)):
            stems = np.flatnonzero(stand.species == own)
            stem[species == own] = stems[
                np.abs(dbh[species == own, None] - stand.dbh[stems]).argmin(axis=1)
            ]
        found = add_up(
            self.valuer, np.where(counts.ravel() != 0, dbh, 0)[None], stem, counts.reshape(1, -1)
        )
        found = aligned([found, np.zeros((counts.shape[1], 1))])[0]
        return Tally(found[0], found[:0])

    def _plus(self, tally: Tally, counts: FloatArray | None) -> Tally:
        """Adds trees by class, in the stand's mix of species."""
        if counts is None:
            return tally
        mix = np.bincount(self.stand.species, self.stand.trees) / self.stand.trees.sum()
        estimate, draws, more = aligned(
            [tally.estimate, tally.draws, self._tally(np.outer(mix, counts)).estimate]
        )
        return Tally(estimate + more, draws + more)

    def _judge(self, ratios: FloatArray, survivors: FloatArray) -> None:
        whose = f" of {self.options.by} {self.stand.name}" if self.stand.name else ""
        if len(negative := np.flatnonzero((survivors < -1e-6).any(axis=0))):
            classes = listing(f"{dbh:g}" for dbh in self.stand.classes.midpoint(negative))
            self.log.warn(
                f"Least squares gives negative trees in class {classes}{whose}. Do not sign this "
                "table: use the default method."
            )
        if np.linalg.matrix_rank(matrix.movement_matrix(ratios)) < len(ratios):
            self.log.warn(f"Several past tables{whose} fit equally well. Use the default method.")
        now = self.stand.trees @ (1 - self._share("ingrowth"))
        if abs(survivors.sum() / max(now, 1e-9) - 1) > 0.02:
            self.log.warn(
                f"Least squares does not conserve trees: the past table{whose} has "
                f"{survivors.sum():,.0f} for today's {now:,.0f}."
            )
