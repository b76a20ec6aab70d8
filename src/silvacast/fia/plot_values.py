"""Sums the chosen trees and land of each plot visit, by group and variable."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError, count
from silvacast.fia.measures import MEASURES
from silvacast.fia.records import Columns, Query
from silvacast.fia.species import species_codes
from silvacast.fia.store import Store
from silvacast.fia.trees import AGENTS, DAMAGE, RECENT_YEARS, tree_amount, tree_basis, with_facts
from silvacast.tables.grid import ROW
from silvacast.tables.where import holds

FOREST = "\x00forest"  # the variable that per-acre values divide by
BLANK = "(blank)"  # the group of records that have no value of --by
TOTAL = "\x00total"  # the group that is the whole population


def filters_trees(query: Query, columns: Columns) -> bool:
    narrowed = not query.classes and (query.min_dbh is not None or query.status != "live")
    return bool(query.species) or narrowed or columns.about_trees(columns.filtered)


def plot_values(
    store: Store, query: Query, columns: Columns, domain: pl.DataFrame, trees: pl.DataFrame | None
) -> pl.DataFrame:
    """Of the conditions in the `domain`, and of the chosen `trees`."""
    by_tree = bool(columns.by) and columns.about_trees([str(columns.by)])
    group, total = pl.col(columns.by) if columns.by else pl.lit(""), pl.lit(TOTAL)
    groups = [_area(domain, group if not by_tree else None, FOREST)]
    totals = [] if by_tree else [_area(domain, total, FOREST)]
    if trees is not None and query.tree_measures:
        amounts = _tree_values(store, query, columns, trees, group)
        groups.append(amounts)
        if query.with_total:
            summed = amounts.group_by("visit", "basis", "variable").agg(pl.col("value").sum())
            totals.append(summed.with_columns(group=total).select(amounts.columns))
    if "area" in query.measures:
        land = whole_land = domain
        if trees is not None and (by_tree or filters_trees(query, columns)):
            store.log.note("The area is that of forest conditions with at least one chosen tree.")
            land = trees.unique(["PLT_CN", "CONDID", *[str(columns.by)] * by_tree])
            if filters_trees(query, columns):
                whole_land = land.unique(["PLT_CN", "CONDID"])
        groups.append(_area(land, group, "area"))
        totals.append(_area(whole_land, total, "area"))
    return pl.concat(groups + totals * query.with_total, how="vertical_relaxed")


def _label(group: pl.Expr) -> pl.Expr:
    return group.cast(pl.String).str.strip_suffix(".0").fill_null(BLANK)


def _area(conditions: pl.DataFrame, group: pl.Expr | None, variable: str) -> pl.DataFrame:
    return conditions.select(
        group=pl.lit(None, pl.String) if group is None else _label(group),
        visit="PLT_CN",
        basis=pl.when(PROP_BASIS="MACR").then(2).otherwise(1),
        variable=pl.lit(variable),
        value=pl.col("CONDPROP_UNADJ").fill_null(0),
    )


def eligible_trees(store: Store, query: Query, trees: pl.DataFrame) -> pl.DataFrame:
    """Those of the query's species, status and size."""
    trees = with_facts(trees)
    if query.species:
        codes = species_codes(query.species, store)
        trees = trees.filter(pl.col("SPCD").cast(pl.Int64).is_in(sorted(codes)))
    smallest = pl.lit(query.smallest_dbh("live"))
    if query.classes:
        trees = trees.filter(pl.col("STATUSCD").is_in([1.0, 2.0]))
    else:
        trees = trees.filter("standing", True if query.status == "all" else str(query.status))
        smallest = pl.when("live").then(smallest).otherwise(query.smallest_dbh("dead"))
    return trees.filter(pl.col("DIA").fill_null(smallest) >= smallest)


def chosen_trees(store: Store, columns: Columns, trees: pl.DataFrame) -> pl.DataFrame:
    """Those that meet --where, and stand for something."""
    place = store.place("TREE")
    trees = trees.filter(holds(trees, columns.where, "--where"))
    usable = pl.col("TPA_UNADJ").is_not_null() & pl.col("DIA").is_between(0, 999, closed="none")
    usable = usable.fill_null(False)
    counted = pl.col("standing") | (pl.col("died_recently") if "died_recently" in trees else True)
    reason = "of trees with no diameter or TPA_UNADJ, now or at an earlier visit"
    store.log.leave_out(place, reason, trees.filter(~usable & counted)[ROW])
    return trees.filter(usable)


def _tree_values(
    store: Store, query: Query, columns: Columns, trees: pl.DataFrame, group: pl.Expr
) -> pl.DataFrame:
    keys = {"group": _label(group), "visit": pl.col("PLT_CN"), "basis": tree_basis()}
    variable = _classify(store, columns, trees) if query.classes else None
    parts = []
    for measure in query.tree_measures:
        needed, amount = MEASURES[measure].column, tree_amount(MEASURES[measure])
        blank = trees.filter(pl.col(needed).is_null(), pl.col("DIA") >= 5).height if needed else 0
        if blank and blank == trees.filter(pl.col("DIA") >= 5).height:
            raise InputError(
                f"{store.place('TREE')}: {needed} is empty. Choose another --measure.", "measure"
            )
        if blank:
            store.log.warn(
                f"{count(blank, 'tree')} of 5 inches or more have no {needed}, and add no "
                f"{measure}."
            )
        named = pl.lit(measure) if variable is None else variable
        rows = trees.with_columns(**keys, variable=named, value=amount * pl.col("TPA_UNADJ"))
        rows = rows.filter(pl.col("variable") != "")
        parts.append(rows.group_by(*keys, "variable").agg(pl.col("value").sum()))
    return pl.concat(parts)


def _classify(store: Store, columns: Columns, trees: pl.DataFrame) -> pl.Series:
    """For each tree, the classes that it may be in, joined by '+'."""
    if set(columns.level) & DAMAGE and trees.height and not trees[AGENTS[0]].count():
        raise InputError(
            f"{store.place('TREE')}: damage was never assessed ({AGENTS[0]} is missing or empty), "
            "and this model needs it. Use a TREE table with damage codes, or --model trend.",
            "model",
        )
    if (
        "died_recently" in trees
        and trees.filter(
            pl.col("died_this_year").is_null(), pl.col("REMPER") != RECENT_YEARS
        ).height
    ):
        store.log.note(
            "Deaths without a year are spread evenly over the years since the plot's last visit, "
            f"and {RECENT_YEARS} years' worth count as recent."
        )
    answers = pl.DataFrame(
        {
            name: holds(trees, test, f"The model's classes.{name}.where", "model")
            for name, test in columns.classes.items()
        }
    )
    possible = [
        pl.when(pl.col(name).fill_null(True)).then(pl.lit(name)) for name in answers.columns
    ]
    return answers.select(pl.concat_str(possible, separator="+", ignore_nulls=True)).to_series()
