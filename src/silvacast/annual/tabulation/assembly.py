"""Joins the pieces of a run's tables, and puts their rows in order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.population import Areas
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels
from silvacast.annual.yearly_models.model import Model
from silvacast.core.results import map_tables, stack_tables
from silvacast.fia.groupings import TOTAL

KEYS = {"group": pl.String, "estimator": pl.String, "variable": pl.String, "year": pl.Int64}
SUMMARY = ("estimate", "se", "lower", "upper")


@dataclass(frozen=True)
class RowOrder:
    groups: list[str]
    estimators: list[str]
    variables: list[str]

    def sort(self, frame: pl.DataFrame) -> pl.DataFrame:
        orders = {"group": self.groups, "estimator": self.estimators, "variable": self.variables}
        keys = [
            pl.col(column).replace_strict(names, range(len(names)), default=len(names))
            for column, names in orders.items()
            if column in frame.columns
        ]
        keys += [pl.col(column) for column in ("variable", "year") if column in frame.columns]
        return frame.sort(keys, maintain_order=True)


def row_order(parts: Sequence[Panels], areas: Areas | None, setup: Setup) -> RowOrder:
    variables = [name for part in parts for name in part.variables]
    groups = [group for part in parts for group in part.groups]
    if areas:
        groups, variables = [*areas.names, *groups], variables or list(areas.variables)
    return RowOrder(
        groups=list(dict.fromkeys(groups)),
        estimators=list(dict.fromkeys([*setup.options.estimators, "panel", "smoothed"])),
        variables=list(dict.fromkeys([*variables, *setup.model.flows])),
    )


def assemble(parts: Iterable[AnnualTables], order: RowOrder) -> AnnualTables:
    no_estimates = pl.DataFrame(schema=KEYS | dict.fromkeys(SUMMARY, pl.Float64))
    tables = stack_tables([AnnualTables(estimates=no_estimates), *parts])
    # A series that ends early is forecast by two of the fits.
    estimates = tables.estimates.unique(list(KEYS), keep="first", maintain_order=True)
    tables = map_tables(replace(tables, estimates=estimates), order.sort)
    return replace(
        tables,
        residuals=tables.residuals.drop("estimator", strict=False),
        diagnostics=tables.diagnostics.drop("estimator", strict=False),
        parameters=tables.parameters.drop("estimator", strict=False),
        paired=_side_by_side(tables.paired) if tables.paired.width else tables.paired,
    )


def _side_by_side(changes: pl.DataFrame) -> pl.DataFrame:
    keys = ["group", "variable", "year"]
    paired = changes.filter(estimator="paired").select(*keys, "plots", "interval", *SUMMARY)
    smoothed = changes.filter(estimator="smoothed")
    smoothed = smoothed.select(*keys, smoothed="estimate", smoothed_se="se")
    return paired.join(smoothed, on=keys, how="left", maintain_order="left")


def apart_from_total(tables: AnnualTables) -> tuple[AnnualTables, AnnualTables]:
    """The groups' rows, with all the draws; and the rows of the whole population."""
    draws, tables = tables._draws, replace(tables, _draws=pl.DataFrame())
    groups = map_tables(tables, lambda frame: frame.filter(pl.col("group") != TOTAL))
    if draws.width:
        groups = replace(groups, _draws=draws.with_columns(pl.col("group").replace(TOTAL, None)))
    return groups, map_tables(tables, lambda frame: frame.filter(group=TOTAL).drop("group"))


def with_sums_apart(tables: AnnualTables, model: Model) -> AnnualTables:
    """Sums such as healthy+damaged, which the model does not name, have a table of their own."""
    if not model.classes:
        return tables
    named, rows = pl.col("variable").is_in(list(model.variables())), tables.estimates
    return replace(tables, estimates=rows.filter(named), sums=rows.filter(~named))
