"""Matches the user's prices to a stand's species, products and grades."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import polars as pl

from silvacast.stand.cruise.products import product_named
from silvacast.stand.cruise.stand import Region
from silvacast.trees.species_codes import identify


class Price(NamedTuple):
    """Empty text stands for any species, product or grade, and for the product's own unit."""

    species: str
    product: str
    grade: str
    unit: str
    price: float
    min_dbh: float | None


def species_key(name: str) -> str:
    return name.lower().lstrip("0")


@dataclass(frozen=True)
class PriceList:
    rows: Sequence[Price]
    region: Region

    @classmethod
    def of(cls, table: pl.DataFrame | None, region: Region) -> PriceList:
        rows = [] if table is None else map(Price._make, table.select(Price._fields).rows())
        return cls([row._replace(product=product_named(row.product)) for row in rows], region)

    @cached_property
    def products(self) -> set[str]:
        return {row.product for row in self.rows}

    def grades(self, species: str, products: Sequence[str]) -> list[Price]:
        """The rows that may price a species, the most fitting first.

        `products` are alternatives. A price for any product ("") is used where the species has no
        other, and before a price for any species.
        """
        own, named = self._key(species), [product for product in products if product]
        choices = [(key, product) for product in named for key in (own, "")]
        if "" in products:
            choices[-1:] = [(own, ""), *choices[-1:], ("", "")]
        return [row for choice in dict.fromkeys(choices) for row in self.rows if row[:2] == choice]

    def _key(self, species: str) -> str:
        """The prices may name a species that the cruise gives by its code."""
        key, listed = species_key(species), {row.species for row in self.rows} - {""}
        if key in listed or not listed or not (tree := self.region.species.get(species)):
            return key
        return next((name for name in sorted(listed) if self._codes.get(name) == tree.code), key)

    @cached_property
    def _codes(self) -> dict[str, int]:
        found = identify({row.species for row in self.rows} - {""}, self.region.side)
        return {name: species.code for name, species in found.items()}
