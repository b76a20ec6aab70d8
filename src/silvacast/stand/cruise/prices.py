"""Matches the user's prices to a stand's species, products and grades."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.census.species import Region
from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.stand.cruise.products import product_named
from silvacast.stand.cruise.stand import Stand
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


# The user's own volume table, as a curve for each species and product.


@dataclass(frozen=True)
class VolumeCurve:
    """It holds from the diameter `smallest`."""

    product: str
    smallest: float
    sizes: FloatArray
    volumes: FloatArray

    def at(self, dbh: FloatArray) -> FloatArray:
        """Beyond the table, volume goes with basal area."""
        within = np.clip(dbh, self.sizes[0], self.sizes[-1])
        return np.interp(within, self.sizes, self.volumes) * (dbh / np.maximum(within, 1e-9)) ** 2


def volume_curves(table: pl.DataFrame, stand: Stand, species: int) -> Iterator[VolumeCurve]:
    """Where two products' ranges overlap, the one that starts at a larger size comes first."""
    keys = species_keys(stand.species_names[species], set(table["species"]), stand.region)
    rank = pl.col("species").replace_strict(keys, range(len(keys)), default=None)
    own = table.filter(rank == rank.min().over("product"))
    if own.is_empty():
        raise InputError(
            f"The volume table has no rows for species '{stand.species_names[species]}'. Add some, "
            "or some for 'other'.",
            "volumes",
        )
    ordered = own.sort(pl.col("dbh").min().over("product"), "dbh")
    for rows in reversed(ordered.partition_by("product")):
        sizes = rows["dbh"].to_numpy()
        # A table's first row stands for a class, which starts half its width below it.
        width = min(np.diff(sizes[:2]).sum(), stand.classes.width)
        yield VolumeCurve(
            rows["product"][0], sizes[0] - width / 2, sizes, rows["volume"].to_numpy()
        )


def warn_of_larger_trees(curves: list[list[VolumeCurve]], stand: Stand, log: Log) -> None:
    """`curves` are by species."""
    ends = np.array([max(curve.sizes[-1] for curve in own) for own in curves])
    if (stand.dbh > ends[stand.species] + stand.classes.width / 2).any():
        log.warn(
            "Some trees are larger than the volume table's last row; their volume grows from it "
            "with basal area."
        )
