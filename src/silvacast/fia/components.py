"""One store's answer to a query for growth, removals and mortality."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from silvacast.core.errors import InputError
from silvacast.fia import records
from silvacast.fia.design import mark_panels, read_design
from silvacast.fia.domain import FOREST_LAND, LANDS, allowed_land, untimely_visits
from silvacast.fia.groupings import about_visits, by_groups
from silvacast.fia.inventory import Inventory
from silvacast.fia.measures import COMPONENTS, FLOWS
from silvacast.fia.records import Columns, Query
from silvacast.fia.remeasurement import link_visits
from silvacast.fia.species import of_species
from silvacast.fia.store import CHANGE_TABLES, Store
from silvacast.fia.tree_changes import (
    COMPONENT,
    check_change_tables,
    read_changed_trees,
    tree_flows,
)
from silvacast.fia.unmeasured import (
    excluded_years,
    unassessed_years,
    unrecorded_years,
    warn_of_undecided,
)
from silvacast.tables.where import holds

CUTTING = 10  # TRTCD
DATES = ("DSTRBYR1", "DSTRBYR2", "DSTRBYR3", "TRTYR1", "TRTYR2", "TRTYR3")
TREATMENTS = ("TRTCD1", "TRTCD2", "TRTCD3")
SUBPLOTS = 4


def stream_name(measure: str, flow: str, year: int | str = "") -> str:
    """The variable for the part of a flow that is dated to a `year`, or else is not dated."""
    return f"\x00{measure}\x00{flow}\x00{year}"


def is_stream(variable: str) -> bool:
    return variable.count("\x00") == 3


def read_components(store: Store, query: Query) -> Inventory:
    """The variables are '<measure> <component>' and, for yearly estimates, each `stream_name`.

    All are an acre and a year, over the REMPER years before the visit was `measured`.
    """
    check_change_tables(store, query.per_acre)
    query = replace(query, status="live", land=query.land or "forest")
    columns = records.resolve(store, query)
    plots = records.read_plots(store, query, columns)
    members, strata = read_design(store, plots, _evaluation_type(query), query.evalids)
    conditions = records.read_conditions(store, query, columns, [*DATES, *TREATMENTS])
    visits = _with_intervals(
        members.select("visit", "year").unique().join(plots, left_on="visit", right_on="CN")
    )
    own = conditions.join(visits, left_on="PLT_CN", right_on="visit")
    trees = read_changed_trees(store, query, columns)
    visits = visits.with_columns(untimely=untimely_visits(columns, visits, own, trees))
    lacking = excluded_years(store, visits) + _years_without_changes(store, own, trees)
    land = allowed_land(store, columns, own.filter(LANDS[str(query.land)]), trees)
    if query.per_acre:
        land = _land_at_both_visits(store, query, land, conditions)

    trees = _on_their_land(trees, conditions, visits, columns)
    lacking += _unrecorded_years(store, query, columns, own, trees)
    _warn_of_moves(store, query, columns)
    amounts = pl.concat(
        _amounts(query, columns, name, _chosen(store, query, columns, name, trees))
        for name in query.measures
    )
    left_out = visits.filter(pl.col("year").is_in(lacking))
    amounts = amounts.join(left_out, left_on="PLT_CN", right_on="visit", how="anti")
    values, margins = by_groups(query, columns, land, amounts)
    whole = ~pl.col("year").is_in(lacking)
    untimely = visits.filter("untimely", whole)
    visits, members = (each.join(untimely, on="visit", how="anti") for each in (visits, members))
    return Inventory(
        values,
        margins,
        visits.select("measured", "REMPER", *about_visits(query, columns), held=True).join(
            link_visits(plots, conditions), on="visit"
        ),
        mark_panels(members, whole),
        strata,
        columns,
        dated_classes=(),
        query=query,
    )


def _evaluation_type(query: Query) -> str:
    """FIA as a rule has one evaluation for all three."""
    asked = set(query.components)
    return (
        "EXPMORT"
        if asked == {"mortality"}
        else "EXPREMV"
        if asked <= {"removals", "harvest"}
        else "EXPGROW"
    )


def _with_intervals(visits: pl.DataFrame) -> pl.DataFrame:
    """Plots without forest may have no REMPER; they get their panel's."""
    years = pl.when(pl.col("REMPER") > 0).then("REMPER")
    month = pl.col("MEASMON").fill_null(6.5)
    return visits.with_columns(
        REMPER=pl.coalesce(years, years.median().over("year"), years.median()),
        measured=pl.coalesce("MEASYEAR", "INVYR") + (month - 0.5) / 12,
    )


def _years_without_changes(
    store: Store, conditions: pl.DataFrame, trees: pl.DataFrame
) -> list[int]:
    if conditions["REMPER"].has_nulls():
        raise InputError(
            f"{store.place('PLOT')}: REMPER is empty, so no change can be given a year. Use the "
            "table as downloaded."
        )
    changed = store.read(COMPONENT, ["TRE_CN"])
    found = trees.join(changed, left_on="CN", right_on="TRE_CN", how="semi")["PLT_CN"]
    expected = conditions.filter(FOREST_LAND).select("year", visit="PLT_CN", certain=False)
    return records.incomplete_years(store, COMPONENT, expected, found)


