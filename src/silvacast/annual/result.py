"""What the annual verbs return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

from silvacast.annual.yearly_models.model import Model
from silvacast.core.results import Result, Tables, map_tables, no_table

if TYPE_CHECKING:
    import polars as pl

    from silvacast.fia.names import Names
    from silvacast.geography.outlines import Outlines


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
    balance: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    cells: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    areas: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    covariates: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    accounts: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    periods: pl.DataFrame = field(default_factory=no_table, kw_only=True)


@dataclass(frozen=True)
class AnnualResult(AnnualTables, Result):
    """Tables that a run does not make are empty. `keys` are the columns that name a group."""

    keys: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    _model: Model = field(default_factory=lambda: Model("trend"), repr=False)
    _whole_population: AnnualTables | None = field(default=None, repr=False)
    _names: Mapping[str, Names] = field(default_factory=dict, repr=False)
    _definition: str = field(default="", repr=False)
    _condition: str = field(default="", repr=False)  # with FIADB's codes in words
    _outlines: Outlines | None = field(default=None, repr=False)
    _codes: Mapping[str, str] = field(default_factory=dict, repr=False)  # of the groups' names

    def _for_people(self) -> AnnualResult:
        from silvacast.tables.groups import with_names

        result, keys = self, list(self.keys)
        for key, names in self._names.items():
            heading = key if names.heading in keys else names.heading
            rename = partial(with_names, column=key, heading=heading, names=names.of_code)
            result, keys[keys.index(key)] = map_tables(result, rename), heading
        named = zip(result.estimates[:, 0], self.estimates[:, 0], strict=True)
        codes = dict(named) if self._outlines and self._names else self._codes
        return replace(result, keys=tuple(keys), _names={}, _codes=codes)


@dataclass(frozen=True)
class Comparison(Result):
    """`scores` has a row for each model, the best first, and `predictions` what they rest on."""

    scores: pl.DataFrame
    predictions: pl.DataFrame
