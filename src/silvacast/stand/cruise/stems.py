"""What each of a stand's stems holds at any diameter, by its species' equations.

That is its logs, board feet, wood and weight. A stem keeps its place beside the stand's height
curves, so it was shorter when it was thinner.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray, interpolate_rows, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.core.units import BASAL_AREA
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import TableOptions
from silvacast.trees import heights, log_rules
from silvacast.trees.heights import HeightCurve, fit_heights
from silvacast.trees.national_equations import (
    ANY_TREE,
    BREAST_HEIGHT,
    PULPWOOD_TOP,
    SMALLEST_POLE,
    STUMP,
    Equations,
)
from silvacast.trees.species import Species

SIZES = np.geomspace(0.05, 500, 97)  # inches, at which the equations are worked out for scaling
SHARES = np.linspace(0, 1, 401)  # of a tree's height
# Standard deviations of the logarithm of all heights together. Both are assumed.
CRUISERS_BIAS, GUESSED_HEIGHTS = 0.05, 0.15
UNKNOWN_SPECIES_CURE = "Give its FIA code or name, as in `species_code {}=red maple`."


@dataclass(frozen=True)
class Taper:
    """How some trees narrow from the ground to the tip."""

    feet: FloatArray  # (draw, tree): total height
    whole: FloatArray  # (draw, tree): cubic feet in the whole stem
    species: IntArray  # (tree,)
    density: FloatArray  # (species, share of the height): how much of the wood lies there

    def inches_at(self, height: FloatArray | float) -> FloatArray:
        """The diameter under bark, so many feet above the ground."""
        place = np.minimum(height / self.feet, 1) * (len(SHARES) - 1)
        square_feet = self.whole / self.feet * interpolate_rows(self.density, self.species, place)
        return np.sqrt(np.maximum(square_feet, 0) / BASAL_AREA["in"])


@dataclass(frozen=True)
class Wood:
    """The wood of (draw, tree) trees: cubic feet under bark from the stump, and pounds."""

    to_pulpwood_top: FloatArray
    in_logs: FloatArray
    green_density: FloatArray  # with the bark
    dry_weight: FloatArray  # of all above the ground


@dataclass(frozen=True)
class Stems:
    """Measures trees of any size that come from the stand's stems.

    `inches` and the measures are (draw, tree). `stem` is (tree,): the stem that each came from.
    """

    stand: Stand
    options: TableOptions

    @cached_property
    def equations(self) -> list[Equations]:
        return StandSpecies(self.stand, self.options).equations()

    @cached_property
    def has_total_heights(self) -> bool:
        return bool((self.stand.height > BREAST_HEIGHT).any())

    @cached_property
    def is_weighable(self) -> bool:
        """Whether the national equations are worth reporting: they need heights and species."""
        return self.has_total_heights and any(StandSpecies(self.stand, self.options).known)

    @property
    def is_sawtimber(self) -> BoolArray:
        return self._inches >= self.stand.smallest_sawtimber - 1e-6

    @cached_property
    def has_logs(self) -> bool:
        return bool(self.options.logs or (self.stand.logs > 0).any() or self.from_total.any())

    @cached_property
    def from_total(self) -> BoolArray:
        """The stems whose logs are worked out from their total height."""
        return self.is_sawtimber & np.isnan(self.stand.logs) & (self.stand.height > BREAST_HEIGHT)

    def logs(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        """Each tree's 16-foot logs: no more than the tables have, or the tallest tree measured."""
        if self.options.logs or not self.has_logs:
            return np.full(inches.shape, self.options.logs or 1.0)
        curve = self._log_curve
        logs = curve.multiples[stem] * curve.usual(inches, self._species[stem])
        return np.clip(logs, log_rules.LOGS[0], self._most_logs)

    def taller(self, inches: FloatArray, stem: IntArray, normals: FloatArray) -> FloatArray:
        """The true heights over those that are used, for (3, draw, 1) `normals`."""
        if self.options.logs:
            return np.asarray(np.exp(GUESSED_HEIGHTS * normals[0]))
        error = CRUISERS_BIAS * normals[0]
        if self.has_logs or self.has_total_heights:
            curve = self._log_curve if self.has_logs and not self.is_by_log else self._height_curve
            error = error + curve.error(inches, stem, normals[1:])
        return np.asarray(np.exp(error))

    def board_feet(
        self, rule: str, inches: FloatArray, stem: IntArray, taller: FloatArray | float
    ) -> FloatArray:
        logs, form_class = self.logs(inches, stem) * taller, self.stand.form_class[stem]
        return log_rules.board_feet(rule, inches, logs, form_class)

    @cached_property
    def is_by_log(self) -> bool:
        """Whether each log is scaled by the stem's taper, which needs total heights."""
        return bool(self.stand.log_records) and self.has_total_heights and not self.options.logs

    def taper(self, inches: FloatArray, stem: IntArray) -> Taper:
        whole = self._measures_at(inches, stem)[0]
        return Taper(self._feet(inches, stem), whole, self._species[stem], self._wood_density)

    def wood_up_to(self, height: FloatArray, inches: FloatArray, stem: IntArray) -> FloatArray:
        """The cubic feet from the stump up to `height`."""
        taper = self.taper(inches, stem)
        below_height = self._wood_below(np.minimum(height / taper.feet, 1), taper.species)
        below_stump = self._wood_below(np.minimum(STUMP / taper.feet, 1), taper.species)
        return np.asarray(taper.whole * (below_height - below_stump))

    def wood(self, inches: FloatArray, stem: IntArray, taller: FloatArray | float) -> Wood:
        species = self._species[stem]
        whole, top, density, dry_weight = self._measures_at(inches, stem)
        whole, dry_weight = whole * taller, dry_weight * taller
        feet = self._feet(inches, stem)
        stump = self._wood_below(STUMP / feet, species)
        sawlog_top = (STUMP + log_rules.LOG_WITH_TRIM * self.logs(inches, stem)) / feet
        above_stump = [
            whole * np.maximum(self._wood_below(share, species) - stump, 0)
            for share in (top, np.minimum(sawlog_top, top))
        ]
        is_pole = inches >= SMALLEST_POLE - 1e-6
        return Wood(above_stump[0] * is_pole, above_stump[1] * is_pole, density, dry_weight)

    @cached_property
    def _most_logs(self) -> float:
        curve = self._log_curve
        measured = curve.multiples * curve.usual(self._inches, self._species)
        return float(measured[~np.isnan(curve.measured_size)].max(initial=log_rules.TABLED_LOGS))

    @property
    def _species(self) -> IntArray:
        return self.stand.species

    @cached_property
    def _inches(self) -> FloatArray:
        return self.stand.dbh * self.stand.units.inches

    def _by_species(self, chosen: BoolArray) -> Iterator[tuple[Equations, BoolArray]]:
        """Each species' equations, and which of the `chosen` stems are of that species."""
        for number in np.unique(self._species[chosen]):
            yield self.equations[number], chosen & (self._species == number)

    def _sawlog_length(
        self, equations: Equations, inches: FloatArray, feet: FloatArray
    ) -> FloatArray:
        stated = (self.options.top_diameter or 0) * self.stand.units.inches
        top = stated or log_rules.usual_top(inches, equations.is_softwood)
        return equations.height_to(top, inches, feet) - STUMP

    @cached_property
    def _log_curve(self) -> HeightCurve:
        """The curve of logs on diameter. If none were counted, all come from the height curve."""
        logs, chosen = self.stand.logs.copy(), self.from_total
        if not (logs > 0).any():
            chosen = self.is_sawtimber & np.isnan(logs)
        for equations, of_species in self._by_species(chosen):
            inches = self._inches[of_species]
            length = self._sawlog_length(
                equations, inches, self._feet(inches, np.flatnonzero(of_species))
            )
            logs[of_species] = log_rules.logs_in(length)
        return fit_heights(heights.LOGS, self._inches, logs, self._species)

    @cached_property
    def _height_curve(self) -> HeightCurve:
        feet = self.stand.height if self.has_total_heights else self._heights_from_logs()
        return fit_heights(heights.TOTAL_HEIGHT, self._inches, feet - BREAST_HEIGHT, self._species)

    def _heights_from_logs(self) -> FloatArray:
        """Total heights at which stems taper to their tops. Counting drops a quarter log."""
        logs = self.logs(self._inches, np.arange(len(self._inches)))
        length = (logs + 0.25) * log_rules.LOG_WITH_TRIM
        sawn = self.is_sawtimber & (self.stand.logs != 0)
        sawn = sawn if sawn.any() else ~sawn
        feet = np.where(sawn, 2 * length, np.nan)
        for equations, of_species in self._by_species(sawn):
            for _ in range(3):
                tapered_length = self._sawlog_length(
                    equations, self._inches[of_species], feet[of_species]
                )
                # Just above the top's size, a taper gives next to no length at any height.
                feet[of_species] = length[of_species] / np.maximum(
                    tapered_length / feet[of_species], 1 / 3
                )
        return feet

    def _feet(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        """Each tree's total height."""
        curve = self._height_curve
        return BREAST_HEIGHT + curve.multiples[stem] * curve.usual(inches, self._species[stem])

    def _measures_at(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        """(measure, draw, tree): by the equations at today's size, and scaled at any other."""
        today = bool((inches == self._inches[stem]).all())
        return self._measures_today[:, None, stem] if today else self._scaled(inches, stem)

    @cached_property
    def _measures_today(self) -> FloatArray:
        """(measure, stem), as `_measures` gives them."""
        stems = np.arange(len(self._inches))
        feet, measures = self._feet(self._inches, stems), np.zeros((4, len(stems)))
        for equations, of_species in self._by_species(stems >= 0):
            measures[:, of_species] = _measures(
                equations, self._inches[of_species], feet[of_species]
            )
        return measures

    @cached_property
    def _measures_on_curve(self) -> FloatArray:
        """(measure, species, size), along the stand's height curve."""
        rows = [
            _measures(equations, SIZES, BREAST_HEIGHT + self._height_curve.usual(SIZES, number))
            for number, equations in enumerate(self.equations)
        ]
        return np.stack(rows, axis=1)

    def _scaled(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        return np.asarray(
            self._along_curve(inches, self._species[stem]) * self._multiples[:, None, stem]
        )

    @cached_property
    def _multiples(self) -> FloatArray:
        """(measure, stem): each stem's measures as multiples of those on the height curve."""
        return ratio(self._measures_today, self._along_curve(self._inches, self._species))

    def _along_curve(self, inches: FloatArray, species: IntArray) -> FloatArray:
        """(measure, ..., tree): the measures of trees whose heights lie on the curve."""
        place = np.log(np.maximum(inches, SIZES[0]) / SIZES[0]) / np.log(SIZES[1] / SIZES[0])
        logs = np.log(self._measures_on_curve + 1e-12)
        return np.exp([interpolate_rows(each, species, place) for each in logs])

    @cached_property
    def _cumulative_wood(self) -> FloatArray:
        return np.array([equations.wood_below(SHARES) for equations in self.equations])

    @cached_property
    def _wood_density(self) -> FloatArray:
        """(species, share of the height): how much of the wood lies there."""
        return np.asarray(np.gradient(self._cumulative_wood, SHARES, axis=1))

    def _wood_below(self, share: FloatArray, species: IntArray) -> FloatArray:
        return interpolate_rows(self._cumulative_wood, species, share * (len(SHARES) - 1))


def _measures(equations: Equations, inches: FloatArray, feet: FloatArray) -> FloatArray:
    """(measure, tree): wood, the pulpwood top's share of height, green density, dry weight."""
    covered = 0.0 if equations.is_woodland else 1.0  # the share that the equations cover
    top = equations.height_to(PULPWOOD_TOP, np.maximum(inches, SMALLEST_POLE), feet) / feet
    return np.array(
        [
            covered * equations.wood(inches, feet),
            top,
            equations.green_density(inches, feet),
            covered * equations.dry_weight(inches, feet),
        ]
    )


@dataclass(frozen=True)
class StandSpecies:
    """The stand's species, in the order of their numbers, and their national equations."""

    stand: Stand
    options: TableOptions

    @property
    def known(self) -> list[Species | None]:
        """FIA's species for each. An unknown one is None, and is taken for a hardwood."""
        return [self.stand.region.species.get(name) for name in self.stand.species_names]

    def equations(self) -> list[Equations]:
        division = self.stand.region.ecodivision or ""
        return [
            Equations(each.code if each else ANY_TREE, division, self.options.planted)
            for each in self.known
        ]

    def report(self, log: Log, valued: bool) -> None:
        """Says what the weights rest on. It is graver where the stand is `valued` by them."""
        stand, names = self.stand, self.stand.species_names
        if not stand.has_species:
            log.warn("There is no species column, so weights are those of mixed hardwoods.")
        elif unknown := [n for n, each in enumerate(self.known) if not each]:
            log.warn(
                f"Species {self._with_share(unknown)} is unknown, and has the cubic volume and "
                f"weight of mixed hardwoods. {UNKNOWN_SPECIES_CURE.format(names[unknown[0]])}"
            )
        if woodland := [n for n, each in enumerate(self.equations()) if each.is_woodland]:
            log.warn(
                f"Species {self._with_share(woodland)} is a woodland tree, which the national "
                "equations do not cover. It is left out of cubic volume, weight and carbon."
            )
        if not stand.region.ecodivision:
            (log.warn if valued else log.note)(
                "Cubic volume and weight are by FIA's nationwide equations. The regional ones "
                "often differ by 5%: give `ecodivision`."
            )

    def _with_share(self, numbers: list[int]) -> str:
        stand = self.stand
        share = np.average(np.isin(stand.species, numbers), weights=stand.trees * stand.dbh**2)
        names = listing(f"'{stand.species_names[number]}'" for number in numbers)
        return f"{names} ({share:.0%} of the basal area)"
