"""Matches the user's prices and volume table to a stand's species, products and grades."""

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
        keys = _species_keys(species, self.species, self.region)
        choices = [(key, product) for product in products if product for key in keys]
        if "" in products:
            choices[-1:] = [*((key, "") for key in keys[:-1]), *choices[-1:], ("", "")]
        return [row for choice in dict.fromkeys(choices) for row in self.rows if row[:2] == choice]

    def warn_of_unmatched(self, log: Log) -> None:
        """Says which species take the price for any, as they do if a name is misspelt."""
        keys = {
            label: _species_keys(label, self.species, self.region) for label in self.region.labels
        }
        unlisted = [
            label for label, covering in keys.items() if not self.species & set(covering[:-1])
        ]
        if not (unlisted and "" in self.species and len(self.species) > 1):
            return
        unused = self.species - {key for covering in keys.values() for key in covering}
        unclear = [name for name in unused if not members(name, self.region.side)]
        doubtful = unclear or (unused and any(name not in self.region.species for name in unlisted))
        message = f"Species {listing(unlisted, 12)} takes the price for 'other'."
        if doubtful:
            log.warn(
                f"{message} The prices' {listing(map(repr, sorted(unused)))} names no tree of the "
                "cruise: spell both alike if it should."
            )
        else:
            log.note(message)


# The user's own volume table, as a curve for each species and product.


@dataclass(frozen=True)
class VolumeCurve:
    """A product's volume by diameter, from the table's rows. It holds from `smallest` up."""

    product: str
    smallest: float
    sizes: FloatArray
    volumes: FloatArray

    def at(self, dbh: FloatArray) -> FloatArray:
        """The volume at each diameter. Beyond the table, it goes with basal area."""
        within = np.clip(dbh, self.sizes[0], self.sizes[-1])
        return np.interp(within, self.sizes, self.volumes) * (dbh / np.maximum(within, 1e-9)) ** 2


def volume_curves(table: pl.DataFrame, stand: Stand, species: int) -> Iterator[VolumeCurve]:
    """A species' curve for each product. The one that starts at a larger size comes first."""
    keys = _species_keys(stand.species_names[species], set(table["species"]), stand.region)
    rank = pl.col("species").replace_strict(keys, range(len(keys)), default=None)
    closest_rows = table.filter(rank == rank.min().over("product"))
    if closest_rows.is_empty():
        raise InputError(
            f"The volume table has no rows for species '{stand.species_names[species]}'. Add some, "
            "or some for 'other'.",
            "volumes",
        )
    ordered = closest_rows.sort(pl.col("dbh").min().over("product"), "dbh")
    for rows in reversed(ordered.partition_by("product")):
        sizes = rows["dbh"].to_numpy()
        # A table's first row stands for a class, which starts half its width below it.
        width = min(np.diff(sizes[:2]).sum(), stand.classes.width)
        yield VolumeCurve(
            rows["product"][0], sizes[0] - width / 2, sizes, rows["volume"].to_numpy()
        )


def warn_of_larger_trees(curves: list[list[VolumeCurve]], stand: Stand, log: Log) -> None:
    """Warns of trees beyond the table's last row. `curves` has a list for each species."""
    ends = np.array([max(curve.sizes[-1] for curve in of_species) for of_species in curves])
    if (stand.dbh > ends[stand.species] + stand.classes.width / 2).any():
        log.warn(
            "Some trees are larger than the volume table's last row; their volume grows from it "
            "with basal area."
        )


def _species_keys(species: str, listed: Collection[str], region: Region) -> list[str]:
    """The names of a table that cover a cruise's species, the closest first; and last, any.

    The table may name what the cruise gives by its code, or a group such as 'red oak' or 'oak'.
    """
    key, others = species.lower().lstrip("0"), sorted(set(listed) - {""})
    tree = region.species.get(species) if set(others) - {key} else None
    groups = {name: members(name, region.side) for name in others} if tree else {}
    covering = [name for name, codes in groups.items() if tree and tree.code in codes]
    return list(dict.fromkeys([key, *sorted(covering, key=lambda name: len(groups[name])), ""]))
