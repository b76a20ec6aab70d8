"""One store's answer to a query: values for each plot, and the design that weighs them."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from silvacast.core.errors import year_listing
from silvacast.fia import records
from silvacast.fia.design import NO_PANEL, read_design
from silvacast.fia.domain import allowed_land, excluded_years, unassessed_years
from silvacast.fia.earlier_visits import doubtful_by_land, doubtful_by_trees
from silvacast.fia.plot_values import chosen_trees, filters_trees, plot_values
from silvacast.fia.records import Columns, Query
from silvacast.fia.remeasurement import PERIODIC, earlier_visits, link_visits
from silvacast.fia.store import Store

DEATH_DATES = {"died_recently", "died_this_year"}


@dataclass(frozen=True)
class Inventory:
    """`values` (group, visit, basis, variable, value) lists what is not zero, an acre.

    A tree that may be in either of two classes is listed under 'one+other'. FOREST has a null
    group where all groups share it. `members` has `panel` true where the visit's year is whole.
    `visits` are the members and the usable visits before them, with the columns of `link_visits`.
    Groups of trees, such as species, can share their land, so their areas do not add up.
    `dated_classes` are the model's classes that ask when a tree died.
    """

    values: pl.DataFrame
    visits: pl.DataFrame
    members: pl.DataFrame
    strata: pl.DataFrame
    groups_share_land: bool
    dated_classes: tuple[str, ...]


def read_inventory(store: Store, query: Query) -> Inventory:
    columns = records.resolve(store, query)
    plots = records.read_plots(store, columns)
    members, strata = read_design(store, plots, "EXPVOL" if query.tree_measures else "EXPCURR")
    if "area" in query.measures and query.tree_measures:
        _check_area_design(store)
    conditions = records.read_conditions(store, columns)
    links = link_visits(plots, conditions)
    held = members.select("visit", "year").unique()
    visits = pl.concat(
        [
            held.with_columns(held=True),
            earlier_visits(links, held["visit"]).with_columns(held=False),
        ]
    ).join(plots, left_on="visit", right_on="CN")
    forest = conditions.filter(COND_STATUS_CD=1).join(visits, left_on="PLT_CN", right_on="visit")
    domain = allowed_land(store, query, columns, forest)
    wooded = visits.filter(PLOT_STATUS_CD=1).with_columns(certain=True)
    lacking = records.incomplete_years(store, "COND", _held(wooded), forest["PLT_CN"])
    lacking += excluded_years(store, columns, _held(forest), _held(domain))
    doubtful = doubtful_by_land(columns, _earlier(wooded), _earlier(forest), _earlier(domain))

    by_tree = bool(columns.by) and columns.about_trees([str(columns.by)])
    trees = None
    if query.tree_measures or by_tree or filters_trees(query, columns):
        trees = records.read_trees(store, query, columns)
        expected = forest.select(
            "year", "held", visit="PLT_CN", certain=pl.col("BALIVE").fill_null(0) > 0
        ).sort("certain", descending=True)
        due = _held(expected).filter(~pl.col("year").is_in(lacking))
        lacking += records.incomplete_years(store, "TREE", due, trees["PLT_CN"])
        trees = trees.join(forest.select(_for_trees(columns)), on=["PLT_CN", "CONDID"])
        trees, earlier_trees = _held(trees), _earlier(trees)
        lacking += unassessed_years(store, query, columns, trees)
        doubtful |= doubtful_by_trees(query, columns, _earlier(expected), earlier_trees)
        trees = pl.concat(
            [trees, earlier_trees.filter(~pl.col("year").is_in([*doubtful, *lacking]))]
        )
        trees = chosen_trees(store, query, columns, trees)

    usable = pl.col("held") | ~pl.col("year").is_in([*doubtful, *lacking])
    visits, domain = visits.filter(usable), domain.filter(usable)
    _note_unheld(store, plots, visits)
    whole = ~pl.col("year").is_in(lacking)
    return Inventory(
        plot_values(store, query, columns, domain, trees),
        visits.select("visit", "COUNTYCD", "PLOT", "STATECD", "held").join(links, on="visit"),
        members.with_columns(
            panel=whole & (pl.col("year") != NO_PANEL),
            official=whole.all().over("state", "evaluation"),
        ),
        strata,
        groups_share_land=by_tree,
        dated_classes=tuple(
            name
            for name, condition in columns.classes.items()
            if DEATH_DATES & set(condition.meta.root_names())
        ),
    )


def _held(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(held=True)


def _earlier(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(held=False)


def _for_trees(columns: Columns) -> list[str]:
    """The columns of a tree's condition and plot that it needs. There are many trees."""
    needed = ["PLT_CN", "CONDID", "year", "held", "MACRO_BREAKPOINT_DIA"]
    needed += ["CONDPROP_UNADJ", "PROP_BASIS", *columns.of("COND"), *columns.of("PLOT")]
    needed += ["INVYR", "MEASYEAR", "REMPER"] * bool(DEATH_DATES & set(columns.level))
    return list(dict.fromkeys(needed))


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


def _note_unheld(store: Store, plots: pl.DataFrame, visits: pl.DataFrame) -> None:
    periodic = pl.col("KINDCD").is_in(PERIODIC).fill_null(False)
    annual = plots.filter(~periodic, pl.col("INVYR") != NO_PANEL)
    unheld = set(annual["INVYR"].drop_nulls().cast(pl.Int64)) - set(_held(visits)["year"])
    if used := unheld & set(visits["year"]):
        store.log.note(
            f"No evaluation holds the visits of {year_listing(used)}, so those years have no "
            "estimates. The visits still show how their plots have changed since."
        )
    if unused := unheld - used:
        store.log.note(
            f"The visits of {year_listing(unused)} are not used. No evaluation holds them, and "
            "they are not whole, comparable earlier visits of plots that one holds."
        )
