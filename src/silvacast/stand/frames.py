"""Tallies to the tables of a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from silvacast.record import FloatArray
from silvacast.stand.tally import Tally
from silvacast.stand.valuer import Valuer

Take = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Frames:
    """Classes are for a unit of area. Totals are for the whole `area`, where it is given."""

    valuer: Valuer
    level: float
    area: float | None

    def quantities(self) -> Iterator[tuple[str, str, Take]]:
        """Each one's name, its unit, and how to take it from the last axis of a tally."""
        products = self.valuer.products
        yield "trees", "trees", lambda a: a[..., 0]
        yield "basal_area", self.valuer.stand.units.square, lambda a: a[..., 1]
        for number, (product, unit) in enumerate(products.items()):
            name = "volume" if len(products) == 1 else f"volume_{product}"
            yield name, unit, partial(np.take, indices=2 + number, axis=-1)
        if self.valuer.prices is not None:
            yield "value", "currency", lambda a: a[..., 2 + len(products) :].sum(axis=-1)

    def by_class(self, tally: Tally, *, by_species: bool = False, least: int = 0) -> pl.DataFrame:
        """Runs to the last class with trees, and over `least` classes at any rate."""
        stand = self.valuer.stand

        def cells(values: FloatArray) -> FloatArray:
            return values[:, :, 1:] if by_species else values[:, :, 1:].sum(axis=1, keepdims=True)

        trees, own = (
            tally.summary(lambda a: cells(a)[..., 0], self.level),
            cells(tally.estimate[None])[0],
        )
        species, number = np.indices(own.shape[:2]).reshape(2, -1)
        columns = {
            "dbh": stand.classes.midpoint(number + 1),
            "trees": trees["estimate"],
            "lower": trees["lower"],
            "upper": trees["upper"],
        }
        columns |= {name: take(own) for name, _, take in list(self.quantities())[1:]}
        columns |= {"se": trees["se"]} if tally.of_plots else {}
        frame = pl.DataFrame({name: values.ravel() for name, values in columns.items()}).fill_nan(
            None
        )
        occupied = np.abs(trees["estimate"].ravel()) > 1e-9
        if by_species:
            return frame.insert_column(
                4, pl.Series("species", stand.species_names).gather(species)
            ).filter(occupied)
        return frame.head(max(int(np.flatnonzero(occupied).max(initial=0)) + 1, least))

    def totals(self, when: str, tally: Tally, *, smallest: int = 1) -> pl.DataFrame:
        """Over the classes from number `smallest` up."""

        def total(take: Take, cells: FloatArray) -> FloatArray:
            return np.asarray(take(cells[:, :, smallest:]).sum(axis=(1, 2)))

        rows = []
        for name, unit, take in self.quantities():
            found = tally.summary(partial(total, take), self.level)
            rows.append(
                {"when": when, "quantity": name, **self.scaled(found), "unit": self.unit(unit)}
            )
        return pl.DataFrame(rows).fill_nan(None)

    def ingrowth(self, past: Tally) -> pl.DataFrame:
        found = past.summary(lambda a: a[:, :, 0, 0].sum(axis=1), self.level)
        row = {
            "when": "past",
            "quantity": "ingrowth",
            **self.scaled(found),
            "unit": self.unit("trees"),
        }
        return pl.DataFrame([row]).fill_nan(None)

    def scaled(self, found: dict[str, FloatArray]) -> dict[str, float]:
        return {name: float(value) * (self.area or 1) for name, value in found.items()}

    def unit(self, unit: str) -> str:
        stand = self.valuer.stand
        return unit + f" per {stand.units.land}" * (stand.per_area and not self.area)
