"""What the stand verbs return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

from silvacast.core.results import Result, Tables, map_tables, no_table

if TYPE_CHECKING:
    import polars as pl

# Kinds of tree share their land, and places each have their own. Others, such as the years of
# several censuses, may hold the same trees.
Grouping = Literal["trees", "places", "other"]


@dataclass(frozen=True)
class StandTables(Tables):
    """`stand_table` is the table asked for, and `present` the one that stands now."""

    appraisal: pl.DataFrame = field(default_factory=no_table)
    stand_table: pl.DataFrame = field(default_factory=no_table)
    present: pl.DataFrame = field(default_factory=no_table)
    species: pl.DataFrame = field(default_factory=no_table)
    totals: pl.DataFrame = field(default_factory=no_table)
    check: pl.DataFrame = field(default_factory=no_table)
    mortality: pl.DataFrame = field(default_factory=no_table)
    growth: pl.DataFrame = field(default_factory=no_table)
    cores: pl.DataFrame = field(default_factory=no_table)
    prices: pl.DataFrame = field(default_factory=no_table)
    products: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    design: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    sampling: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    accounts: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    depletion: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    summary: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    logs: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    sensitivity: pl.DataFrame = field(default_factory=no_table, kw_only=True)


@dataclass(frozen=True)
class About:
    """What a report needs beside the tables. It is no part of the promised API."""

    grouping: Grouping = "other"
    species: Mapping[str, str] = field(default_factory=dict)  # the names, by code


@dataclass(frozen=True)
class StandResult(StandTables, Result):
    """Tables that a verb does not make are empty. `units` is 'in' (acres) or 'cm' (hectares)."""

    keys: tuple[str, ...] = ()
    units: str = "in"
    about: About = field(default_factory=About, repr=False, kw_only=True)

    def for_people(self) -> StandResult:
        """The result with species named. Each code stays, for a reader with the field sheets."""
        from silvacast.tables.groups import with_names

        names = {code: f"{name} ({code})" for code, name in self.about.species.items()}
        columns = ["species", *(key for key in self.keys if set(self.present[key]) <= set(names))]
        result = self
        if names:
            for column in dict.fromkeys(columns):
                rename = partial(with_names, column=column, heading=column, names=names)
                result = map_tables(result, rename)
        return replace(result, about=replace(self.about, species={}))
