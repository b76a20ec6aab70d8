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
    """A tree makes one product, and a tree of sawlogs its topwood too."""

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
        """For each of the (draw, tree) trees, in the order of the layout. They may be so many
        times `taller` than the cruise has them."""
        trees = Trees(self, dbh, stem, taller)
        found = {Amount("trees"): np.ones(dbh.shape)}
        found[Amount("basal area")] = self.stand.units.basal_area * dbh**2
        for product in self.products:
            found |= trees.sold_as(product)
        if self.layout.weighed:
            found |= trees.weights()
        return (found[amount] for amount in self.layout.amounts)


class Scaled(NamedTuple):
    """One log of each tree: its grade's number, board feet, and value."""

    grade: IntArray
    feet: FloatArray
    gross: FloatArray
    net: FloatArray
    value: FloatArray


class Trees:
    """Trees at some diameters, each on its rung."""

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
        """Of a cruise by log. Each has the price of its own grade, or else that of its tree."""
        merchandiser, sound = self.merchandiser, 1 - self.stand.defect[self.stem]
        assert merchandiser.bucker is not None and merchandiser.rule is not None
        chosen, grades = (
            self._by_rung([r.product == product for r in self.rungs]),
            merchandiser.bucker.grades,
        )
        prices = [[self._price_of_grade(rung, grade) for grade in grades] for rung in self.rungs]
        for log in merchandiser.bucker.logs(self.inches, self.stem) if chosen.any() else ():
            gross = chosen * scale(merchandiser.rule, log.top, log.feet) * self.taller
            net, value = gross * log.sound * sound, 0 * gross
            for number in np.unique(log.grade) if merchandiser.layout.priced else ():
                own, graded = net * (log.grade == number), [each[number] for each in prices]
                self._refuse_unpriced(product, graded, own, grades[number])
                value += own * self._by_rung([p.price / 1000 if p else 0 for p in graded])
            yield Scaled(log.grade, log.feet * chosen, gross, net, value)

    def _price_of_grade(self, rung: Rung, grade: str) -> Price | None:
        price = (
            self.merchandiser.ladders.price(rung.product, rung.species, grade)
            if grade
            else rung.price
        )
        if price and rung.product.part == "logs" and is_weighed(price.unit):
            raise InputError(
                "A cruise by log needs its logs' prices per MBF. Give those.", "prices"
            )
        return price

    def sold_as(self, product: Product) -> dict[Amount, FloatArray]:
        if self.merchandiser.bucker and product.part == "logs":
            sums = {kind: np.zeros(self.dbh.shape) for kind in ("gross", "net", "value")}
            for log in self.scaled_logs(product):
                for kind, total in sums.items():
                    total += getattr(log, kind)
            return {Amount(kind, product.name): total for kind, total in sums.items()}
        own = [self._makes(rung, product) for rung in self.rungs]
        chosen = self._by_rung(own)
        gross = self.measure(product.part, product.unit) * chosen if chosen.any() else 0 * self.dbh
        sound = 1 - self.stand.defect[self.stem]
        found = {Amount("gross", product.name): gross, Amount("net", product.name): gross * sound}
        if not self.merchandiser.layout.priced:
            return found
        prices = [
            self._price(r, product) if o else None for r, o in zip(self.rungs, own, strict=True)
        ]
        value = np.zeros(self.dbh.shape)
        for unit in {price.unit for price in prices if price}:
            each = self._by_rung([p.price if p and p.unit == unit else 0 for p in prices])
            sold_by, size = sale_unit(product.unit)
            value += each * (gross / size if unit == sold_by else self.measure(product.part, unit))
        if product.part in ("logs", "table"):
            self._refuse_unpriced(product, prices, gross * sound)
        return found | {Amount("value", product.name): value * sound}

    def _by_rung(self, values: list[float] | list[bool]) -> FloatArray:
        """Each tree's, and 0 for a tree that makes nothing."""
        return np.array([*values, 0], float)[self.rung]

    def _makes(self, rung: Rung, product: Product) -> bool:
        return rung.product == product or (product.part, rung.product.part) == ("top", "logs")

    def _price(self, rung: Rung, product: Product) -> Price | None:
        ladders = self.merchandiser.ladders
        return ladders.price(product, rung.species) if product.part == "top" else rung.price

    def measure(self, part: str, unit: str) -> FloatArray:
        if (part, unit) not in self._measured:
            self._measured[part, unit] = self._measure(part, unit)
        return self._measured[part, unit]

    def _measure(self, part: str, unit: str) -> FloatArray:
        """Gross, for every tree, whatever it is sold as."""
        if part == "table":
            found = np.zeros(self.dbh.shape)
            for number, rung in enumerate(self.rungs):
                if rung.curve:
                    own = self.rung == number
                    found[own] = rung.curve.at(self.dbh[own])
            return found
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
        who = dict.fromkeys(
            f"'{self.stand.species_names[rung.species]}'"
            + (f" of grade '{grade or rung.grade}'" if grade or rung.grade else " without a grade")
            * graded
            for rung in rungs
        )
        whom = f"species {listing(who)}" if self.stand.has_species else "trees of no species"
        raise InputError(
            f"There is no {product.name} price for {whom}. Add a row for each to the prices, or "
            "one for species 'other'; write 0 if it truly has no value.",
            "prices",
        )
