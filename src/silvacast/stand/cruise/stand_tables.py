"""Tallies to the tables of a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from silvacast.core.arrays import ratio
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.products import sale_unit, singular
from silvacast.stand.cruise.quantities import TREES, Layout, Quantity
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.tally import (
    BELOW_CLASSES,
    FIRST_CLASS,
    Summary,
    Tally,
    cruised,
    summarise,
)


@dataclass(frozen=True)
class Tabulator:
    """Makes a stand's tables. Classes are for a unit of area, and totals for `area`, if given."""

    merchandiser: Merchandiser
    level: float
    area: float | None

    @property
    def stand(self) -> Stand:
        return self.merchandiser.stand

    @property
    def layout(self) -> Layout:
        return self.merchandiser.layout

    @cached_property
    def now(self) -> Tally:
        return cruised(self.merchandiser)

    def by_class(self, tally: Tally, *, by_species: bool = False) -> pl.DataFrame:
        """The stand table, up to the last class with trees."""
        stand = self.stand
        cells, draws = tally.cells[:, FIRST_CLASS:], tally.trees[..., FIRST_CLASS:]
        if not by_species:
            cells, draws = cells.sum(axis=0, keepdims=True), draws.sum(axis=1, keepdims=True)
        trees = summarise(cells[..., TREES], draws, self.level, tally.strata)
        species, number = np.indices(cells.shape[:2]).reshape(2, -1)
        columns = {
            "dbh": stand.classes.midpoint(number + 1),
            "trees": trees.estimate,
            "lower": trees.lower,
            "upper": trees.upper,
        }
        columns |= {each.name: each.of(cells) for each in self.layout.main[1:]}
        if tally.strata:
            columns["se"] = trees.se
        frame = pl.DataFrame({name: values.ravel() for name, values in columns.items()}).fill_nan(
            None
        )
        occupied = np.abs(trees.estimate.ravel()) > 1e-9
        if by_species:
            names = pl.Series("species", stand.species_names).gather(species)
            return frame.insert_column(4, names).filter(occupied)
        return frame.head(int(np.flatnonzero(occupied).max(initial=0)) + 1)

    def totals(
        self,
        when: str,
        tally: Tally,
        quantities: Sequence[Quantity] | None = None,
        smallest: int = FIRST_CLASS,
    ) -> pl.DataFrame:
        """Totals over the classes from number `smallest` up: of all quantities, unless told."""
        rows = [
            self._row(when, each.name, tally.summary(each, self.level, smallest), each.unit)
            for each in quantities or [*self.layout.main, *self.layout.further]
        ]
        return pl.DataFrame(rows).fill_nan(None)

    def ingrowth(self, past: Tally) -> pl.DataFrame:
        """The row of totals for the trees that were then below all classes."""
        estimate = past.cells[:, BELOW_CLASSES, TREES].sum()
        summary = summarise(estimate, past.sums[:, BELOW_CLASSES, TREES], self.level)
        return pl.DataFrame([self._row("past", "ingrowth", summary, "trees")]).fill_nan(None)

    def by_product(self, when: str, tally: Tally) -> pl.DataFrame:
        """Each product's volume and value by species. The price is the mean over grades."""
        amounts = tally.cells[:, FIRST_CLASS:].sum(axis=1) * (self.area or 1)
        parts = []
        for product in self.layout.products:
            gross = self.layout.sum_of("gross", [product]).of(amounts)
            net = self.layout.sum_of("net", [product]).of(amounts)
            frame = pl.DataFrame({"when": when, "species": self.stand.species_names})
            frame = frame.with_columns(
                product=pl.lit(product.name),
                gross=gross,
                net=net,
                unit=pl.lit(self.unit(product.unit)),
            )
            if self.layout.priced:
                sold_by, size = sale_unit(product.unit)
                value = self.layout.sum_of("value", [product]).of(amounts)
                price = ratio(value * size, net)
                frame = frame.with_columns(price=price, per=pl.lit(singular(sold_by)), value=value)
            parts.append(frame.filter(pl.col("gross").abs() > 1e-9))
        return pl.concat(parts) if parts else pl.DataFrame()

    def unit(self, unit: str) -> str:
        """The unit of a total, which is per acre or hectare unless the area is known."""
        if self.stand.per_area and not self.area:
            return f"{unit} per {self.stand.units.land}"
        return unit

    def _row(self, when: str, name: str, summary: Summary, unit: str) -> dict[str, str | float]:
        scaled = {key: float(value) * (self.area or 1) for key, value in vars(summary).items()}
        return {"when": when, "quantity": name, **scaled, "unit": self.unit(unit)}
