"""One state's rows of an overview, and the words for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import polars as pl

from silvacast.annual import Overview
from silvacast.core.arrays import tails
from silvacast.core.errors import listing
from silvacast.trees.species import fia_species

Row = Mapping[str, Any]
NAMES = {
    "area": "Area",
    "trees": "Live trees",
    "biomass": "Above-ground biomass",
    "volume": "Volume",
    "volume gross-growth": "Gross growth",
    "volume net-growth": "Net growth",
    "volume mortality": "Mortality",
    "volume removals": "Removals",
    "volume harvest": "Harvest removals",
    "volume diversion": "Other removals",
    "volume net-change": "Net change",
    "seedlings": "Seedlings",
    "carbon": "Live trees, above ground",
    "carbon-aboveground": "Live, above ground",
    "carbon-belowground": "Live, below ground",
    "carbon-dead-wood": "Dead wood",
    "carbon-litter": "Litter",
    "carbon-soil": "Soil",
    "carbon-total": "All carbon",
    "area gain": "Became forest",
    "area loss": "Ceased to be forest",
    "area net-change": "Net change in area",
}


@dataclass(frozen=True)
class State:
    """One state of an overview, or the sum of several."""

    result: Overview
    name: str

    @property
    def is_sum(self) -> bool:
        return len(self.result.states) > 1 and self.name == self.result.states[0]

    @property
    def title(self) -> str:
        states = self.result.states[1:]
        if not self.is_sum:
            return self.name
        return listing(states) if len(states) <= 3 else f"{len(states)} states"

    @property
    def year(self) -> int:
        return int(self.rows("standard")["year"].to_numpy().max())

    @property
    def level(self) -> str:
        return f"{self.result.run.options['level'] * 100:g}%"

    def rows(self, table: str, **equal: str) -> pl.DataFrame:
        """This state's rows of a table, among those whose columns `equal` the values given."""
        rows: pl.DataFrame = getattr(self.result, table)
        return rows.filter(state=self.name, **equal).drop("state") if rows.width else rows

    def figure(self, table: str, variable: str, **equal: str) -> Row | None:
        """A variable's row in a table: the last, where there is one for each year."""
        rows = self.rows(table, variable=variable, **equal)
        return rows.row(-1, named=True) if rows.height else None

    def margin(self, se: Any) -> Any:
        """Half the interval of an official figure."""
        return se * NormalDist().inv_cdf(tails(self.result.run.options["level"])[1])


def in_sentence(name: str) -> str:
    """A species or a class, with a capital only if it has one anywhere, as Douglas-fir does."""
    proper = {each.printed.split()[0] for each in fia_species()} | {"Forest"}
    return name if name.split()[0].rstrip(",") in proper else name[0].lower() + name[1:]
