"""Tallies to the tables of a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, ratio
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.products import one, sale_unit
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
    """Classes are for a unit of area. Totals are for the whole `area`, where it is given."""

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

    def by_class(self, tally: Tally, *, by_species: bool = False, least: int = 0) -> pl.DataFrame:
        """Runs to the last class with trees, and over `least` classes at any rate."""
        stand, cells, draws = (
            self.stand,
            tally.cells[:, FIRST_CLASS:],
            tally.trees[..., FIRST_CLASS:],
        )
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
        columns |= {"se": trees.se} if tally.strata else {}
        frame = pl.DataFrame({name: own.ravel() for name, own in columns.items()}).fill_nan(None)
        occupied = np.abs(trees.estimate.ravel()) > 1e-9
        if by_species:
            names = pl.Series("species", stand.species_names).gather(species)
            return frame.insert_column(4, names).filter(occupied)
        return frame.head(max(int(np.flatnonzero(occupied).max(initial=0)) + 1, least))

    def totals(
        self,
        when: str,
        tally: Tally,
        quantities: Sequence[Quantity] | None = None,
        smallest: int = FIRST_CLASS,
    ) -> pl.DataFrame:
        """Over the classes from number `smallest` up. Unless told, of all the quantities."""
        rows = [
            self._row(when, each.name, tally.summary(each, self.level, smallest), each.unit)
            for each in quantities or [*self.layout.main, *self.layout.further]
        ]
        return pl.DataFrame(rows).fill_nan(None)

    def ingrowth(self, past: Tally) -> pl.DataFrame:
        estimate = past.cells[:, BELOW_CLASSES, TREES].sum()
        found = summarise(estimate, past.sums[:, BELOW_CLASSES, TREES], self.level)
        return pl.DataFrame([self._row("past", "ingrowth", found, "trees")]).fill_nan(None)

    def by_product(self, when: str, tally: Tally) -> pl.DataFrame:
        """For each species. The price is the mean one, where grades or units differ."""
        amounts, parts = tally.cells[:, FIRST_CLASS:].sum(axis=1) * (self.area or 1), []
        for product in self.layout.products:
            kinds = ["gross", "net", *["value"] * self.layout.priced]
            own: dict[str, FloatArray] = {
                kind: self.layout.sum_of(kind, [product]).of(amounts) for kind in kinds
            }
            frame = pl.DataFrame({"when": when, "species": self.stand.species_names})
            frame = frame.with_columns(
                product=pl.lit(product.name),
                gross=own["gross"],
                net=own["net"],
                unit=pl.lit(self.unit(product.unit)),
            )
            if self.layout.priced:
                sold_by, size = sale_unit(product.unit)
                price = ratio(own["value"] * size, own["net"])
                frame = frame.with_columns(
                    price=price, per=pl.lit(one(sold_by)), value=own["value"]
                )
            parts.append(frame.filter(pl.col("gross").abs() > 1e-9))
        return pl.concat(parts) if parts else pl.DataFrame()

    def unit(self, unit: str) -> str:
        stand = self.stand
        return unit + f" per {stand.units.land}" * (stand.per_area and not self.area)

    def _row(self, when: str, name: str, found: Summary, unit: str) -> dict[str, str | float]:
        scaled = {key: float(value) * (self.area or 1) for key, value in vars(found).items()}
        return {"when": when, "quantity": name, **scaled, "unit": self.unit(unit)}
