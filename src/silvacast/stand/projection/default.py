"""The default method: moves each tree through the growth curve, instead of inverting a matrix.

Counts cannot go negative, and trees are conserved. See "Stand: The default" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.tally import Tally, add_up, add_up_draws, aligned
from silvacast.stand.projection.growth_curves import Curve, Growth
from silvacast.stand.projection.projector import Projector

DRAWS = 600
POINTS_IN_A_CLASS, RANKS = 20, 25
MOST_TREES_A_ROW = 300
TREES_AT_ONCE = 500_000
LEAST_SURVIVAL = 1e-6


class TreeProjector(Projector):
    def unharmed(self, unaffected: Growth, survival: float) -> tuple[Tally, Tally]:
        def move(trees: Trees) -> list[TreeState]:
            """Each tree unharmed, and as it is. It keeps its rank, so equal growth is no loss."""
            end = trees.grown_until(unaffected.ending, self._past_dbh(trees))
            survivors = trees.weight / self.survival * survival
            return [TreeState(end, survivors), TreeState(trees.dbh, trees.weight)]

        expected, now = self._project(move, self._not_ingrowth)
        if (dead := self.stand.mortality) is not None:
            spared = self._moved(dead[None] * survival, unaffected.by_class)[0]
            expected = self._with_trees(expected, spared)
        ingrowth = self.stand.ingrowth
        return self._with_trees(expected, ingrowth), self._with_trees(now, ingrowth)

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
        """The tallies of the states that `move` gives, for the `kept` share of each stem."""
        return _tallies(
            self.stand if kept is None else self.stand.share(kept),
            self.merchandiser,
            move,
            self.options.level,
            self.options.seed if self.drawn else None,
            self.taller,
        )


# The trees that the default method moves, and their sums.
#
# The estimate is an average over a fixed lattice. Draws vary the curve, each tree's own growth,
# deaths and the plots.


@dataclass(frozen=True)
class Trees:
    """A batch of trees, in arrays that broadcast to (draw, tree).

    `rank` is a tree's standard normal score for growth. `rng` is None on the estimate's lattice.
    """

    stand: Stand
    stem: IntArray
    dbh: FloatArray
    weight: FloatArray
    rank: FloatArray
    rng: np.random.Generator | None
    input_errors: FloatArray  # (4, draw, 1) standard normal: one for mortality, three for heights

    def growth(self, curve: Curve, dbh: FloatArray) -> FloatArray:
        return curve.rate(self.rng, len(self.rank))(dbh, self.stand.species[self.stem], self.rank)

    def grown_until(self, ending: Curve, start: FloatArray) -> FloatArray:
        """The diameter from which `ending` would lead back to `start`, for a tree of this rank."""
        rate, end = ending.rate(self.rng, len(self.rank)), start
        for _ in range(12):
            end = start + rate(end, self.stand.species[self.stem], self.rank)
        return end

    def survival(self, stated: float, times: float) -> FloatArray:
        """The (draw, 1) survival. In 95% of draws, deaths are within `times` the stated rate."""
        return np.asarray(
            np.maximum(stated**times ** (self.input_errors[0] / 1.96), LEAST_SURVIVAL)
        )

    def before_deaths(self, survival: FloatArray) -> FloatArray:
        """The weights at the period's start, with the trees that have died since."""
        odds = 1 / survival - 1
        dead = self.rng.poisson(odds, self.rank.shape) if self.rng else odds
        return self.weight * (1 + dead)

    def after_deaths(self, survival: FloatArray) -> FloatArray:
        """The weights of the trees that live through the period."""
        living = self.rng.random(self.rank.shape) < survival if self.rng else survival
        return self.weight * living


class TreeState(NamedTuple):
    """The trees at some time, in arrays that broadcast to (draw, tree)."""

    dbh: FloatArray
    weight: FloatArray


Move = Callable[[Trees], list[TreeState]]
"""From the trees of today to one or more other states of them."""


def _tallies(
    stand: Stand,
    merchandiser: Merchandiser,
    move: Move,
    level: float,
    seed: int | None,
    taller: float,
) -> list[Tally]:
    """One tally for each state that `move` gives. Without a seed there are no draws."""

    def states(
        trees: Trees,
    ) -> Iterator[tuple[Merchandiser, FloatArray, IntArray, FloatArray, FloatArray | float]]:
        for dbh, weight in move(trees):
            dbh = np.atleast_2d(np.maximum(dbh, 0))
            inches, stems = dbh * stand.units.inches, merchandiser.stems
            heights = (
                stems.taller(inches, trees.stem, trees.input_errors[1:]) if trees.rng else taller
            )
            yield merchandiser, dbh, trees.stem, weight, heights

    parts = ([add_up(*state) for state in states(trees)] for trees in _lattice(stand))
    estimates = [np.sum(aligned(each, 1), axis=0) for each in zip(*parts, strict=True)]
    if seed is None:
        return [Tally.certain(cells) for cells in estimates]
    batches = _draws(stand, level, np.random.default_rng(seed))
    drawn = ([add_up_draws(*state) for state in states(trees)] for trees in batches)
    return [_joined(*each) for each in zip(estimates, zip(*drawn, strict=True), strict=True)]


