"""What a stand's trees hold and are worth, at any diameter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.stand.cruise.bucking import Bucker
from silvacast.stand.cruise.catalogue import Product, catalogue, choose_rule
from silvacast.stand.cruise.ladders import Ladders, Rung
from silvacast.stand.cruise.prices import Price, PriceList, volume_curves, warn_of_larger_trees
from silvacast.stand.cruise.products import BOARD_FEET, CUBIC_FEET, POUNDS, is_weighed, sale_unit
from silvacast.stand.cruise.quantities import Amount, Layout
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.stems import Stems, Wood
from silvacast.stand.options import TableOptions
from silvacast.trees.log_rules import scale


@dataclass(frozen=True)
class ProductTables:
    """The user's volume table and prices. Species and products are in lower case."""

    volumes: pl.DataFrame | None
    prices: pl.DataFrame | None


class Merchandiser:
    """Sorts trees into products. Each makes one, and a tree of sawlogs its topwood too."""

    def __init__(
        self, stand: Stand, product_tables: ProductTables, options: TableOptions, log: Log
    ) -> None:
        self.stand, self.options, self.stems = stand, options, Stems(stand, options)
        table, prices = product_tables.volumes, PriceList.of(product_tables.prices, stand.region)
        self.rule = choose_rule(self.stems, table is not None, prices)
        by_log = self.rule and self.stems.is_by_log and stand.log_records
        self.bucker = Bucker(self.stems, by_log) if by_log else None
        self.products = catalogue(self.stems, self.rule, table, prices, log)
        species = range(len(stand.species_names))
        curves = [[] if table is None else list(volume_curves(table, stand, n)) for n in species]
        if table is not None and not self.rule:
            warn_of_larger_trees(curves, stand, log)
        self.ladders = Ladders(stand, self.products, curves, prices, options)
        self.layout = Layout(
            stand.units,
            self.products,
            bool(prices.rows),
            bool(stand.defect.any() or (self.bucker and self.bucker.records.defect.any())),
            self.stems.is_weighable,
        )

    @cached_property
    def is_valued_by_weight(self) -> bool:
        return any(
            rung.price and is_weighed(rung.price.unit) and rung.product.part != "table"
            for rung in self.ladders.rungs
        )

    def amounts(
        self, dbh: FloatArray, stem: IntArray, taller: FloatArray | float = 1
    ) -> Iterator[FloatArray]:
        """Each of the layout's amounts in turn, as (draw, tree) like `dbh`.

        The trees may be so many times `taller` than the cruise has them.
        """
        trees = Trees(self, dbh, stem, taller)
        amounts = {Amount("trees"): np.ones(dbh.shape)}
        amounts[Amount("basal area")] = self.stand.units.basal_area * dbh**2
        for product in self.products:
            amounts |= trees.sold_as(product)
        if self.layout.weighed:
            amounts |= trees.weights()
        return (amounts[amount] for amount in self.layout.amounts)


class Scaled(NamedTuple):
    """One log of each (draw, tree) tree: its grade's number, length, board feet and value."""

    grade: IntArray
    feet: FloatArray
    gross: FloatArray
    net: FloatArray
    value: FloatArray


