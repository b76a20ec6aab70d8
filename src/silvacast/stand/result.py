"""What the stand verbs return."""

from __future__ import annotations

from dataclasses import dataclass, field

import polars as pl

from silvacast.record import Result


@dataclass(frozen=True)
class StandResult(Result):
    """Tables that a verb does not make are empty. `units` is 'in' (and acres) or 'cm' (hectares).

    `stand_table` is the table asked for, and `present` the one that stands now.
    """

    appraisal: pl.DataFrame = field(default_factory=pl.DataFrame)
    stand_table: pl.DataFrame = field(default_factory=pl.DataFrame)
    present: pl.DataFrame = field(default_factory=pl.DataFrame)
    species: pl.DataFrame = field(default_factory=pl.DataFrame)
    totals: pl.DataFrame = field(default_factory=pl.DataFrame)
    check: pl.DataFrame = field(default_factory=pl.DataFrame)
    mortality: pl.DataFrame = field(default_factory=pl.DataFrame)
    growth: pl.DataFrame = field(default_factory=pl.DataFrame)
    cores: pl.DataFrame = field(default_factory=pl.DataFrame)
    prices: pl.DataFrame = field(default_factory=pl.DataFrame)
    keys: tuple[str, ...] = ()
    units: str = "in"
