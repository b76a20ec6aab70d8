"""Labels the rows of land and of trees by the groups of `by`, their total and their margins."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from silvacast.fia.codes.measures import AREA, DOWN_WOOD, Measure
from silvacast.fia.selection.records import IN_POLYGON, Columns, Query
from silvacast.tables.groups import ALL, BLANK, CROSSED, TOTAL

FOREST = "\x00forest"  # the variable that per-acre values divide by


def by_groups(
    query: Query,
    columns: Columns,
    land: pl.DataFrame,
    amounts: pl.DataFrame | None,
    area: pl.DataFrame | None = None,
    whole_area: pl.DataFrame | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Two frames of (group, visit, basis, variable, value): groups with any total, and margins.

    `land` is the conditions that values an acre divide by, and `amounts` the trees' sums. `area` is
    the conditions whose measures of land are asked for, with their trees' columns of `by`;
    `whole_area` is those for groups that take no notice of trees.
    """
    land = columns.with_classes(land)

    def values(kept: Sequence[str], label: pl.Expr, margin: bool = False) -> pl.DataFrame:
        of_trees = [name for name in kept if columns.about_trees([name])]
        of_land = [name for name in kept if name not in of_trees]
        if of_trees and (margin or _divides_by_own_land(query, columns)):
            parts = [_area(land, group_label(columns.by, of_land), FOREST)]  # see `with_own_land`
        elif of_trees:
            parts = [_area(land, pl.lit(None, pl.String), FOREST)]
        elif (
            not kept
            and columns.about_trees(columns.by)
            and not _divides_by_own_land(query, columns)
        ):
            parts = []  # the groups' shared land serves the total too
        else:
            parts = [_area(land, label, FOREST)]
        if amounts is not None:
            summed = amounts.with_columns(group=label).group_by(
                "group", "PLT_CN", "basis", "variable"
            )
            parts.append(summed.agg(pl.col("value").sum()).rename({"PLT_CN": "visit"}))
        if area is not None and whole_area is not None:
            held = area.unique(["PLT_CN", "CONDID", *of_trees]) if of_trees else whole_area
            held = columns.with_classes(held)
            parts += [
                _area(held, label, name, _land_amount(query.measure(name)))
                for name in query.land_measures
                if name != DOWN_WOOD
            ]
        return pl.concat(parts, how="vertical_relaxed")

    cells = [values(columns.by, group_label(columns.by, columns.by))]
    if query.with_total:
        cells.append(values([], pl.lit(TOTAL)))
    margins = [cells[0].clear()]
    if len(columns.by) > 1:
        for position, name in enumerate(columns.by):
            rows = values([name], group_label(columns.by, [name]), margin=True)
            if _repeats_land(columns, position):
                rows = rows.filter(pl.col("variable") != FOREST)
            margins.append(rows)
    return pl.concat(cells, how="vertical_relaxed"), pl.concat(margins, how="vertical_relaxed")


def about_visits(query: Query, columns: Columns) -> list[pl.Expr]:
    """The columns of PLOT that a visit keeps, and its `group` if whole plots make the groups."""
    placed = ["LON", "LAT", IN_POLYGON] if query.polygons else []
    covariates = set(map(str.upper, query.covariates)).intersection(columns.of("PLOT"))
    names = dict.fromkeys(["visit", "COUNTYCD", "PLOT", "STATECD", *placed, *sorted(covariates)])
    of_plots = all(columns.level[name] == "PLOT" for name in columns.by)
    group = group_label(columns.by, columns.by) if of_plots else pl.lit(None, pl.String)
    return [*map(pl.col, names), group.alias("group")]


def with_own_land(values: pl.DataFrame, groups: Sequence[str], columns: Columns) -> pl.DataFrame:
    """Gives each of the `groups` the land that is listed with ALL in place of its kind of tree.

    This waits until states are joined, as one without a group's trees still has its land.
    """
    of_trees = [columns.about_trees([name]) for name in columns.by]
    listed = (pl.col("variable") == FOREST) & pl.col("group").str.contains(ALL, literal=True)
    listed = listed.fill_null(False)
    if not values.select(listed.any()).item():
        return values
    cells = [group for group in groups if group != TOTAL]
    lands = [
        CROSSED.join(
            ALL if tree else part for part, tree in zip(group.split(CROSSED), of_trees, strict=True)
        )
        for group in cells
    ]
    pairs = pl.DataFrame({"group": lands, "cell": cells})
    shared = values.filter(listed).join(pairs, on="group").with_columns(group="cell").drop("cell")
    return pl.concat([values.filter(~listed), shared])


def group_label(by: Sequence[str], kept: Sequence[str]) -> pl.Expr:
    """Each row's group, with ALL in place of the columns that are not `kept`."""
    parts = [
        pl.col(name).cast(pl.String).str.strip_suffix(".0").fill_null(BLANK)
        if name in kept
        else pl.lit(ALL)
        for name in by
    ]
    return pl.concat_str(parts, separator=CROSSED) if parts else pl.lit("")


def land_basis() -> pl.Expr:
    """The plot size that a condition was mapped on, as in `tree_basis`."""
    return pl.when(PROP_BASIS="MACR").then(2).otherwise(1)


def _repeats_land(columns: Columns, position: int) -> bool:
    """Whether this margin is of trees, and so lists the same land as an earlier margin of trees."""
    by = columns.by
    return columns.about_trees([by[position]]) and columns.about_trees(by[:position])


def _divides_by_own_land(query: Query, columns: Columns) -> bool:
    """Whether groups of trees are each divided by their own land."""
    return query.per_acre and columns.divides_land and query.measures != (AREA,)


def _land_amount(measure: Measure) -> pl.Expr:
    """The measure's amount on an acre of a condition."""
    if not measure.column:
        return pl.lit(1.0)
    column = pl.col(measure.column)
    return column.is_not_null().cast(pl.Float64) if measure.counts else column


def _area(
    conditions: pl.DataFrame, group: pl.Expr, variable: str, amount: pl.Expr | float = 1.0
) -> pl.DataFrame:
    """Each condition's share of its plot times `amount`, in the columns of `by_groups`."""
    return conditions.select(
        group=group,
        visit="PLT_CN",
        basis=land_basis(),
        variable=pl.lit(variable),
        value=(pl.col("CONDPROP_UNADJ") * amount).fill_null(0),
    )
