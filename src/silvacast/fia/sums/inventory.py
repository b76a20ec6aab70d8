"""One store's answer to a query: values for each plot, and the design that weighs them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from silvacast.core.errors import InputError, year_listing
from silvacast.fia.codes.measures import DOWN_WOOD, POOL_PARTS, measure_named
from silvacast.fia.database.keys import expect_basal_area, expect_keys
from silvacast.fia.database.store import DOWN_WOOD_TABLE, Store
from silvacast.fia.selection import records
from silvacast.fia.selection.domain import (
    FOREST_LAND,
    LANDS,
    allowed_land,
    matching_status,
    untimely_visits,
    widest_land,
    widest_status,
)
from silvacast.fia.selection.groupings import about_visits, by_groups
from silvacast.fia.selection.records import (
    DAMAGE,
    FACTS,
    Columns,
    Query,
    tree_amount,
    years_short_of_records,
)
from silvacast.fia.selection.unmeasured import (
    blank_years,
    excluded_years,
    unassessed_years,
    unrecorded_years,
    warn_of_blank_land,
    warn_of_undecided,
    years_without_damage_codes,
    years_without_dead_saplings,
)
from silvacast.fia.sums.design import (
    FACTORS,
    NO_PANEL,
    PERIODIC,
    evaluations_of_kind,
    mark_panels,
    read_design,
)
from silvacast.fia.sums.plot_values import chosen_trees, eligible_trees, filters_trees, plot_values
from silvacast.fia.sums.remeasurement import earlier_visits, link_visits
from silvacast.tables.groups import BLANK

DEATH_DATES = {"died_recently", "died_this_year"}
DOWN_WOOD_KINDS = ("CWD", "FWD_SM", "FWD_MD", "FWD_LG", "PILE")  # coarse, three fine, and piles


@dataclass(frozen=True)
class Inventory:
    """A store's plot values, with their design.

    In `values`, a tree that may be in either of two classes is listed under 'one+other', and FOREST
    has a null group where all groups share it.
    """

    values: pl.DataFrame  # group, visit, basis, variable, value: what is not zero, an acre
    margins: pl.DataFrame  # like `values`, for each column of a crossed `by` on its own
    visits: pl.DataFrame  # the members and the usable visits before them, as in `link_visits`
    members: pl.DataFrame  # with `panel` true where the visit's year is whole
    strata: pl.DataFrame
    columns: Columns
    dated_classes: tuple[str, ...]  # the model's classes that ask when a tree died
    query: Query  # with the status and the land that were counted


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
    """Each visit's stock of what is `asked`, with the design. Panels with gaps are left out."""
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
        due = _held(_expected(query, forest)).filter(gaps.in_whole_panel)
        gaps.lacking += records.incomplete_years(store, query.tree_table, due, trees["PLT_CN"])
        if query.tree_table == "TREE":
            expect_basal_area(store, _held(forest).filter(gaps.in_whole_panel), trees)
        on_visits = (
            trees.select("PLT_CN", "CONDID")
            .unique()
            .join(visits, left_on="PLT_CN", right_on="visit", how="semi")
        )
        expect_keys(store, "COND", _keys(conditions), _keys(on_visits), query.tree_table)
        trees = trees.join(conditions.select(_for_trees(columns)), on=["PLT_CN", "CONDID"])
        gaps.doubtful |= _doubtful_by_trees(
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
        amounts, strata = _read_down_wood(store, columns, domain, members, strata)
        values, margins = by_groups(query, columns, domain, amounts, domain, domain)
    else:
        values, margins = plot_values(store, query, columns, domain, trees)
    left_out = pl.col("visit").is_in(visits.filter(~gaps.in_whole_panel)["visit"].implode())
    blank = pl.col("group").str.contains(BLANK, literal=True).fill_null(False)
    dated_classes = tuple(
        name
        for name, condition in columns.classes.items()
        if DEATH_DATES & set(condition.meta.root_names())
    )
    visits = columns.with_classes(visits).select("held", *about_visits(query, columns))
    return Inventory(
        values.filter(~(left_out & blank)),
        margins.filter(~(left_out & blank)),
        visits.join(links, on="visit"),
        mark_panels(members, gaps.in_whole_panel),
        strata,
        columns,
        dated_classes,
        query,
    )


def _refuse_trees(query: Query, columns: Columns, subject: str) -> None:
    """Refuses to choose or group a measure of the land by its trees."""
    query = replace(query, status=query.status or "live")
    if filters_trees(query, columns) or columns.about_trees(columns.by):
        raise InputError(
            f"{subject} is of the land, and not of some of its trees. Choose and group land alone, "
            "as with `by FORTYPGRPCD`; or for the trees' own carbon give `measure carbon`.",
            "measure",
        )


def _visits(members: pl.DataFrame, links: pl.DataFrame, plots: pl.DataFrame) -> pl.DataFrame:
    """The visits that an evaluation has `held`, and the earlier visits of their plots."""
    held = members.select("visit", "year").unique()
    earlier = earlier_visits(links, held["visit"])
    visits = pl.concat([held.with_columns(held=True), earlier.with_columns(held=False)])
    return visits.join(plots, left_on="visit", right_on="CN")


def _land_gaps(
    store: Store, query: Query, columns: Columns, visits: pl.DataFrame, forest: pl.DataFrame
) -> Gaps:
    """The years whose plots or conditions cannot answer the query."""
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
    return Gaps(lacking, _doubtful_by_land(columns, _earlier(wooded), _earlier(forest)))


def _expected(query: Query, forest: pl.DataFrame) -> pl.DataFrame:
    """The visits that may have trees, and whether they are `certain` to."""
    certain = (pl.col("BALIVE").fill_null(0) > 0) & (query.tree_table == "TREE")
    expected = forest.select("year", "held", visit="PLT_CN", certain=certain)
    return expected.sort("certain", descending=True)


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
    if DEATH_DATES & set(columns.level):
        needed += ["INVYR", "MEASYEAR", "REMPER"]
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


# The volume of wood on the ground, from the transects that a few of FIA's plots have.


def _read_down_wood(
    store: Store, columns: Columns, land: pl.DataFrame, members: pl.DataFrame, strata: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The amounts on the `land`, with a basis for each kind; and the strata with their factors.

    FIA adjusts each kind for the transects that it could not sample, anew in each evaluation. It
    does not list every factor, so they are taken from the adjusted volumes.
    """
    plain, adjusted = (
        [f"{kind}_VOLCF_{end}" for kind in DOWN_WOOD_KINDS] for end in ("UNADJ", "ADJ")
    )
    keys = ["EVALID", "PLT_CN", "CONDID"]
    rows = store.read(DOWN_WOOD_TABLE, [*keys, *plain, *adjusted])
    rows = store.distinct(DOWN_WOOD_TABLE, rows, keys).cast({"EVALID": pl.Int64})
    rows = rows.join(members, left_on=keys[:2], right_on=["evalid", "visit"])
    if rows.is_empty():
        raise InputError(
            f"{store.place(DOWN_WOOD_TABLE)} has no records for the evaluations of down wood. Use "
            "tables from one download."
        )
    factors = {
        f"ADJ_FACTOR_{kind}": pl.when(pl.sum(before) > 0).then(pl.sum(after) / pl.sum(before))
        for kind, before, after in zip(DOWN_WOOD_KINDS, plain, adjusted, strict=True)
    }
    strata = strata.join(rows.group_by("stratum").agg(**factors), on="stratum", how="left")
    rows = rows.sort("EVALID").unique(keys[1:], keep="last").select(*keys[1:], *plain)
    rows = rows.join(columns.with_classes(land), on=keys[1:])
    amounts = pl.concat(
        rows.select(
            *columns.by,
            "PLT_CN",
            basis=pl.lit(basis),
            variable=pl.lit(DOWN_WOOD),
            value=pl.col(name).fill_null(0),
        )
        for basis, name in enumerate(plain, start=len(FACTORS))
    )
    return amounts, strata.with_columns(pl.col(list(factors)).fill_null(1))


# Visits that no evaluation holds still show how their plots changed, if their records are whole.
#
# A gap in them would pass for growth. So a year in any doubt is not used, which costs only
# precision.


def _doubtful_by_land(columns: Columns, wooded: pl.DataFrame, forest: pl.DataFrame) -> set[int]:
    """The years in which a `wooded` visit has no `forest` condition, or a column is blank."""
    years = set(wooded.join(forest, left_on="visit", right_on="PLT_CN", how="anti")["year"])
    for name in (*columns.of("PLOT"), *columns.of("COND")):
        years.update(blank_years(forest, name))
    return years


def _doubtful_by_trees(
    query: Query, columns: Columns, expected: pl.DataFrame, trees: pl.DataFrame
) -> set[int]:
    """The years whose tree records may not be whole.

    `expected` lists the forested visits, and says which are `certain` to have trees.
    """
    treeless = expected.join(trees, left_on="visit", right_on="PLT_CN", how="anti")
    years = {
        *treeless.filter("certain")["year"],
        *years_short_of_records(expected, trees["PLT_CN"]),
        *years_without_damage_codes(columns, trees),
        *years_without_dead_saplings(query, trees),
    }
    chosen_by = columns.chosen_by.intersection(columns.of("TREE"))
    for name in {*query.tree_columns, "TPA_UNADJ", *chosen_by} - DAMAGE - set(FACTS):
        years.update(blank_years(trees, name))
    return years
