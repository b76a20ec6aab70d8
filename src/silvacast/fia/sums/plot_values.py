"""Sums the chosen trees and land of each plot visit, by group and variable."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError
from silvacast.fia.codes.measures import AREA, RECORDED, measure_named
from silvacast.fia.codes.species import of_species
from silvacast.fia.database.store import Store
from silvacast.fia.selection.groupings import by_groups
from silvacast.fia.selection.records import (
    AGENTS,
    DAMAGE,
    RECENT_YEARS,
    Columns,
    Query,
    tree_amount,
    tree_basis,
    with_facts,
)
from silvacast.fia.selection.unmeasured import warn_of_blank_amounts
from silvacast.tables.reading.grid import ROW
from silvacast.tables.where import holds

GROWING_STOCK = 2  # TREECLCD


def filters_trees(query: Query, columns: Columns) -> bool:
    """Whether the query counts other trees than all the live ones."""
    narrowed = not query.classes and (query.min_dbh is not None or query.status != "live")
    return (
        bool(query.species)
        or query.growing_stock
        or narrowed
        or columns.about_trees(columns.filtered)
    )


def plot_values(
    store: Store, query: Query, columns: Columns, domain: pl.DataFrame, trees: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sums of the `domain`'s conditions and the chosen `trees`, as `by_groups` gives them."""
    amounts = None
    if trees is not None and query.tree_measures:
        amounts = _tree_values(store, query, columns, trees)
    if not query.land_measures:
        return by_groups(query, columns, domain, amounts)
    if trees is None or not (filters_trees(query, columns) or columns.about_trees(columns.by)):
        return by_groups(query, columns, domain, amounts, domain, domain)
    store.log.note(
        "The area is that of forest conditions with at least one chosen tree."
        if query.land_measures == [AREA]
        else "What is measured on the land is that of all conditions with at least one chosen tree."
    )
    whole = trees.unique(["PLT_CN", "CONDID"]) if filters_trees(query, columns) else domain
    return by_groups(query, columns, domain, amounts, trees, whole)


def eligible_trees(store: Store, query: Query, trees: pl.DataFrame) -> pl.DataFrame:
    """The trees of the query's species, status and size."""
    trees = with_facts(trees)
    trees = of_species(trees, query.species, store)
    if query.growing_stock:
        trees = trees.filter(pl.col("DIA") >= 5, TREECLCD=GROWING_STOCK)
    smallest = pl.lit(query.smallest_dbh("live"))
    if query.classes:
        trees = trees.filter(pl.col("STATUSCD").is_in([1.0, 2.0]))
    elif query.counts_snags:
        trees = trees.filter("standing")
    else:
        trees = trees.filter("standing")
        if query.status != "all":
            trees = trees.filter(str(query.status))
        smallest = pl.when("live").then(smallest).otherwise(query.smallest_dbh("dead"))
    return trees.filter(pl.col("DIA").fill_null(smallest) >= smallest)


def chosen_trees(store: Store, query: Query, columns: Columns, trees: pl.DataFrame) -> pl.DataFrame:
    """The trees that meet `where`, and that have a diameter and a TPA_UNADJ."""
    place = store.place(query.tree_table)
    trees = columns.with_classes(trees.filter(holds(trees, columns.where, "`where`")))
    usable = pl.col("TPA_UNADJ").is_not_null() & pl.col("DIA").is_between(0, 999, closed="none")
    usable = usable.fill_null(False)
    counted = pl.col("standing") | (pl.col("died_recently") if "died_recently" in trees else True)
    reason = "of trees with no diameter or TPA_UNADJ, now or at an earlier visit"
    store.log.leave_out(place, reason, trees.filter(~usable & counted)[ROW])
    return trees.filter(usable)


def _tree_values(
    store: Store, query: Query, columns: Columns, chosen: pl.DataFrame
) -> pl.DataFrame:
    """The trees' sums an acre, by group, visit, basis and variable."""
    variable = _classify(store, columns, chosen) if query.classes else None
    parts = []
    for name in query.tree_measures:
        measure = measure_named(name)
        column, amount = measure.column, tree_amount(measure)
        trees = chosen.filter(pl.col("dead") == measure.snags) if query.counts_snags else chosen
        blank = trees.filter(pl.col(column).is_null(), pl.col("DIA") >= 5).height if column else 0
        if blank and blank == trees.filter(pl.col("DIA") >= 5).height:
            raise InputError(
                f"{store.place('TREE')}: {column} is empty. Choose another `measure`.", "measure"
            )
        if blank and not (measure.counts or RECORDED + name in query.measures):
            warn_of_blank_amounts(store, name, trees.filter(pl.col(str(column)).is_null()))
        named = pl.lit(name) if variable is None else variable
        rows = trees.with_columns(
            basis=tree_basis(), variable=named, value=amount * pl.col("TPA_UNADJ")
        )
        rows = rows.filter(pl.col("variable") != "")
        keys = dict.fromkeys([*columns.by, "PLT_CN", "basis", "variable"])
        parts.append(rows.group_by(*keys).agg(pl.col("value").sum()))
    return pl.concat(parts)


def _classify(store: Store, columns: Columns, trees: pl.DataFrame) -> pl.Series:
    """For each tree, the classes that it may be in, joined by '+'."""
    if set(columns.level) & DAMAGE and trees.height and not trees[AGENTS[0]].count():
        raise InputError(
            f"{store.place('TREE')}: damage was never assessed ({AGENTS[0]} is missing or empty), "
            "and this model needs it. Use a TREE table with damage codes, or `model trend`.",
            "model",
        )
    is_spread = pl.col("died_this_year").is_null() & (pl.col("REMPER") != RECENT_YEARS)
    if "died_recently" in trees and trees.filter(is_spread).height:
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
