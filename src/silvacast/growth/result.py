"""What the growth verbs return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from silvacast.core.errors import InputError, suggest
from silvacast.core.results import UNLISTED, Result, Tables, no_table

if TYPE_CHECKING:
    import polars as pl

    from silvacast.core.arrays import FloatArray
    from silvacast.growth.saved_fit import Fit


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


@dataclass(frozen=True)
class GrowthResult(GrowthTables, Result):
    """Tables that a verb does not make are empty. Any result can be the source of another verb."""

    keys: tuple[str, ...] = ()
    units: str = "mm"
    _fit: Fit = field(kw_only=True, repr=False)

    def posterior(self, group: str | None = None) -> dict[str, FloatArray]:
        """Each parameter's (chain, draw) array, as ArviZ takes them."""
        groups = self._fit.groups
        name = next(iter(groups)) if group is None and len(groups) == 1 else str(group)
        if name not in groups:
            raise InputError(f"There is no group '{name}'. {suggest(name, groups)}")
        fit, shown = groups[name], set(self.parameters["parameter"])
        return {key: fit.draws[..., k] for k, key in enumerate(fit.names) if key in shown}


@dataclass(frozen=True)
class TurnoverResult(Result):
    """What the censuses show without a fit. Tables that a verb does not make are empty.

    `turnover` is by census interval, and `overall` over all of them.
    """

    before_after: pl.DataFrame = field(default_factory=no_table)
    turnover: pl.DataFrame = field(default_factory=no_table)
    overall: pl.DataFrame = field(default_factory=no_table)
    change: pl.DataFrame = field(default_factory=no_table)
    growth: pl.DataFrame = field(default_factory=no_table)
    keys: tuple[str, ...] = ()
    units: str = "mm"
