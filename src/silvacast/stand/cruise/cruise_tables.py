"""The tables of the cruise itself: what stands, how it was sampled, and how well."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.record import Log
from silvacast.stand.cruise.assumptions import warn_of_unvalued
from silvacast.stand.cruise.merchandising import Trees
from silvacast.stand.cruise.quantities import BASAL_AREA, TREES, Quantity
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import Tally, cruised, summarise
from silvacast.stand.result import StandTables

NO_PRODUCT = "none"


def present_tables(tabulator: Tabulator, log: Log) -> StandTables:
    """The tables of what stands today, without the trees that an event felled."""
    lost = tabulator.stand.lost
    now = cruised(tabulator.merchandiser, 1 - lost) if lost.any() else tabulator.now
    warn_of_unvalued(tabulator.merchandiser, now, log)
    return StandTables(
        present=tabulator.by_class(now),
        totals=tabulator.totals("now", now),
        products=tabulator.by_product("now", now),
        design=design_table(tabulator, now),
        sampling=sampling_table(tabulator, now),
    )


def design_table(tabulator: Tabulator, tally: Tally) -> pl.DataFrame:
    """Each stratum's plots, and its means for a unit of area."""
    stand, strata = tabulator.stand, tabulator.stand.strata
    if not any(stand.design.plots):
        return pl.DataFrame()
    area = tabulator.area or stand.design.area or np.nan
    means = {
        each.name: np.bincount(strata.stratum, tally.total(each)[1:]) / strata.plots
        for each in tabulator.layout.main
    }
    sampled = {"area": area * strata.shares, "plots": strata.plots, "method": stand.design.plots}
    return pl.DataFrame({"part": strata.names, **sampled, **means}).fill_nan(None)


def sampling_table(tabulator: Tabulator, tally: Tally) -> pl.DataFrame:
    """Each quantity's sampling error (half its interval, in percent), and the plots needed."""
    strata, target = tabulator.stand.strata, tabulator.merchandiser.options.target_error
    if len(strata.stratum) < 2:
        return pl.DataFrame()
    rows = []
    for each in tabulator.layout.main:
        summary = tally.summary(each, tabulator.level)
        if (estimate := float(summary.estimate)) > 0:
            margin = estimate * target / 100
            rows.append(
                {
                    "quantity": each.name,
                    "se_percent": 100 * float(summary.se) / estimate,
                    "error_percent": 100 * (float(summary.upper) / estimate - 1),
                    "plots": len(strata.stratum),
                    "target_percent": float(target),
                    "plots_needed": strata.plots_needed(
                        tally.total(each)[1:], margin, tabulator.level
                    ),
                }
            )
    return pl.DataFrame(rows, schema_overrides={"plots_needed": pl.Int64} if rows else None)


