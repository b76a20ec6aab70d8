"""One store's answer to a query: values for each plot, and the design that weighs them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from silvacast.core.errors import InputError, year_listing
from silvacast.fia import records
from silvacast.fia.design import evaluations_of_kind, mark_panels, read_design
from silvacast.fia.domain import (
    FOREST_LAND,
    LANDS,
    allowed_land,
    matching_status,
    untimely_visits,
    widest_land,
    widest_status,
)
from silvacast.fia.down_wood import read_down_wood
from silvacast.fia.earlier_visits import doubtful_by_land, doubtful_by_trees
from silvacast.fia.evaluations import NO_PANEL, PERIODIC
from silvacast.fia.groupings import BLANK, about_visits, by_groups
from silvacast.fia.keys import expect_basal_area, expect_keys
from silvacast.fia.measures import DOWN_WOOD, POOL_PARTS, measure_named
from silvacast.fia.plot_values import chosen_trees, eligible_trees, filters_trees, plot_values
from silvacast.fia.records import Columns, Query
from silvacast.fia.remeasurement import earlier_visits, link_visits
from silvacast.fia.store import Store
from silvacast.fia.trees import tree_amount
from silvacast.fia.unmeasured import (
    excluded_years,
    unassessed_years,
    unrecorded_years,
    warn_of_blank_land,
    warn_of_undecided,
)

DEATH_DATES = {"died_recently", "died_this_year"}


@dataclass(frozen=True)
class Inventory:
    """`values` (group, visit, basis, variable, value) lists what is not zero, an acre.

    A tree that may be in either of two classes is listed under 'one+other'. FOREST has a null
    group where all groups share it. `members` has `panel` true where the visit's year is whole.
    `visits` are the members and the usable visits before them, with the columns of `link_visits`.
    `margins` are like `values`, for each column of a crossed --by on its own.
    `dated_classes` are the model's classes that ask when a tree died. `query` has the status and
    the land that were counted.
    """

    values: pl.DataFrame
    margins: pl.DataFrame
    visits: pl.DataFrame
    members: pl.DataFrame
    strata: pl.DataFrame
    columns: Columns
    dated_classes: tuple[str, ...]
    query: Query


@dataclass
class Gaps:
    """The panels that are `lacking` something, and the earlier years that are `doubtful`."""

    lacking: list[int]
    doubtful: set[int]

    @property
    def usable(self) -> pl.Expr:
        return pl.col("held") | ~pl.col("year").is_in([*self.doubtful, *self.lacking])

    @property
    def in_whole_panel(self) -> pl.Expr:
        return ~pl.col("year").is_in(self.lacking)


def read_inventory(store: Store, asked: Query) -> Inventory:
    columns = records.resolve(store, asked)
    if of_all_trees := {*POOL_PARTS, DOWN_WOOD}.intersection(asked.measures):
        _refuse_trees(asked, columns, "Down wood" if DOWN_WOOD in of_all_trees else "A carbon pool")
    query = replace(
        asked, status=widest_status(store, asked, columns), land=widest_land(asked, columns)
    )
    pending_trees = None
    if query.tree_measures or columns.about_trees(columns.by) or filters_trees(query, columns):
        pending_trees = store.meanwhile(partial(records.read_trees, query=query, columns=columns))
    plots = records.read_plots(store, query, columns)
    has_down_wood = DOWN_WOOD in query.measures
    kind = "EXPDWM" if has_down_wood else "EXPVOL" if query.tree_measures else "EXPCURR"
    members, strata = read_design(store, plots, kind, query.evalids)
    if "area" in query.measures and query.tree_measures:
        _check_area_design(store)
    conditions = records.read_conditions(store, query, columns)
    links = link_visits(plots, conditions)
    visits = _visits(members, links, plots)
    expect_keys(store, "COND", conditions["PLT_CN"], members["visit"], "POP_PLOT_STRATUM_ASSGN")
    conditions = conditions.join(visits, left_on="PLT_CN", right_on="visit")
    trees = pending_trees() if pending_trees else None
    del pending_trees  # or it would keep every tree in memory

    land, forest = conditions.filter(LANDS[str(query.land)]), conditions.filter(FOREST_LAND)
    domain = allowed_land(store, columns, land, trees)
    if not asked.land and domain.filter(~FOREST_LAND).is_empty():
        query = replace(query, land="forest")
    visits = visits.with_columns(untimely=untimely_visits(columns, visits, land, trees))
    gaps = _land_gaps(store, query, columns, visits, forest)
    if has_down_wood:  # which other visits lack
        gaps.doubtful |= set(visits["year"])
    if trees is not None:
        _add_missing_trees(store, query, gaps, forest, trees)
        if query.tree_table == "TREE":
            expect_basal_area(store, _held(forest).filter(gaps.in_whole_panel), trees)
        on_visits = (
            trees.select("PLT_CN", "CONDID")
            .unique()
            .join(visits, left_on="PLT_CN", right_on="visit", how="semi")
        )
        expect_keys(store, "COND", _keys(conditions), _keys(on_visits), query.tree_table)
        trees = trees.join(conditions.select(_for_trees(columns)), on=["PLT_CN", "CONDID"])
        gaps.doubtful |= doubtful_by_trees(
            query, columns, _earlier(_expected(query, forest)), _earlier(trees)
        )
        trees = trees.join(land, on=["PLT_CN", "CONDID"], how="semi")
        if query.status == "all" and not asked.status:
            query = replace(query, status=matching_status(columns, trees))
        gaps.lacking += unassessed_years(store, query, columns, _held(trees))
        trees = eligible_trees(store, query, trees.filter(gaps.usable))
    _warn_of_blanks(store, query, columns, gaps, land, trees)
    if trees is not None:
        trees = chosen_trees(store, query, columns, trees)

    untimely = visits.filter("untimely", gaps.in_whole_panel | ~pl.col("held"))
    visits, members = (
        each.join(untimely, on="visit", how="anti")
        for each in (visits.filter(gaps.usable), members)
    )
    _note_unheld(store, plots, visits)
    domain = domain.filter(gaps.usable)
    warn_of_blank_land(store, query, _held(domain).filter(FOREST_LAND, gaps.in_whole_panel))
    if has_down_wood:
        amounts, strata = read_down_wood(store, columns, domain, members, strata)
        values, margins = by_groups(query, columns, domain, amounts, domain, domain)
    else:
        values, margins = plot_values(store, query, columns, domain, trees)
    left_out = pl.col("visit").is_in(visits.filter(~gaps.in_whole_panel)["visit"].implode())
    blank = pl.col("group").str.contains(BLANK, literal=True).fill_null(False)
    return Inventory(
        values.filter(~(left_out & blank)),
        margins.filter(~(left_out & blank)),
        columns.with_classes(visits)
        .select("held", *about_visits(query, columns))
        .join(links, on="visit"),
        mark_panels(members, gaps.in_whole_panel),
        strata,
        columns,
        dated_classes=tuple(
            name
            for name, condition in columns.classes.items()
            if DEATH_DATES & set(condition.meta.root_names())
        ),
        query=query,
    )


def _refuse_trees(query: Query, columns: Columns, subject: str) -> None:
    if filters_trees(replace(query, status=query.status or "live"), columns) or columns.about_trees(
        columns.by
    ):
        raise InputError(
            f"{subject} is of the land, and not of some of its trees. Choose and group land alone, "
            "as with `by FORTYPGRPCD`; or for the trees' own carbon give `measure carbon`.",
            "measure",
        )


def _visits(members: pl.DataFrame, links: pl.DataFrame, plots: pl.DataFrame) -> pl.DataFrame:
    """Those that an evaluation has `held`, and those before them."""
    held = members.select("visit", "year").unique()
    earlier = earlier_visits(links, held["visit"])
    visits = pl.concat([held.with_columns(held=True), earlier.with_columns(held=False)])
    return visits.join(plots, left_on="visit", right_on="CN")


def _land_gaps(
    store: Store, query: Query, columns: Columns, visits: pl.DataFrame, forest: pl.DataFrame
) -> Gaps:
    wooded = visits.filter(PLOT_STATUS_CD=1).with_columns(certain=True)
    lacking = records.incomplete_years(store, "COND", _held(wooded), forest["PLT_CN"])
    lacking += excluded_years(store, _held(visits))
    names = {name for name in columns.chosen_by if not columns.about_trees([name])}
    remaining = _held(forest).filter(~pl.col("year").is_in(lacking))
    for name in sorted(query.land_columns):
        if remaining.height and not remaining[name].count():
            cure = "Choose another `measure`."
            raise InputError(f"{store.place('COND')}: {name} is empty. {cure}", "measure")
        names.add(name)
    lacking += unrecorded_years(store, columns, names, remaining)
    return Gaps(lacking, doubtful_by_land(columns, _earlier(wooded), _earlier(forest)))


def _expected(query: Query, forest: pl.DataFrame) -> pl.DataFrame:
    """The visits that may have trees, and whether they are `certain` to."""
    certain = (pl.col("BALIVE").fill_null(0) > 0) & (query.tree_table == "TREE")
    expected = forest.select("year", "held", visit="PLT_CN", certain=certain)
    return expected.sort("certain", descending=True)


def _add_missing_trees(
    store: Store, query: Query, gaps: Gaps, forest: pl.DataFrame, trees: pl.DataFrame
) -> None:
    due = _held(_expected(query, forest)).filter(gaps.in_whole_panel)
    gaps.lacking += records.incomplete_years(store, query.tree_table, due, trees["PLT_CN"])


def _warn_of_blanks(
    store: Store,
    query: Query,
    columns: Columns,
    gaps: Gaps,
    land: pl.DataFrame,
    trees: pl.DataFrame | None,
) -> None:
    if not query.where:
        return
    if trees is None:
        land = _held(land).filter(gaps.in_whole_panel)
        warn_of_undecided(store, columns, land, pl.col("CONDPROP_UNADJ"), "area")
        return
    measure = next(iter(query.tree_measures), "trees")
    amount = tree_amount(measure_named(measure)) * pl.col("TPA_UNADJ")
    warn_of_undecided(store, columns, _held(trees).filter(gaps.in_whole_panel), amount, measure)


def _keys(conditions: pl.DataFrame) -> pl.Series:
    return conditions.select("PLT_CN", "CONDID").hash_rows()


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
    if evaluations_of_kind(store, "EXPVOL") - evaluations_of_kind(store, "EXPCURR"):
        store.log.note(
            "Area comes from the trees' evaluations. Where FIA has separate ones for area, "
            "`measure area` alone gives its official figure."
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
