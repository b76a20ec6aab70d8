"""What the annual verbs return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from silvacast.annual.model import Model
from silvacast.record import Result


@dataclass(frozen=True)
class AnnualResult(Result):
    """Tables that a run does not make are empty. `keys` are the columns that name a group."""

    estimates: pl.DataFrame
    changes: pl.DataFrame = field(default_factory=pl.DataFrame)
    trends: pl.DataFrame = field(default_factory=pl.DataFrame)
    flows: pl.DataFrame = field(default_factory=pl.DataFrame)
    rates: pl.DataFrame = field(default_factory=pl.DataFrame)
    sums: pl.DataFrame = field(default_factory=pl.DataFrame)
    residuals: pl.DataFrame = field(default_factory=pl.DataFrame)
    diagnostics: pl.DataFrame = field(default_factory=pl.DataFrame)
    parameters: pl.DataFrame = field(default_factory=pl.DataFrame)
    bands: pl.DataFrame = field(default_factory=pl.DataFrame)
    truth: pl.DataFrame = field(default_factory=pl.DataFrame)
    failed: pl.DataFrame = field(default_factory=pl.DataFrame)
    keys: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    _model: Model = field(default_factory=lambda: Model("trend"), repr=False)
    paired: pl.DataFrame = field(default_factory=pl.DataFrame)
    totals: pl.DataFrame = field(default_factory=pl.DataFrame)
    _whole_population: Mapping[str, pl.DataFrame] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Comparison(Result):
    """`scores` has a row for each model, the best first, and `predictions` what they rest on."""

    scores: pl.DataFrame
    predictions: pl.DataFrame
