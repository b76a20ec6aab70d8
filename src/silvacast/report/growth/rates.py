"""What a growth report says first: how fast the trees grew, and what the covariates did to that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from silvacast.report.drawing import GREEN, TINY, WIDE, Picture, band, from_zero
from silvacast.report.page import Section, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SPECIES, MOST_FIGURES = 25, 6


@dataclass(frozen=True)
class Rates:
    """One group's tables."""

    rates: pl.DataFrame
    by_size: pl.DataFrame
    effects: pl.DataFrame
    units: str

    def sections(self) -> Iterator[Section]:
        text = [
            "The mean growth in diameter, from each tree's first visit to its last, with suspect "
            "values corrected. Trees with only one visit have none. A mean or a limit below zero "
            "is given as 0. The intervals treat these trees as a sample of a larger forest. In the "
            "figures, each point is a size class."
        ]
        table = Table(self.rates, f"Growth, in {self.units} a year", MOST_SPECIES)
        yield Section("How fast they grew", text, self._figures(), [table])
        if self.effects.height:
            text = [
                "The change in growth, among trees of one size and species. An interval that takes "
                "in 0 shows no sure effect. Only an experiment, with several plots of each "
                "treatment, shows a cause."
            ]
            yield Section("Covariates", text, tables=[Table(self.effects, "In percent of growth")])

    def _figures(self) -> list[Picture]:
        if "species" not in self.rates.columns or self.rates.height == 1:
            return [self._figure("Growth by size", self.by_size, WIDE)]
        several_sizes = self.by_size.filter(pl.len().over("species") > 1)["species"]
        names = [name for name in self.rates["species"] if name in several_sizes][:MOST_FIGURES]
        top = self.by_size.filter(pl.col("species").is_in(names))["upper"].to_numpy().max(initial=0)
        return [self._figure(name, self.by_size.filter(species=name), TINY, top) for name in names]

    def _figure(
        self, title: str, rows: pl.DataFrame, size: tuple[float, float], top: float = 0
    ) -> Picture:
        """Its axis reaches `top`, so that species can be compared."""

        def draw(axes: Axes) -> None:
            band(axes, rows, "dbh", "growth", GREEN, "o-")
            axes.update_datalim([(rows["dbh"][0], top)])
            axes.autoscale_view()
            from_zero(axes)

        return Picture(title, draw, x=f"DBH ({self.units})", y=f"{self.units} a year", size=size)
