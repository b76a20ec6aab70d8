"""What the annual verbs return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from silvacast.annual.yearly_models.model import Model
from silvacast.core.results import Result, Tables, no_table

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class AnnualTables(Tables):
    estimates: pl.DataFrame = field(default_factory=no_table)
    changes: pl.DataFrame = field(default_factory=no_table)
    trends: pl.DataFrame = field(default_factory=no_table)
    flows: pl.DataFrame = field(default_factory=no_table)
    rates: pl.DataFrame = field(default_factory=no_table)
    sums: pl.DataFrame = field(default_factory=no_table)
    residuals: pl.DataFrame = field(default_factory=no_table)
    diagnostics: pl.DataFrame = field(default_factory=no_table)
    parameters: pl.DataFrame = field(default_factory=no_table)
    bands: pl.DataFrame = field(default_factory=no_table)
    truth: pl.DataFrame = field(default_factory=no_table)
    failed: pl.DataFrame = field(default_factory=no_table)
    paired: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    totals: pl.DataFrame = field(default_factory=no_table, kw_only=True)


@dataclass(frozen=True)
class AnnualResult(AnnualTables, Result):
    """Tables that a run does not make are empty. `keys` are the columns that name a group."""

    keys: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    _model: Model = field(default_factory=lambda: Model("trend"), repr=False)
    _whole_population: AnnualTables | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Comparison(Result):
    """`scores` has a row for each model, the best first, and `predictions` what they rest on."""

    scores: pl.DataFrame
    predictions: pl.DataFrame