class Trees:
    """Trees at (draw, tree) diameters, each on its rung. `stem` is the stem that each came from."""

    def __init__(
        self,
        merchandiser: Merchandiser,
        dbh: FloatArray,
        stem: IntArray,
        taller: FloatArray | float = 1,
    ) -> None:
        self.merchandiser, self.dbh, self.stem, self.taller = merchandiser, dbh, stem, taller
        self.stand, self.rungs = merchandiser.stand, merchandiser.ladders.rungs
        self.inches = dbh * self.stand.units.inches
        self.rung = merchandiser.ladders.rung_of(dbh, stem)
        self._measured: dict[tuple[str, str], FloatArray] = {}

    @cached_property
    def wood(self) -> Wood:
        return self.merchandiser.stems.wood(self.inches, self.stem, self.taller)

    def sold_as(self, product: Product) -> dict[Amount, FloatArray]:
        """Each tree's gross and net volume of the product and, with prices, its value."""
        if self.merchandiser.bucker and product.part == "logs":
            sums = {kind: np.zeros(self.dbh.shape) for kind in ("gross", "net", "value")}
            for log in self.scaled_logs(product):
                for kind, total in sums.items():
                    total += getattr(log, kind)
            return {Amount(kind, product.name): total for kind, total in sums.items()}
        rungs_making = [self._makes(rung, product) for rung in self.rungs]
        chosen = self._by_rung(rungs_making)
        gross = (
            self._cached_measure(product.part, product.unit) * chosen
            if chosen.any()
            else 0 * self.dbh
        )
        sound = 1 - self.stand.defect[self.stem]
        volumes = {Amount("gross", product.name): gross, Amount("net", product.name): gross * sound}
        if not self.merchandiser.layout.priced:
            return volumes
        prices = [
            self._price(rung, product) if makes else None
            for rung, makes in zip(self.rungs, rungs_making, strict=True)
        ]
        value = np.zeros(self.dbh.shape)
        for unit in {price.unit for price in prices if price}:
            unit_price = self._by_rung([p.price if p and p.unit == unit else 0 for p in prices])
            sold_by, size = sale_unit(product.unit)
            sold = gross / size if unit == sold_by else self._cached_measure(product.part, unit)
            value += unit_price * sold
        if product.part in ("logs", "table"):
            self._refuse_unpriced(product, prices, gross * sound)
        return volumes | {Amount("value", product.name): value * sound}

    def weights(self) -> dict[Amount, FloatArray]:
        equations, species = self.merchandiser.stems.equations, self.stand.species[self.stem]
        green, carbon = np.array([(each.green_over_dry, each.carbon_share) for each in equations]).T
        return {
            Amount("stem volume"): self.wood.to_pulpwood_top,
            Amount("stem weight"): self.wood.to_pulpwood_top * self.wood.green_density,
            Amount("green weight"): self.wood.dry_weight * green[species],
            Amount("dry weight"): self.wood.dry_weight,
            Amount("carbon"): self.wood.dry_weight * carbon[species],
        }

    def scaled_logs(self, product: Product) -> Iterator[Scaled]:
        """The logs of a cruise by log. Each has the price of its grade, or else of its tree's."""
        merchandiser, sound = self.merchandiser, 1 - self.stand.defect[self.stem]
        assert merchandiser.bucker is not None and merchandiser.rule is not None
        chosen = self._by_rung([rung.product == product for rung in self.rungs])
        grades = merchandiser.bucker.grades
        prices = [[self._price_of_grade(rung, grade) for grade in grades] for rung in self.rungs]
        if not chosen.any():
            return
        for log in merchandiser.bucker.logs(self.inches, self.stem):
            gross = chosen * scale(merchandiser.rule, log.top, log.feet) * self.taller
            net, value = gross * log.sound * sound, 0 * gross
            if merchandiser.layout.priced:
                for number in np.unique(log.grade):
                    net_of_grade = net * (log.grade == number)
                    graded = [each[number] for each in prices]
                    self._refuse_unpriced(product, graded, net_of_grade, grades[number])
                    per_foot = self._by_rung([p.price / 1000 if p else 0 for p in graded])
                    value += net_of_grade * per_foot
            yield Scaled(log.grade, log.feet * chosen, gross, net, value)

    def _price_of_grade(self, rung: Rung, grade: str) -> Price | None:
        ladders = self.merchandiser.ladders
        price = ladders.price(rung.product, rung.species, grade) if grade else rung.price
        if price and rung.product.part == "logs" and is_weighed(price.unit):
            raise InputError(
                "A cruise by log needs its logs' prices per MBF. Give those.", "prices"
            )
        return price

    def _by_rung(self, values: list[float] | list[bool]) -> FloatArray:
        """The value of each tree's rung, and 0 for a tree that makes nothing."""
        return np.array([*values, 0], float)[self.rung]

    def _makes(self, rung: Rung, product: Product) -> bool:
        return rung.product == product or (product.part, rung.product.part) == ("top", "logs")

    def _price(self, rung: Rung, product: Product) -> Price | None:
        ladders = self.merchandiser.ladders
        return ladders.price(product, rung.species) if product.part == "top" else rung.price

    def _cached_measure(self, part: str, unit: str) -> FloatArray:
        if (part, unit) not in self._measured:
            self._measured[part, unit] = self._measure(part, unit)
        return self._measured[part, unit]

    def _measure(self, part: str, unit: str) -> FloatArray:
        """The gross amount of that `part` in every tree, whatever the tree is sold as."""
        if part == "table":
            volume = np.zeros(self.dbh.shape)
            for number, rung in enumerate(self.rungs):
                if rung.curve:
                    on_rung = self.rung == number
                    volume[on_rung] = rung.curve.at(self.dbh[on_rung])
            return volume
        if unit == BOARD_FEET:
            rule = self.merchandiser.rule or ""
            return self.merchandiser.stems.board_feet(rule, self.inches, self.stem, self.taller)
        stem, logs = self.wood.to_pulpwood_top, self.wood.in_logs
        if bucker := self.merchandiser.bucker:
            logs = np.minimum(bucker.wood_in_logs(self.inches, self.stem) * self.taller, stem)
        cubic_feet = {"stem": stem, "logs": logs, "top": stem - logs}[part]
        if unit in CUBIC_FEET:
            return cubic_feet / CUBIC_FEET[unit]
        return cubic_feet * self.wood.green_density / POUNDS[unit]

    def _refuse_unpriced(
        self, product: Product, prices: list[Price | None], net: FloatArray, grade: str = ""
    ) -> None:
        unpriced = self._by_rung([price is None for price in prices]) * net > 0
        if not unpriced.any():
            return
        rungs = [self.rungs[number] for number in np.unique(self.rung[unpriced])]
        graded = any(row.grade for row in self.merchandiser.ladders.prices.rows)

        def described(rung: Rung) -> str:
            species = f"'{self.stand.species_names[rung.species]}'"
            if not graded:
                return species
            if grade or rung.grade:
                return f"{species} of grade '{grade or rung.grade}'"
            return f"{species} without a grade"

        who = dict.fromkeys(map(described, rungs))
        whom = f"species {listing(who)}" if self.stand.has_species else "trees of no species"
        raise InputError(
            f"There is no {product.name} price for {whom}. Add a row for each to the prices, or "
            "one for species 'other'; write 0 if it truly has no value.",
            "prices",
        )
