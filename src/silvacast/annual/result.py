"""What the annual verbs return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

from silvacast.annual.yearly_models.model import Model
from silvacast.core.errors import InputError, check_choice
from silvacast.core.results import UNLISTED, Result, Tables, map_tables, no_table

if TYPE_CHECKING:
    import polars as pl

    from silvacast.fia.codes.names import Names
    from silvacast.geography.outlines import Outlines

ALL_STATES = "All states"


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
    sink: pl.DataFrame = field(default_factory=no_table, kw_only=True)
    plots: pl.DataFrame = field(
        default_factory=no_table, kw_only=True, repr=False, metadata=UNLISTED
    )
    _draws: pl.DataFrame = field(
        default_factory=no_table, kw_only=True, repr=False, metadata=UNLISTED
    )


@dataclass(frozen=True)
class About:
    """What a report needs beside the tables. It is no part of the promised API."""

    model: Model = field(default_factory=lambda: Model("trend"))
    whole_population: AnnualTables | None = None  # the tables of all groups together
    names: Mapping[str, Names] = field(default_factory=dict)  # of each key's codes
    definition: str = ""  # what was counted
    condition: str = ""  # `where`, with FIADB's codes in words
    outlines: Outlines | None = None
    codes: Mapping[str, str] = field(default_factory=dict)  # by name, once groups are named


@dataclass(frozen=True)
class AnnualResult(AnnualTables, Result):
    """Tables that a run does not make are empty. `keys` are the columns that name a group.

    `units` are by variable, and `labels` say in words what a pool, a mean or a ratio is.
    """

    keys: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    about: About = field(default_factory=About, repr=False)
    labels: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def draws(self, table: str = "estimates") -> pl.DataFrame:
        """Joint draws of the smoothed figures: a row for each of a table's rows and each `draw`.

        Add up `value` within each draw, and take quantiles, for the interval of any sum or ratio.
        `table` is estimates, totals or balance; or change or uptake, for those of `sink`.
        """
        return draws_of(self._draws, table, self.keys)

    def for_people(self) -> AnnualResult:
        from silvacast.tables.groups import with_names

        result, keys = self, list(self.keys)
        for key, names in self.about.names.items():
            heading = key if names.heading in keys else names.heading
            rename = partial(with_names, column=key, heading=heading, names=names.of_code)
            result, keys[keys.index(key)] = map_tables(result, rename), heading
        named = zip(result.estimates[:, 0], self.estimates[:, 0], strict=True)
        about = self.about
        codes = dict(named) if about.outlines and about.names else about.codes
        return replace(result, keys=tuple(keys), about=replace(about, names={}, codes=codes))


@dataclass(frozen=True)
class Comparison(Result):
    """`scores` has a row for each model, the best first, and `predictions` what they rest on."""

    scores: pl.DataFrame
    predictions: pl.DataFrame


@dataclass(frozen=True)
class Overview(Result):
    """A state's report. Every table begins with the `state`; a sum of several is 'All states'.

    The tables from `standard` to `land` are official: the latest evaluation's figure, beside that
    of five years before. `changes` has the surest of those. The `accounts` of volume, their
    `balance` with intervals, the `sink` and the `counties` are smoothed. `missing` says what was
    left out, and why.
    """

    standard: pl.DataFrame
    areas: pl.DataFrame = field(default_factory=no_table)
    species: pl.DataFrame = field(default_factory=no_table)
    regeneration: pl.DataFrame = field(default_factory=no_table)
    carbon: pl.DataFrame = field(default_factory=no_table)
    land: pl.DataFrame = field(default_factory=no_table)
    changes: pl.DataFrame = field(default_factory=no_table)
    accounts: pl.DataFrame = field(default_factory=no_table)
    balance: pl.DataFrame = field(default_factory=no_table)
    sink: pl.DataFrame = field(default_factory=no_table)
    counties: pl.DataFrame = field(default_factory=no_table)
    missing: pl.DataFrame = field(default_factory=no_table)
    failed: pl.DataFrame = field(default_factory=no_table)

    @property
    def states(self) -> list[str]:
        """The names of the states, with any sum first."""
        return self.standard["state"].unique(maintain_order=True).to_list()


def draws_of(kept: pl.DataFrame, table: str, keys: Sequence[str]) -> pl.DataFrame:
    """One table's draws, a row each. `kept` has a row for each figure: its `_table` and
    `_draws`."""
    import polars as pl

    if kept.is_empty():
        raise InputError("There are draws only of the default method's smoothed estimates.")
    check_choice("table", table, kept["_table"].unique(maintain_order=True).to_list())
    # What was never seen has one draw, of 0.
    number = min(set(kept["_draws"].list.len()) - {1}, default=1)
    rows = kept.with_columns(draw=pl.int_ranges(0, number))
    if "source" in keys:  # whose fits had the same random numbers
        shift = pl.col("source").rank("dense").cast(pl.Int64)
        rows = rows.with_columns(draw=(pl.col("draw") + shift) % pl.lit(number))
    place = pl.col("draw") % pl.col("_draws").list.len().cast(pl.Int64)
    rows = rows.filter(_table=table).with_columns(
        value=pl.col("_draws").list.gather(place), draw=pl.int_ranges(0, number)
    )
    idle = [key for key in keys if not rows[key].count()]
    rows = rows.drop("_table", "_draws", *idle).explode("draw", "value")
    return rows.with_columns(pl.col("value").cast(pl.Float64).fill_nan(None))
