"""Matches the user's prices to a stand's species, products and grades."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import polars as pl

from silvacast.census.species import Region
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.stand.cruise.products import product_named
from silvacast.trees.species_codes import members


class Price(NamedTuple):
    """Empty text stands for any species, product or grade, and for the product's own unit."""

    species: str
    product: str
    grade: str
    unit: str
    price: float
    min_dbh: float | None


def species_keys(species: str, listed: Collection[str], region: Region) -> list[str]:
    """The names of a table that cover a cruise's species, the closest first; and last, any.

    The table may name what the cruise gives by its code, or a group such as 'red oak' or 'oak'.
    """
    key, others = species.lower().lstrip("0"), sorted(set(listed) - {""})
    tree = region.species.get(species) if set(others) - {key} else None
    groups = {name: members(name, region.side) for name in others} if tree else {}
    covering = [name for name, codes in groups.items() if tree and tree.code in codes]
    return list(dict.fromkeys([key, *sorted(covering, key=lambda name: len(groups[name])), ""]))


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

    @cached_property
    def species(self) -> set[str]:
        return {row.species for row in self.rows}

    def grades(self, species: str, products: Sequence[str]) -> list[Price]:
        """The rows that may price a species, the most fitting first.

        `products` are alternatives. A price for any product ("") is used where the species has no
        other, and before a price for any species.
        """
        keys = species_keys(species, self.species, self.region)
        choices = [(key, product) for product in products if product for key in keys]
        if "" in products:
            choices[-1:] = [*((key, "") for key in keys[:-1]), *choices[-1:], ("", "")]
        return [row for choice in dict.fromkeys(choices) for row in self.rows if row[:2] == choice]

    def warn_of_unmatched(self, log: Log) -> None:
        """A name that is not understood leaves its trees to the price for any species."""
        keys = {
            label: species_keys(label, self.species, self.region) for label in self.region.labels
        }
        unlisted = [label for label, own in keys.items() if not self.species & set(own[:-1])]
        if not (unlisted and "" in self.species and len(self.species) > 1):
            return
        unused = self.species - {key for own in keys.values() for key in own}
        unclear = [name for name in unused if not members(name, self.region.side)]
        doubtful = unclear or (unused and any(name not in self.region.species for name in unlisted))
        (log.warn if doubtful else log.note)(
            f"Species {listing(unlisted, 12)} takes the price for 'other'."
            + f" The prices' {listing(map(repr, sorted(unused)))} names no tree of the cruise: "
            "spell both alike if it should." * bool(doubtful)
        )
