"""What each of a stand's stems holds at any diameter: logs, board feet, wood and weight.

A stem keeps its place beside the stand's height curves, so it was shorter when it was thinner.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray, interpolate_rows, ratio
from silvacast.stand.cruise.species import StandSpecies
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import TableOptions
from silvacast.trees import heights, log_rules
from silvacast.trees.heights import HeightCurve, fit_heights
from silvacast.trees.national_equations import (
    BREAST_HEIGHT,
    PULPWOOD_TOP,
    SMALLEST_POLE,
    STUMP,
    Equations,
)

SIZES = np.geomspace(0.05, 500, 97)  # inches, at which the equations are worked out for scaling
SHARES = np.linspace(0, 1, 401)  # of a tree's height


@dataclass(frozen=True)
class Wood:
    """Of single trees. Volumes are cubic feet under bark, from the stump, and weights pounds."""

    to_pulpwood_top: FloatArray
    in_logs: FloatArray
    green_density: FloatArray  # with the bark
    dry_weight: FloatArray  # of all above the ground


@dataclass(frozen=True)
class Stems:
    """`inches` arguments are (draw, tree), and `stem` says which stem each tree came from."""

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
    def is_all_small(self) -> bool:
        return not self.is_sawtimber.any()

    @cached_property
    def has_logs(self) -> bool:
        return bool(self.options.logs or (self.stand.logs > 0).any() or self.from_total.any())

    @cached_property
    def from_total(self) -> BoolArray:
        """The stems whose logs are worked out from their total height."""
        return self.is_sawtimber & np.isnan(self.stand.logs) & (self.stand.height > BREAST_HEIGHT)

    def logs(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        if self.options.logs or not self.has_logs:
            return np.full(inches.shape, self.options.logs or 1.0)
        curve = self._log_curve
        return np.clip(curve.own[stem] * curve.usual(inches, self._species[stem]), *log_rules.LOGS)

    def board_feet(self, rule: str, inches: FloatArray, stem: IntArray) -> FloatArray:
        form_class = self.stand.form_class[stem]
        return log_rules.board_feet(rule, inches, self.logs(inches, stem), form_class)

    def wood(self, inches: FloatArray, stem: IntArray) -> Wood:
        """By the equations themselves at today's size, and in proportion to them at any other."""
        species = self._species[stem]
        today = bool((inches == self._inches[stem]).all())
        whole, top, density, dry_weight = (
            self._today[:, None, stem] if today else self._scaled(inches, stem)
        )
        feet = self._feet(inches, stem)
        stump = self._wood_below(STUMP / feet, species)
        sawlog_top = (STUMP + log_rules.LOG_WITH_TRIM * self.logs(inches, stem)) / feet
        above_stump = [
            whole * np.maximum(self._wood_below(share, species) - stump, 0)
            for share in (top, np.minimum(sawlog_top, top))
        ]
        is_pole = inches >= SMALLEST_POLE - 1e-6
        return Wood(above_stump[0] * is_pole, above_stump[1] * is_pole, density, dry_weight)

    @property
    def _species(self) -> IntArray:
        return self.stand.species

    @cached_property
    def _inches(self) -> FloatArray:
        return self.stand.dbh * self.stand.units.inches

    @property
    def is_sawtimber(self) -> BoolArray:
        return self._inches >= log_rules.SMALLEST_SAWTIMBER - 1e-6

    def _by_species(self, chosen: BoolArray) -> Iterator[tuple[Equations, BoolArray]]:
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
        """Unless some logs were counted, trees without a height go by the height curve."""
        logs, chosen = self.stand.logs.copy(), self.from_total
        if not (logs > 0).any():
            chosen = self.is_sawtimber & np.isnan(logs)
        for equations, own in self._by_species(chosen):
            inches = self._inches[own]
            length = self._sawlog_length(equations, inches, self._feet(inches, np.flatnonzero(own)))
            logs[own] = log_rules.logs_in(length)
        return fit_heights(heights.LOGS, self._inches, logs, self._species)

    @cached_property
    def _height_curve(self) -> HeightCurve:
        feet = self.stand.height if self.has_total_heights else self._heights_from_logs()
        return fit_heights(heights.TOTAL_HEIGHT, self._inches, feet - BREAST_HEIGHT, self._species)

    def _heights_from_logs(self) -> FloatArray:
        """Those at which the stems would taper to their tops. Counting drops a quarter log."""
        logs = self.logs(self._inches, np.arange(len(self._inches)))
        length = (logs + 0.25) * log_rules.LOG_WITH_TRIM
        sawn = self.is_sawtimber & (self.stand.logs != 0)
        sawn = sawn if sawn.any() else ~sawn
        feet = np.where(sawn, 2 * length, np.nan)
        for equations, own in self._by_species(sawn):
            for _ in range(3):
                found = self._sawlog_length(equations, self._inches[own], feet[own])
                # Just above the top's size, a taper gives next to no length at any height.
                feet[own] = length[own] / np.maximum(found / feet[own], 1 / 3)
        return feet

    def _feet(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        curve = self._height_curve
        return BREAST_HEIGHT + curve.own[stem] * curve.usual(inches, self._species[stem])

    @cached_property
    def _today(self) -> FloatArray:
        """(measure, stem), as `_measures` gives them."""
        stems = np.arange(len(self._inches))
        feet, found = self._feet(self._inches, stems), np.zeros((4, len(stems)))
        for equations, own in self._by_species(stems >= 0):
            found[:, own] = _measures(equations, self._inches[own], feet[own])
        return found

    @cached_property
    def _usual(self) -> FloatArray:
        """(measure, species, size), along the stand's height curve."""
        rows = [
            _measures(equations, SIZES, BREAST_HEIGHT + self._height_curve.usual(SIZES, number))
            for number, equations in enumerate(self.equations)
        ]
        return np.stack(rows, axis=1)

    def _scaled(self, inches: FloatArray, stem: IntArray) -> FloatArray:
        def usual(inches: FloatArray, species: IntArray) -> FloatArray:
            place = np.log(np.maximum(inches, SIZES[0]) / SIZES[0]) / np.log(SIZES[1] / SIZES[0])
            return np.exp(
                [interpolate_rows(each, species, place) for each in np.log(self._usual + 1e-12)]
            )

        own = ratio(self._today, usual(self._inches, self._species))
        return np.asarray(usual(inches, self._species[stem]) * own[:, None, stem])

    @cached_property
    def _cumulative_wood(self) -> FloatArray:
        return np.array([equations.wood_below(SHARES) for equations in self.equations])

    def _wood_below(self, share: FloatArray, species: IntArray) -> FloatArray:
        return interpolate_rows(self._cumulative_wood, species, share * (len(SHARES) - 1))


def _measures(equations: Equations, inches: FloatArray, feet: FloatArray) -> FloatArray:
    """The whole stem's wood, the pulpwood top as a share of height, green density, dry weight."""
    covered = not equations.is_woodland
    top = equations.height_to(PULPWOOD_TOP, np.maximum(inches, SMALLEST_POLE), feet) / feet
    return np.array(
        [
            covered * equations.wood(inches, feet),
            top,
            equations.green_density(inches, feet),
            covered * equations.dry_weight(inches, feet),
        ]
    )