def _unrecorded_years(
    store: Store, query: Query, columns: Columns, conditions: pl.DataFrame, trees: pl.DataFrame
) -> list[int]:
    of_land = {name for name in columns.chosen_by if not columns.about_trees([name])}
    years = unrecorded_years(store, columns, of_land, conditions.filter(FOREST_LAND))
    return years + unassessed_years(store, query, columns, trees)


def _warn_of_moves(store: Store, query: Query, columns: Columns) -> None:
    by_size = query.min_dbh not in (None, 1, 5) or columns.filtered & {"DIA", "size"}
    has_growth = any(COMPONENTS[name][0] for name in query.components)
    if (by_size and (has_growth or query.with_streams)) or (
        has_growth and {"DIA", "size"} & set(columns.by)
    ):
        store.log.warn(
            "Trees are chosen by their later size, so growth leaves out what a size class gains "
            "and loses as trees grow into and out of it. Net change is not that of the class's "
            "stock."
        )


def _land_at_both_visits(
    store: Store, query: Query, land: pl.DataFrame, conditions: pl.DataFrame
) -> pl.DataFrame:
    """`land`, with the share of each plot that was such land at the earlier visit too."""
    table, before = CHANGE_TABLES[3], ["PREV_PLT_CN", "PREVCOND"]
    keys = ["PLT_CN", "CONDID", *before, "SUBP", "SUBPTYP"]
    pieces = store.distinct(table, store.read(table, [*keys, "SUBPTYP_PROP_CHNG"]), keys)
    earlier = conditions.filter(LANDS[str(query.land)])
    pieces = pieces.join(earlier, left_on=before, right_on=["PLT_CN", "CONDID"], how="semi")
    shares = pieces.group_by("PLT_CN", "CONDID", "SUBPTYP").agg(
        CONDPROP_UNADJ=pl.col("SUBPTYP_PROP_CHNG").sum() / SUBPLOTS
    )
    land = land.with_columns(SUBPTYP=pl.when(PROP_BASIS="MACR").then(3.0).otherwise(1.0))
    return land.drop("CONDPROP_UNADJ").join(shares, on=["PLT_CN", "CONDID", "SUBPTYP"])


def _on_their_land(
    trees: pl.DataFrame, conditions: pl.DataFrame, visits: pl.DataFrame, columns: Columns
) -> pl.DataFrame:
    """With their condition as it is now; or as it was, where it is no longer forest."""
    about = ["visit", "year", "PREV_PLT_CN", "measured", "REMPER", *columns.of("PLOT")]
    trees = trees.join(
        visits.select(list(dict.fromkeys(about))), left_on="PLT_CN", right_on="visit"
    )
    keys = ["PLT_CN", "CONDID"]
    forest = conditions.filter(FOREST_LAND).select(*keys, still_forest=True)
    moved = pl.col("still_forest").is_null() & pl.col("PREVCOND").is_not_null()
    trees = trees.join(forest, on=keys, how="left").with_columns(
        land_visit=pl.when(moved).then("PREV_PLT_CN").otherwise("PLT_CN"),
        land=pl.when(moved).then("PREVCOND").otherwise("CONDID"),
    )
    described = conditions.select(
        list(dict.fromkeys([*keys, *DATES, *TREATMENTS, *columns.of("COND")]))
    )
    return trees.join(described, left_on=["land_visit", "land"], right_on=keys, how="left")


def _chosen(
    store: Store, query: Query, columns: Columns, measure: str, trees: pl.DataFrame
) -> pl.DataFrame:
    trees = tree_flows(store, query, measure, trees)
    trees = of_species(trees, query.species, store)
    if query.min_dbh not in (None, 1, 5):
        trees = trees.filter(pl.col("DIA") >= query.min_dbh)
    if query.where:
        first = _component(query.components[0]).abs()
        warn_of_undecided(store, columns, trees, first, f"{measure} {query.components[0]}")
    return trees.filter(holds(trees, columns.where, "--where"))


def _component(name: str) -> pl.Expr:
    signs = zip(FLOWS, COMPONENTS[name], strict=True)
    return pl.sum_horizontal(sign * pl.col(flow) for flow, sign in signs if sign)


def _amounts(query: Query, columns: Columns, measure: str, trees: pl.DataFrame) -> pl.DataFrame:
    variables = [(pl.lit(f"{measure} {name}"), _component(name)) for name in query.components]
    for flow in FLOWS * query.with_streams:
        year = _year_of(flow).cast(pl.Int64).cast(pl.String).fill_null("")
        variables.append((stream_name(measure, flow) + year, pl.col(flow)))
    keys = [*columns.by, "PLT_CN", "basis", "variable"]
    return pl.concat(
        trees.with_columns(variable=name, value=value)
        .filter(pl.col("value") != 0)
        .group_by(keys)
        .agg(pl.col("value").sum())
        for name, value in variables
    )


def _year_of(flow: str) -> pl.Expr:
    """The first recorded year that lies within the tree's interval, or null."""
    cuts = [pl.when(pl.col(f"TRTCD{n}") == CUTTING).then(f"TRTYR{n}") for n in (1, 2, 3)]
    years = {
        "mortality": [pl.col(name) for name in ("MORTYR", *DATES[:3])],
        "harvest": [pl.col("MORTYR"), *cuts],
    }.get(flow, [pl.lit(None, pl.Float64)])
    first, last = (pl.col("measured") - pl.col("REMPER")).floor(), pl.col("measured").floor()
    return pl.coalesce(pl.when(year.is_between(first, last)).then(year) for year in years)
