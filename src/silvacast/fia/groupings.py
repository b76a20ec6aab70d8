"""Labels the rows of land and of trees by the groups of --by, their total and their margins."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from silvacast.fia.records import Columns, Query
from silvacast.tables.groups import CROSSED

FOREST = "\x00forest"  # the variable that per-acre values divide by
BLANK = "(blank)"  # the group of records that have no value of --by
TOTAL = "\x00total"  # the group that is the whole population
ALL = "(all)"  # in a margin, in place of the column that is summed over


def by_groups(
    query: Query,
    columns: Columns,
    land: pl.DataFrame,
    amounts: pl.DataFrame | None,
    area: pl.DataFrame | None = None,
    whole_area: pl.DataFrame | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """(group, visit, basis, variable, value): of the groups and any total, and of the margins.

    `land` is the conditions that values an acre divide by, and `amounts` the trees' sums. `area` is
    the conditions whose area is asked for, with their trees' columns of --by; `whole_area` is those
    for groups that take no notice of trees.
    """

    def values(kept: Sequence[str], label: pl.Expr) -> pl.DataFrame:
        of_trees = [name for name in kept if columns.about_trees([name])]
        of_land = [name for name in kept if name not in of_trees]
        parts = [_area(land, pl.lit(None, pl.String) if of_trees else label, FOREST)]
        if of_trees and of_land and query.per_acre and amounts is not None:
            cells = amounts.select(kept).unique()
            parts = [_area(land.join(cells, on=of_land, nulls_equal=True), label, FOREST)]
        elif not kept and columns.about_trees(columns.by) and not _crosses(query, columns):
            parts = []  # the groups' shared land serves the total too
        if amounts is not None:
            summed = amounts.with_columns(group=label).group_by(
                "group", "PLT_CN", "basis", "variable"
            )
            parts.append(summed.agg(pl.col("value").sum()).rename({"PLT_CN": "visit"}))
        if area is not None and whole_area is not None:
            held = area.unique(["PLT_CN", "CONDID", *of_trees]) if of_trees else whole_area
            parts.append(_area(held, label, "area"))
        return pl.concat(parts, how="vertical_relaxed")

    cells = [values(columns.by, _label(columns.by, columns.by))]
    cells += [values([], pl.lit(TOTAL))] if query.with_total else []
    margins = [cells[0].clear()]
    for name in columns.by if len(columns.by) > 1 else []:
        own = values([name], _label(columns.by, [name]))
        if columns.about_trees([name]):  # margins of land have their own, so none is shared
            groups = own.select("group").drop_nulls().unique()
            shared = own.filter(pl.col("group").is_null() & query.per_acre).drop("group")
            own = pl.concat([own.drop_nulls("group"), groups.join(shared, how="cross")])
        margins.append(own)
    return pl.concat(cells, how="vertical_relaxed"), pl.concat(margins, how="vertical_relaxed")


def _crosses(query: Query, columns: Columns) -> bool:
    """Whether groups of trees are each divided by their own land."""
    return query.per_acre and columns.divides_land and bool(query.tree_measures)


def _label(by: Sequence[str], kept: Sequence[str]) -> pl.Expr:
    parts = [
        pl.col(name).cast(pl.String).str.strip_suffix(".0").fill_null(BLANK)
        if name in kept
        else pl.lit(ALL)
        for name in by
    ]
    return pl.concat_str(parts, separator=CROSSED) if parts else pl.lit("")


def _area(conditions: pl.DataFrame, group: pl.Expr, variable: str) -> pl.DataFrame:
    return conditions.select(
        group=group,
        visit="PLT_CN",
        basis=pl.when(PROP_BASIS="MACR").then(2).otherwise(1),
        variable=pl.lit(variable),
        value=pl.col("CONDPROP_UNADJ").fill_null(0),
    )