def _joined(cells: FloatArray, batches: Sequence[tuple[FloatArray, FloatArray]]) -> Tally:
    """One tally, from the estimate's cells and each batch of draws' trees and sums."""
    trees, sums = zip(*batches, strict=True)
    counts = np.concatenate(aligned([*trees, cells[None, ..., 0]], 2)[:-1])
    return Tally(aligned([cells, counts[0]], 1)[0], counts, np.concatenate(sums))


def _lattice(stand: Stand) -> Iterator[Trees]:
    """Batches of the estimate's trees, with a row for each of the evenly spaced growth ranks."""
    points = 1 if stand.exact else POINTS_IN_A_CLASS
    stem = np.repeat(np.arange(len(stand.dbh)), points)
    shares = (np.arange(RANKS)[:, None] + 0.5) / RANKS
    ranks = ndtri(shares) / ndtri(shares).std()
    # Each rank takes its own points within the class, shuffled so that the two are unrelated.
    position = (np.arange(len(stem)) % points + shares[np.arange(RANKS) * 7 % RANKS]) / points
    for rows in np.array_split(np.arange(RANKS), min(1 + position.size // TREES_AT_ONCE, RANKS)):
        weight = stand.trees[stem] / points / RANKS
        yield Trees(
            stand,
            stem,
            _within_class(stand, stem, position[rows]),
            weight,
            np.broadcast_to(ranks[rows], (len(rows), len(stem))),
            None,
            np.zeros((4, 1, 1)),
        )


def _draws(stand: Stand, level: float, rng: np.random.Generator) -> Iterator[Trees]:
    """Batches of drawn trees. A stand table's each vary alone, as if it were a full count."""
    if stand.exact:
        copies = np.ones(len(stand.dbh), int)
    else:
        copies = np.clip(np.ceil(stand.trees), 1, MOST_TREES_A_ROW).astype(int)
    stem = np.repeat(np.arange(len(copies)), copies)
    moves, inputs = rng.spawn(2)  # apart, so that a seed gives the same trees whatever is done
    input_errors = inputs.standard_normal((4, DRAWS, 1))
    batches = min(1 + DRAWS * len(stem) // TREES_AT_ONCE, DRAWS)
    for rows in np.array_split(np.arange(DRAWS), batches):
        shape = len(rows), len(stem)
        weight = (_resampled(stand, len(rows), level, rng) / copies)[:, stem]
        yield Trees(
            stand,
            stem,
            _within_class(stand, stem, rng.random(shape)),
            weight,
            rng.standard_normal(shape),
            moves,
            input_errors[:, rows],
        )


def _resampled(stand: Stand, draws: int, level: float, rng: np.random.Generator) -> FloatArray:
    """(draw, stem): the trees that other samples of plots would give."""
    if stand.plots.shape[0] == 1:
        return stand.trees[None]
    basal_areas = stand.plots @ stand.dbh**2
    return np.asarray(stand.strata.resampled(basal_areas, draws, level, rng) @ stand.plots)


def _within_class(stand: Stand, stem: IntArray, position: FloatArray) -> FloatArray:
    """The (draw, tree) diameters at each `position`, from 0 to 1, within a stem's class.

    A class is spread over its width along a monotone cumulative curve of the table.
    """
    if stand.exact:
        return np.broadcast_to(stand.dbh[stem], position.shape)
    counts = np.maximum(stand.counts[1:], 1e-9 * stand.counts.max() or 1)
    edges = np.arange(len(counts) + 1)
    fine = np.linspace(0, 1, 33)[:-1] + edges[:-1, None]
    cumulative = np.r_[0, np.cumsum(counts)]
    share = (PchipInterpolator(edges, cumulative)(fine) - cumulative[:-1, None]) / counts[:, None]
    even = np.linspace(0, 1, 65)
    table = np.array([np.interp(even, np.r_[row, 1], np.linspace(0, 1, 33)) for row in share])
    number, step = stand.classes.of(stand.dbh)[stem] - 1, (position * 64).astype(int)
    below, above = table[number, step], table[number, step + 1]
    within = np.clip(below + (above - below) * (position * 64 - step), 1e-5, 1 - 1e-5)
    return np.asarray(stand.dbh[stem] + stand.classes.width * (within - 0.5))
