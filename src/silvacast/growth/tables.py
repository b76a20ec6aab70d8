"""The tables that the growth verbs make."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from silvacast.core.results import UNLISTED, Tables, no_table

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class GrowthTables(Tables):
    trees: pl.DataFrame = field(default_factory=no_table)
    projection: pl.DataFrame = field(default_factory=no_table)
    parameters: pl.DataFrame = field(default_factory=no_table)
    harvest: pl.DataFrame = field(default_factory=no_table)
    comparison: pl.DataFrame = field(default_factory=no_table)
    suspects: pl.DataFrame = field(default_factory=no_table)
    excluded: pl.DataFrame = field(default_factory=no_table)
    trajectories: pl.DataFrame = field(default_factory=no_table)
    draws: pl.DataFrame = field(default_factory=no_table)
    rates: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    rates_by_size: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    measurements: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    curves: pl.DataFrame = field(default_factory=no_table, kw_only=True, metadata=UNLISTED)
    priors: pl.DataFrame = field(default_factory=no_table, kw_only=True, metadata=UNLISTED)
    effects: pl.DataFrame = field(default_factory=no_table, kw_only=True)
