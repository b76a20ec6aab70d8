"""One store's answer to a query: values for each plot, and the design that weighs them."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from silvacast.errors import InputError, count, year_listing
from silvacast.fia import records
from silvacast.fia.design import NO_PANEL, read_design
from silvacast.fia.domain import allowed_land, excluded_years, unassessed_years
from silvacast.fia.records import Columns, Query
from silvacast.fia.species import species_codes
from silvacast.fia.store import Store
from silvacast.fia.trees import AGENTS, DAMAGE, MEASURES, RECENT_YEARS, tree_basis, with_facts
from silvacast.tables.grid import ROW
from silvacast.tables.where import holds

FOREST = "\x00forest"  # the variable that per-acre values divide by


@dataclass(frozen=True)
class Inventory:
    """`values` (group, visit, basis, variable, value) lists what is not zero, an acre.

    A tree that may be in either of two classes is listed under 'one+other'. FOREST has a null
    group where all groups share it. `members` has `panel` true where the visit's year is whole.
    """

    values: pl.DataFrame
    visits: pl.DataFrame
    members: pl.DataFrame
    strata: pl.DataFrame


def read_inventory(store: Store, query: Query) -> Inventory:
    columns = records.resolve(store, query)
    plots = records.read_plots(store, columns)
    members, strata = read_design(store, plots, "EXPVOL" if query.tree_measures else "EXPCURR")
    if "area" in query.measures and query.tree_measures:
        _check_area_design(store)
    _note_unheld(store, plots, members)
    held = members.select("visit", "year").unique()
    forest = records.read_forest(store, columns, plots.join(held, left_on="CN", right_on="visit"))
    wooded = held.join(plots.filter(PLOT_STATUS_CD=1), left_on="visit", right_on="CN")
    lacking = records.incomplete_years(
        store, "COND", wooded.with_columns(certain=True), forest["PLT_CN"]
    )

    group = pl.col(columns.by) if columns.by else pl.lit("")
    by_tree = bool(columns.by) and columns.about_trees([str(columns.by)])
    filters_trees = columns.about_trees(columns.where.meta.root_names())
    narrowed = not query.classes and (query.min_dbh is not None or query.status != "live")
    chooses_trees = bool(query.species) or by_tree or filters_trees or narrowed
    domain = allowed_land(store, query, columns, forest)
    lacking += excluded_years(store, columns, forest, domain)
    parts = [_area(domain, group if not by_tree else None, FOREST)]

    area = domain
    if query.tree_measures or chooses_trees:
        trees = records.read_trees(store, query, columns)
        expected = forest.select("year", visit="PLT_CN", certain=pl.col("BALIVE").fill_null(0) > 0)
        expected = expected.sort("certain", descending=True)
        lacking += records.incomplete_years(
            store, "TREE", expected.filter(~pl.col("year").is_in(lacking)), trees["PLT_CN"]
        )
        trees = trees.join(forest, on=["PLT_CN", "CONDID"])
        lacking += unassessed_years(store, query, columns, trees)
        trees = _chosen(store, query, columns, trees)
        if query.tree_measures:
            parts.append(_tree_values(store, query, columns, trees, group))
        if chooses_trees and "area" in query.measures:
            area = trees.unique(["PLT_CN", "CONDID", *[str(columns.by)] * by_tree])
    if "area" in query.measures:
        parts.append(_area(area, group, "area"))
        if chooses_trees:
            store.log.note("The area is that of forest conditions with at least one chosen tree.")

    whole = ~pl.col("year").is_in(lacking)
    members = members.with_columns(
        panel=whole & (pl.col("year") != NO_PANEL), official=whole.all().over("state", "evaluation")
    )
    visits = plots.select("COUNTYCD", "PLOT", "STATECD", visit="CN", previous="PREV_PLT_CN")
    return Inventory(pl.concat(parts, how="vertical_relaxed"), visits, members, strata)


def _label(group: pl.Expr) -> pl.Expr:
    return group.cast(pl.String).str.strip_suffix(".0").fill_null("(blank)")


def _area(conditions: pl.DataFrame, group: pl.Expr | None, variable: str) -> pl.DataFrame:
    return conditions.select(
        group=pl.lit(None, pl.String) if group is None else _label(group),
        visit="PLT_CN",
        basis=pl.when(PROP_BASIS="MACR").then(2).otherwise(1),
        variable=pl.lit(variable),
        value=pl.col("CONDPROP_UNADJ").fill_null(0),
    )


def _chosen(store: Store, query: Query, columns: Columns, trees: pl.DataFrame) -> pl.DataFrame:
    place = store.place("TREE")
    trees = with_facts(trees)
    if query.species:
        codes = species_codes(query.species, store)
        trees = trees.filter(pl.col("SPCD").cast(pl.Int64).is_in(sorted(codes)))
    if query.classes:
        trees = trees.filter(pl.col("STATUSCD").is_in([1.0, 2.0]))
    else:
        trees = trees.filter(query.status, "standing")
    smallest = query.smallest_dbh
    trees = trees.filter(pl.col("DIA").fill_null(smallest) >= smallest)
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
        needed, amount, _ = MEASURES[measure]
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


def _check_area_design(store: Store) -> None:
    if "POP_EVAL" in store.files:
        kinds = store.read("POP_EVAL_TYP", ["EVAL_CN", "EVAL_TYP"])
        volume, area = (
            set(kinds.filter(EVAL_TYP=kind)["EVAL_CN"]) for kind in ("EXPVOL", "EXPCURR")
        )
        if volume - area:
            store.log.note(
                "Area comes from the trees' evaluations. Where FIA has separate ones for area, "
                "--measure area alone gives its official figure."
            )


def _note_unheld(store: Store, plots: pl.DataFrame, members: pl.DataFrame) -> None:
    annual = plots.filter(pl.col("KINDCD").ne_missing(0), pl.col("INVYR") != NO_PANEL)
    if years := sorted(set(annual["INVYR"].drop_nulls().cast(pl.Int64)) - set(members["year"])):
        store.log.note(
            f"No evaluation holds the visits of {year_listing(years)}; they serve only as earlier "
            "visits of remeasured trees."
        )
