"""The user's own volume table, as a curve for each species and product."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.stand.cruise.prices import species_keys
from silvacast.stand.cruise.stand import Stand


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
