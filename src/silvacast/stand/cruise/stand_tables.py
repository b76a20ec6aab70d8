"""Tallies to the tables of a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.tally import (
    BASAL_AREA,
    BELOW_CLASSES,
    FIRST_CLASS,
    FIRST_VOLUME,
    TREES,
    Summary,
    Tally,
    cruised,
)
from silvacast.stand.result import StandTables

Take = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Tabulator:
    """Classes are for a unit of area. Totals are for the whole `area`, where it is given."""

    merchandiser: Merchandiser
    level: float
    area: float | None

    @property
    def stand(self) -> Stand:
        return self.merchandiser.stand

    @cached_property
    def now(self) -> Tally:
        return cruised(self.merchandiser)

    def present(self, log: Log) -> StandTables:
        self.warn_of_unvalued(self.now, log)
        return StandTables(present=self.by_class(self.now), totals=self.totals("now", self.now))

    def warn_of_unvalued(self, tally: Tally, log: Log) -> None:
        cells, products = tally.estimate[:, FIRST_CLASS:], len(self.merchandiser.products)
        volume = cells[..., FIRST_VOLUME : FIRST_VOLUME + products].sum(axis=-1)
        if self.merchandiser.prices is not None and cells[..., TREES][volume == 0].sum() > 1e-6:
            log.warn(
                "Trees too small for any product are given no value. To value them, add "
                "pulpwood to --volumes and --prices."
            )
        if not products:
            log.note(
                "There is no volume without heights. Add a 'logs' or 'height' column, or give "
                "--logs or --volumes."
            )

    def quantities(self) -> Iterator[tuple[str, str, Take]]:
        """Each one's name, its unit, and how to take it from the last axis of a tally."""
        products = self.merchandiser.products
        yield "trees", "trees", lambda a: a[..., TREES]
        yield "basal_area", self.stand.units.square, lambda a: a[..., BASAL_AREA]
        for number, (product, unit) in enumerate(products.items()):
            name = "volume" if len(products) == 1 else f"volume_{product}"
            yield name, unit, partial(np.take, indices=FIRST_VOLUME + number, axis=-1)
        if self.merchandiser.prices is not None:
            yield "value", "currency", lambda a: a[..., FIRST_VOLUME + len(products) :].sum(axis=-1)

    def by_class(self, tally: Tally, *, by_species: bool = False, least: int = 0) -> pl.DataFrame:
        """Runs to the last class with trees, and over `least` classes at any rate."""
        stand = self.stand

        def cells(values: FloatArray) -> FloatArray:
            return (
                values[:, :, FIRST_CLASS:]
                if by_species
                else values[:, :, FIRST_CLASS:].sum(axis=1, keepdims=True)
            )

        trees, own = (
            tally.summary(lambda a: cells(a)[..., TREES], self.level),
            cells(tally.estimate[None])[0],
        )
        species, number = np.indices(own.shape[:2]).reshape(2, -1)
        columns = {
            "dbh": stand.classes.midpoint(number + 1),
            "trees": trees.estimate,
            "lower": trees.lower,
            "upper": trees.upper,
        }
        columns |= {name: take(own) for name, _, take in list(self.quantities())[1:]}
        columns |= {"se": trees.se} if tally.of_plots else {}
        frame = pl.DataFrame({name: values.ravel() for name, values in columns.items()}).fill_nan(
            None
        )
        occupied = np.abs(trees.estimate.ravel()) > 1e-9
        if by_species:
            return frame.insert_column(
                4, pl.Series("species", stand.species_names).gather(species)
            ).filter(occupied)
        return frame.head(max(int(np.flatnonzero(occupied).max(initial=0)) + 1, least))

    def totals(self, when: str, tally: Tally, *, smallest: int = FIRST_CLASS) -> pl.DataFrame:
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
        found = past.summary(lambda a: a[:, :, BELOW_CLASSES, TREES].sum(axis=1), self.level)
        row = {
            "when": "past",
            "quantity": "ingrowth",
            **self.scaled(found),
            "unit": self.unit("trees"),
        }
        return pl.DataFrame([row]).fill_nan(None)

    def scaled(self, found: Summary) -> dict[str, float]:
        return {name: float(value) * (self.area or 1) for name, value in vars(found).items()}

    def unit(self, unit: str) -> str:
        stand = self.stand
        return unit + f" per {stand.units.land}" * (stand.per_area and not self.area)