@dataclass(frozen=True)
class CruiseSummary:
    """The cruise by species, by species and product, and by the grades of its logs.

    Figures are for a unit of area. Each has its sampling `_error`, which is half its interval in
    percent; and its `_total`, where the tract's area is known.
    """

    tabulator: Tabulator

    def tables(self) -> StandTables:
        stand, layout = self.tabulator.stand, self.tabulator.layout
        quantities = [each.volume for each in layout.accounts]
        if layout.priced:
            quantities.append(layout.value)
        by_species = self._figures(np.ones(len(stand.dbh), bool), quantities)
        return StandTables(species=by_species, summary=self._by_product(), logs=self._by_grade())

    @cached_property
    def _amounts(self) -> FloatArray:
        """The (stem, amount) amounts of one tree of each stem."""
        stand = self.tabulator.stand
        stems = np.arange(len(stand.dbh))
        return np.concatenate(list(self.tabulator.merchandiser.amounts(stand.dbh[None], stems))).T

    @cached_property
    def _trees(self) -> Trees:
        stand = self.tabulator.stand
        return Trees(self.tabulator.merchandiser, stand.dbh[None], np.arange(len(stand.dbh)))

    def _on_plots(self, of_stems: FloatArray, kind: IntArray, kinds: int) -> FloatArray:
        """The (plot, kind) sums, from each stem's amount and kind."""
        by_kind = csr_array((of_stems, (np.arange(len(kind)), kind)), (len(kind), kinds))
        return np.asarray((self.tabulator.stand.plots @ by_kind).toarray())

    def _figures(self, counted: np.ndarray, quantities: Iterable[Quantity]) -> pl.DataFrame:
        """A row for each species. Only the `counted` stems add to trees and basal area."""
        stand, area = self.tabulator.stand, self.tabulator.area
        of_stems = {
            "trees": self._amounts[:, TREES] * counted,
            "basal_area": self._amounts[:, BASAL_AREA] * counted,
            **{each.name: each.of(self._amounts) for each in quantities},
        }
        means, errors = {}, {}
        for name, values in of_stems.items():
            plots = self._on_plots(values, stand.species, len(stand.species_names))
            means[name] = stand.strata.weights @ plots
            upper = summarise(means[name], plots, self.tabulator.level, stand.strata).upper
            errors[f"{name}_error"] = 100 * (ratio(upper, means[name], np.nan) - 1)
        squares = ratio(means["basal_area"], means["trees"], np.nan) / stand.units.basal_area
        totals = {f"{name}_total": mean * area for name, mean in means.items()} if area else {}
        frame = pl.DataFrame({"species": stand.species_names, **means, **errors, **totals})
        frame = frame.insert_column(3, pl.Series("mean_dbh", np.sqrt(squares)))
        return frame.filter(pl.any_horizontal(pl.col(list(means)) != 0)).fill_nan(None)

    def _by_product(self) -> pl.DataFrame:
        """Rows by species and product. A tree counts under its best; topwood has no trees."""
        layout, rungs = self.tabulator.layout, self.tabulator.merchandiser.ladders.rungs
        if not layout.products:
            return pl.DataFrame()
        made = np.array([*(rung.product.name for rung in rungs), NO_PRODUCT])[self._trees.rung[0]]
        parts = []
        for product in layout.products:
            quantities = [layout.sum_of("net", [product], "volume")]
            if layout.priced:
                quantities.append(layout.sum_of("value", [product]))
            rows = self._figures(made == product.name, quantities)
            parts.append(rows.with_columns(product=pl.lit(product.name), unit=pl.lit(product.unit)))
        parts.append(self._figures(made == NO_PRODUCT, []).with_columns(product=pl.lit(NO_PRODUCT)))
        names = self.tabulator.stand.species_names
        order = pl.col("species").replace_strict(names, range(len(names)))
        rows = pl.concat(parts, how="diagonal").sort(order, maintain_order=True)
        return rows.select("species", "product", pl.exclude("species", "product"))

    def _by_grade(self) -> pl.DataFrame:
        merchandiser, stand = self.tabulator.merchandiser, self.tabulator.stand
        if not (bucker := merchandiser.bucker):
            return pl.DataFrame()
        logs = [
            pl.DataFrame(
                {
                    "species": np.array(stand.species_names)[stand.species],
                    "grade": np.where(
                        log.grade > 0, np.array(bucker.grades)[log.grade], stand.grade
                    ),
                    "logs": (log.feet[0] > 0) * stand.trees,
                    **{
                        name: getattr(log, name)[0] * stand.trees
                        for name in ("feet", "gross", "net", "value")
                    },
                }
            )
            for product in merchandiser.products
            if product.part == "logs"
            for log in self._trees.scaled_logs(product)
        ]
        if not logs:
            return pl.DataFrame()
        sums = pl.concat(logs).group_by("species", "grade").sum().filter(pl.col("logs") > 0)
        return sums.sort("species", "grade").select(
            *("species", "grade", "logs"),
            (pl.col("feet") / pl.col("logs")).alias("mean_feet"),
            *("gross", "net", *(["value"] if merchandiser.layout.priced else [])),
        )
