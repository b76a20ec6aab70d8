"""What each stem is sold as at any size: the best product and grade that it is large enough for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.stand.cruise import products as names
from silvacast.stand.cruise.catalogue import Product
from silvacast.stand.cruise.prices import Price, PriceList, VolumeCurve
from silvacast.stand.cruise.products import BOARD_FEET, UNNAMED, is_weighed, sale_unit
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import TableOptions
from silvacast.trees.log_rules import SMALLEST_SAWTIMBER

OVERLAP = 2  # inches; buyers differ by so much on where a product starts
NOTHING = -1  # in place of a rung's number


class Rung(NamedTuple):
    """A product of one species, from the diameter `smallest`. It may lack a price."""

    product: Product
    species: int
    grade: str
    smallest: float
    price: Price | None
    curve: VolumeCurve | None = None


@dataclass(frozen=True)
class Ladders:
    """Stems of one species, marked product and grade share a ladder, whose best rung is first.

    A stem that is marked well below what its size allows has a flaw, and never climbs above its
    mark. `curves` are by species.
    """

    stand: Stand
    products: Sequence[Product]
    curves: Sequence[Sequence[VolumeCurve]]
    prices: PriceList
    options: TableOptions

    @cached_property
    def rungs(self) -> list[Rung]:
        return [rung for ladder in self._ladders.values() for rung in ladder]

    def rung_of(self, dbh: FloatArray, stem: IntArray) -> IntArray:
        """The number of each (draw, tree) tree's rung among `rungs`, or NOTHING."""
        numbers, smallest = self._steps
        rung = np.full(dbh.shape, NOTHING)
        for step in reversed(range(numbers.shape[1])):
            rung = np.where(dbh >= smallest[stem, step] - 1e-6, numbers[stem, step], rung)
        return rung

    def price(self, product: Product, species: int, grade: str = "") -> Price | None:
        """The price that best fits the product, species and grade, if any does."""
        rows = self.prices.grades(self.stand.species_names[species], product.priced_as)
        fitting = [row for row in rows if row.grade in (grade, "")]
        alike = (row for row in fitting if row[:2] == fitting[0][:2])
        return self._checked(max(alike, key=lambda row: row.grade), product) if fitting else None

    def warn_of_marks(self, log: Log) -> None:
        stand, kinds = self.stand, {each.kind for each in self.products}
        if unknown := sorted(
            set(stand.product) - {"", *names.SPELLINGS, *kinds, *self.prices.products}
        ):
            log.warn(
                f"Product {listing(map(repr, unknown))} is unknown, so its trees are sorted by "
                "size. Write veneer, sawtimber, pulpwood or cull, or give it a price."
            )
        priced = {row.grade for row in self.prices.rows}
        unpriced = sorted(set(stand.grade) - priced - {""})
        if kinds and unpriced and len(set(stand.grade)) > 1:
            log.warn(
                f"Grade {listing(map(repr, unpriced))} has no price of its own, and changes no "
                "volume or value. Add a 'grade' column to the prices, and write 'cull' for a tree "
                "that has no product."
            )
        today = self.rung_of(stand.dbh, np.arange(len(stand.dbh)))
        made = np.array([*(rung.product.kind for rung in self.rungs), ""])[today]
        sawn = np.isin(stand.product, [each.kind for each in self.products if each.is_sawn])
        lower = stand.rows[sawn & (made != np.array(stand.product)) & (stand.logs != 0)]
        if len(lower):
            log.warn(
                f"The tree in row {listing(np.sort(lower), 5)} is too small for its product, and "
                "counts as a lower one."
            )

    @cached_property
    def _kinds(self) -> list[tuple[int, str, str]]:
        """Each stem's species, marked product and grade."""
        return list(
            zip(self.stand.species.tolist(), self.stand.product, self.stand.grade, strict=True)
        )

    @cached_property
    def _ladders(self) -> dict[tuple[int, str, str], list[Rung]]:
        return {kind: self._ladder(*kind) for kind in dict.fromkeys(self._kinds)}

    @cached_property
    def _steps(self) -> tuple[IntArray, FloatArray]:
        """(stem, step): the rung's number, and the diameter that it takes."""
        shape = len(self._ladders), max(map(len, self._ladders.values()))
        numbers, smallest, start = np.zeros(shape, np.int64), np.full(shape, np.inf), 0
        # By ladder: the step of its mark, and the first step below all that are sawn.
        marked, unsawn = np.zeros((2, shape[0]), np.int64)
        for row, ((_, mark, _), ladder) in enumerate(self._ladders.items()):
            numbers[row, : len(ladder)] = start + np.arange(len(ladder))
            smallest[row, : len(ladder)] = [rung.smallest for rung in ladder]
            start += len(ladder)
            unsawn[row] = max((n + 1 for n, r in enumerate(ladder) if r.product.is_sawn), default=0)
            step_if_absent = unsawn[row] if mark in names.TO_PULPWOOD_TOP else 0
            steps_of_mark = (n for n, rung in enumerate(ladder) if rung.product.kind == mark)
            marked[row] = len(ladder) if mark == names.CULL else next(steps_of_mark, step_if_absent)
        row_of = {kind: row for row, kind in enumerate(self._ladders)}
        rows = np.array([row_of[kind] for kind in self._kinds])
        steps, smallest = np.arange(shape[1]), smallest[rows]
        above_mark = steps < marked[rows, None]
        dbh, clearly_large = self.stand.dbh[:, None], smallest + OVERLAP / self.stand.units.inches
        flawed = (above_mark & (dbh >= clearly_large - 1e-6)).any(axis=1)
        smallest = np.where(above_mark & (dbh >= smallest - 1e-6), clearly_large, smallest)
        flawed |= np.array(self.stand.product) == names.CULL
        no_logs = (self.stand.logs == 0)[:, None] & (steps < unsawn[rows, None])
        return numbers[rows], np.where((above_mark & flawed[:, None]) | no_logs, np.inf, smallest)

    def _ladder(self, species: int, mark: str, grade: str) -> list[Rung]:
        """The rungs of one kind of stem: logs, then the user's tables, then pulpwood."""
        by_name = {each.name: each for each in self.products if each.part == "table"}
        tabled = []
        for curve in self.curves[species]:
            product = by_name[curve.product]
            price = self.price(product, species, grade)
            tabled.append(Rung(product, species, grade, curve.smallest, price, curve))

        def rungs(part: str) -> Iterator[Rung]:
            offered = [
                p for p in self.products if p.part == part and self._is_offered(p, species, mark)
            ]
            ladders = [self._grades(product, species, grade) for product in offered]
            for ladder in sorted(ladders, key=lambda grades: _rank(grades[-1], mark), reverse=True):
                yield from ladder

        return [*rungs("logs"), *self._special(tabled, mark), *tabled, *rungs("stem")]

    def _special(self, tabled: list[Rung], mark: str) -> list[Rung]:
        """The rung, if any, of veneer or its like: the table's sawtimber, at its own price."""
        if mark in {"", *names.TO_PULPWOOD_TOP, *(each.kind for each in self.products)}:
            return []
        rung = next((each for each in tabled if each.product.is_sawn), None)
        if rung is None:
            return []
        special = replace(rung.product, name=mark)
        price = self.price(special, rung.species, rung.grade)
        if not price or price.product != mark:
            return []
        smallest = max(self._smallest(special, price), rung.smallest)
        return [rung._replace(smallest=smallest, price=price)]

    def _is_offered(self, product: Product, species: int, mark: str) -> bool:
        """Whether a tree may make the product: by its mark, or by its size alone."""
        if product.name in (mark, names.SAWTIMBER, names.PULPWOOD):
            return True
        rows = self.prices.grades(self.stand.species_names[species], [product.name])
        return any(row.min_dbh or product.part == "stem" for row in rows)

    def _grades(self, product: Product, species: int, grade: str) -> list[Rung]:
        """The rungs of the tree's grade and, if that has a smallest size, of the cheaper ones."""
        price = self.price(product, species, grade)
        prices = [price]
        if price and price.grade and price.min_dbh:
            rows = self.prices.grades(self.stand.species_names[species], product.priced_as)
            cheaper = (row for row in rows if row[:2] == price[:2] and row.price < price.price)
            prices += [
                self._checked(row, product) for row in sorted(cheaper, key=lambda r: -r.price)
            ]
        return [Rung(product, species, grade, self._smallest(product, row), row) for row in prices]

    def _smallest(self, product: Product, price: Price | None) -> float:
        """The diameter from which a tree makes the product at that price."""
        stand, inches = self.stand, self.stand.units.inches
        stated = price.min_dbh if price and price.product in (product.name, "") else None
        least = stand.smallest_sawtimber / inches if product.unit == BOARD_FEET else 0.0
        if product.part == "logs":
            least = max(least, self.options.sawtimber_dbh or 0)
        if product.name == names.SAWTIMBER:
            return max(
                stated or self.options.sawtimber_dbh or stand.smallest_sawtimber / inches, least
            )
        usual = names.SMALLEST.get(product.name, SMALLEST_SAWTIMBER) / inches
        marked = stand.dbh[np.array(stand.product) == product.name]
        return max(stated or float(marked.min(initial=usual)), least)

    def _checked(self, price: Price, product: Product) -> Price:
        """The price with its unit filled in. One that cannot apply to the product is refused."""
        sold_by = sale_unit(product.unit)[0]
        if price.unit in ("", sold_by) or (is_weighed(price.unit) and product.part != "table"):
            return price._replace(unit=price.unit or sold_by)
        cause = "its volume names no unit" if sold_by == UNNAMED else f"it is sold by {sold_by}"
        raise InputError(
            f"The {product.name} price is per {price.unit}, but {cause}. Give both in one unit, in "
            "a 'unit' column.",
            "prices",
        )


def _rank(rung: Rung, mark: str) -> tuple[bool, float, bool, bool]:
    """The sort key: other logs beat sawtimber; at one size, the marked or priced wins."""
    name = rung.product.name
    return name != names.SAWTIMBER, rung.smallest, name == mark, rung.price is not None
