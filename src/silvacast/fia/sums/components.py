"""One store's answer to a query for growth, removals and mortality, or for the change of land."""

from __future__ import annotations

from dataclasses import dataclass, replace

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.fia.codes.measures import AREA, COMPONENTS, FLOWS, measure_named
from silvacast.fia.codes.species import of_species
from silvacast.fia.database.keys import SUBPLOTS, expect_keys, years_without_matrix
from silvacast.fia.database.store import Store
from silvacast.fia.selection import records
from silvacast.fia.selection.domain import FOREST_LAND, LANDS, allowed_land, untimely_visits
from silvacast.fia.selection.groupings import about_visits, by_groups, land_basis
from silvacast.fia.selection.records import Columns, Query
from silvacast.fia.selection.unmeasured import (
    excluded_years,
    unassessed_years,
    unrecorded_years,
    warn_of_blank_amounts,
    warn_of_undecided,
)
from silvacast.fia.sums.design import mark_panels, read_design, visits_evaluated
from silvacast.fia.sums.flows import DATING_COLUMNS, FlowRecords, stream_amounts, with_heavy_losses
from silvacast.fia.sums.inventory import DEATH_DATES, Inventory
from silvacast.fia.sums.plot_values import filters_trees
from silvacast.fia.sums.remeasurement import link_visits
from silvacast.fia.sums.tree_changes import (
    COMPONENT,
    MATRIX,
    check_change_tables,
    read_changed_trees,
    tree_flows,
)
from silvacast.tables.where import holds

EVALUATION_TYPES = {"growth": "EXPGROW", "mortality": "EXPMORT", "removals": "EXPREMV"}
NOW, BEFORE = ["PLT_CN", "CONDID"], ["PREV_PLT_CN", "PREVCOND"]


@dataclass(frozen=True)
class Remeasured:
    """Some `visits`, their conditions and, by measure, the chosen `trees` with their flows.

    The panels that are `lacking` something have no trees here.
    """

    visits: pl.DataFrame
    conditions: pl.DataFrame
    land: pl.DataFrame
    trees: dict[str, pl.DataFrame]
    lacking: list[int]


def read_components(
    store: Store, query: Query, with_flows: bool
) -> tuple[Inventory, FlowRecords | None]:
    """An inventory of the components and, if `with_flows`, the records behind the accounts.

    The variables are '<measure> <component>'; or without any, the area that remained forest.

    Components are an acre and a year, over the REMPER years before the visit was `measured`.
    """
    check_change_tables(store, query)
    query = replace(query, status="live", land=query.land or "forest")
    columns = records.resolve(store, query)
    plots = records.read_plots(store, query, columns)
    members, strata = read_design(store, plots, _evaluation_type(query), query.evalids)
    wanted = members.select("visit").unique()
    evaluated = visits_evaluated(store, plots, _evaluation_types(query)) if with_flows else None
    if evaluated is not None:
        wanted = pl.concat([wanted, evaluated.select("visit")]).unique()
    remeasured = _remeasured(store, query, columns, plots, wanted)
    _warn_of_moves(store, query, columns)

    land, conditions = remeasured.land, remeasured.conditions
    lacking = list(remeasured.lacking)
    if query.per_acre or not query.components:
        pieces, without_matrix = _read_pieces(store, query, land, conditions)
        land, lacking = _at_both_visits(land, pieces), lacking + without_matrix
    if query.components:
        amounts = pl.concat(_amounts(query, columns, *each) for each in remeasured.trees.items())
        values, margins = by_groups(query, columns, land, amounts)
    else:
        values, margins = by_groups(query, columns, land, None, land, land)
    whole = ~pl.col("year").is_in(lacking)
    members = members.join(remeasured.visits.filter("untimely", whole), on="visit", how="anti")
    visits = columns.with_classes(remeasured.visits.join(members, on="visit", how="semi"))
    inventory = Inventory(
        values,
        margins,
        visits.select(*about_visits(query, columns), held=True).join(
            link_visits(plots, conditions), on="visit"
        ),
        mark_panels(members, whole),
        strata,
        columns,
        dated_classes=(),
        query=query,
    )
    flows = None if evaluated is None else _flow_records(query, columns, remeasured, evaluated)
    return inventory, flows


def read_flows(store: Store, query: Query) -> FlowRecords:
    """The flows of the trees, or else of the area, whose stock the `query` asks for."""
    query = replace(query, land=query.land or "forest")
    columns = records.resolve(store, query)
    if asked := DEATH_DATES.intersection(columns.level):
        raise InputError(f"{listing(asked)} is not known of the trees in {COMPONENT}.")
    plots = records.read_plots(store, query, columns)
    evaluated = visits_evaluated(store, plots, _evaluation_types(query))
    if evaluated.is_empty():
        kinds = "growth, mortality or removals" if query.tree_measures else "change in area"
        raise InputError(f"{store.name} has no evaluation of {kinds}.")
    remeasured = _remeasured(store, query, columns, plots, evaluated.select("visit"))
    return _flow_records(query, columns, remeasured, evaluated)


def _remeasured(
    store: Store, query: Query, columns: Columns, plots: pl.DataFrame, wanted: pl.DataFrame
) -> Remeasured:
    conditions = records.read_conditions(store, query, columns, DATING_COLUMNS)
    visits = _with_intervals(wanted.join(plots, left_on="visit", right_on="CN"))
    expect_keys(store, "COND", conditions["PLT_CN"], visits["visit"], "POP_PLOT_STRATUM_ASSGN")
    visited_land = conditions.join(visits, left_on="PLT_CN", right_on="visit")
    if not query.tree_measures:
        return _changed_land(store, query, columns, visits, conditions, visited_land)
    trees = read_changed_trees(store, query, columns)
    visits = visits.with_columns(untimely=untimely_visits(columns, visits, visited_land, trees))
    lacking = excluded_years(store, visits) + _years_without_changes(store, visited_land, trees)
    land = allowed_land(store, columns, visited_land.filter(LANDS[str(query.land)]), trees)

    trees = _on_their_land(trees, conditions, visits, columns)
    lacking += _unrecorded_years(store, query, columns, visited_land, trees)
    trees = trees.filter(~pl.col("year").is_in(lacking)) if lacking else trees
    chosen = {name: _chosen(store, query, columns, name, trees) for name in query.measures}
    return Remeasured(visits, conditions, land, chosen, lacking)


def _changed_land(
    store: Store,
    query: Query,
    columns: Columns,
    visits: pl.DataFrame,
    conditions: pl.DataFrame,
    visited_land: pl.DataFrame,
) -> Remeasured:
    """As `_remeasured`, for the change in area: pieces of land take the place of trees."""
    if filters_trees(replace(query, status="live"), columns) or columns.about_trees(columns.by):
        raise InputError(
            "Land is gained and lost whole, so it cannot be chosen or grouped by its trees. Choose "
            "it by its own columns, as with `by FORTYPGRPCD`.",
            "measure",
        )
    _check_intervals(store, visited_land)
    visits = visits.with_columns(untimely=untimely_visits(columns, visits, visited_land, None))
    land = allowed_land(store, columns, visited_land.filter(LANDS[str(query.land)]), None)
    pieces, lacking = _read_pieces(store, query, land, conditions)
    lacking += excluded_years(store, visits)
    lacking += unrecorded_years(store, columns, columns.chosen_by, visited_land.filter(FOREST_LAND))
    pieces = land_flows(_on_their_land(pieces, conditions, visits, columns))
    pieces = pieces.filter(~pl.col("year").is_in(lacking), holds(pieces, columns.where, "`where`"))
    return Remeasured(visits, conditions, land, {AREA: columns.with_classes(pieces)}, lacking)


def _flow_records(
    query: Query, columns: Columns, remeasured: Remeasured, evaluated: pl.DataFrame
) -> FlowRecords:
    visits = remeasured.visits.filter(
        ~pl.col("untimely"), ~pl.col("year").is_in(remeasured.lacking)
    )
    intervals = visits.select("visit", start=pl.col("measured") - pl.col("REMPER"), end="measured")
    return FlowRecords(
        intervals.join(evaluated, on="visit"), stream_amounts(query, columns, remeasured.trees)
    )


def _evaluation_types(query: Query) -> dict[str, str]:
    return EVALUATION_TYPES if query.tree_measures else dict.fromkeys(EVALUATION_TYPES, "EXPCHNG")


def _evaluation_type(query: Query) -> str:
    """The type of evaluation that serves the components. As a rule, one serves all three."""
    if not query.tree_measures:
        return "EXPCHNG"
    if set(query.components) == {"mortality"}:
        return EVALUATION_TYPES["mortality"]
    only_removals = set(query.components) <= {"removals", "harvest", "diversion"}
    return EVALUATION_TYPES["removals" if only_removals else "growth"]


def _with_intervals(visits: pl.DataFrame) -> pl.DataFrame:
    """Adds each visit's year and the time it was `measured`. A blank REMPER gets its panel's."""
    years = pl.when(pl.col("REMPER") > 0).then("REMPER")
    month = pl.col("MEASMON").fill_null(6.5)
    return visits.with_columns(
        year=pl.col("INVYR").cast(pl.Int64),
        REMPER=pl.coalesce(years, years.median().over("INVYR"), years.median()),
        measured=pl.coalesce("MEASYEAR", "INVYR") + (month - 0.5) / 12,
    )


def _check_intervals(store: Store, conditions: pl.DataFrame) -> None:
    if conditions["REMPER"].has_nulls():
        raise InputError(
            f"{store.place('PLOT')}: REMPER is empty, so no change can be given a year. Use the "
            "table as downloaded."
        )


def _years_without_changes(
    store: Store, conditions: pl.DataFrame, trees: pl.DataFrame
) -> list[int]:
    _check_intervals(store, conditions)
    expected = conditions.filter(FOREST_LAND).select("year", visit="PLT_CN", certain=False)
    return records.incomplete_years(store, COMPONENT, expected, trees["PLT_CN"])


def _unrecorded_years(
    store: Store, query: Query, columns: Columns, conditions: pl.DataFrame, trees: pl.DataFrame
) -> list[int]:
    of_land = {name for name in columns.chosen_by if not columns.about_trees([name])}
    years = unrecorded_years(store, columns, of_land, conditions.filter(FOREST_LAND))
    return years + unassessed_years(store, query, columns, trees)


def _warn_of_moves(store: Store, query: Query, columns: Columns) -> None:
    by_size = query.min_dbh not in (None, 1, 5) or columns.chosen_by & {"DIA", "size"}
    has_growth = any(COMPONENTS[name][FLOWS.index("growth")] for name in query.components)
    if has_growth and by_size:
        store.log.warn(
            "Trees are chosen by their later size, so growth leaves out what a size class gains "
            "and loses as trees grow into and out of it. Net change is not that of the class's "
            "stock."
        )


def _on_their_land(
    trees: pl.DataFrame, conditions: pl.DataFrame, visits: pl.DataFrame, columns: Columns
) -> pl.DataFrame:
    """The trees, with their condition as it is now; or as it was, where it is no longer forest."""
    about = ["visit", "year", "PREV_PLT_CN", "measured", "REMPER", *columns.of("PLOT")]
    trees = trees.join(
        visits.select(list(dict.fromkeys(about))), left_on="PLT_CN", right_on="visit"
    )
    forest = conditions.filter(FOREST_LAND).select(*NOW, still_forest=True)
    moved = pl.col("still_forest").is_null() & pl.col("PREVCOND").is_not_null()
    trees = trees.join(forest, on=NOW, how="left").with_columns(
        land_visit=pl.when(moved).then("PREV_PLT_CN").otherwise("PLT_CN"),
        land=pl.when(moved).then("PREVCOND").otherwise("CONDID"),
    )
    described = conditions.select(list(dict.fromkeys([*NOW, *DATING_COLUMNS, *columns.of("COND")])))
    return trees.join(described, left_on=["land_visit", "land"], right_on=NOW, how="left")


def _chosen(
    store: Store, query: Query, columns: Columns, measure: str, trees: pl.DataFrame
) -> pl.DataFrame:
    """The trees that the query chooses, with their flows of one measure."""
    trees = columns.with_classes(with_heavy_losses(tree_flows(query, measure, trees)))
    trees = of_species(trees, query.species, store)
    if query.min_dbh not in (None, 1, 5):
        trees = trees.filter(pl.col("DIA") >= query.min_dbh)
    if query.where and query.components:
        first = _component(query.components[0]).abs()
        warn_of_undecided(store, columns, trees, first, f"{measure} {query.components[0]}")
    trees = trees.filter(holds(trees, columns.where, "`where`"))
    if query.components and (column := measure_named(measure).column):
        blank = pl.all_horizontal(pl.col(column, f"{column} middle").is_null())
        warn_of_blank_amounts(store, measure, trees.filter(blank, pl.col("TPAGROW_UNADJ") > 0))
    return trees


def _component(name: str) -> pl.Expr:
    """A tree's part in this component: the signed sum of its flows."""
    signs = zip(FLOWS, COMPONENTS[name], strict=True)
    return pl.sum_horizontal(sign * pl.col(flow) for flow, sign in signs if sign)


def _amounts(query: Query, columns: Columns, measure: str, trees: pl.DataFrame) -> pl.DataFrame:
    """The sum of each component, by group, visit and basis."""
    keys = [*columns.by, "PLT_CN", "basis", "variable"]
    return pl.concat(
        trees.with_columns(variable=pl.lit(f"{measure} {name}"), value=_component(name))
        .filter(pl.col("value") != 0)
        .group_by(keys)
        .agg(pl.col("value").sum())
        for name in query.components
    )


# Which land stayed forest between two visits, and which became it or ceased to be.


def _read_pieces(
    store: Store, query: Query, land: pl.DataFrame, conditions: pl.DataFrame
) -> tuple[pl.DataFrame, list[int]]:
    """The pieces of each plot, and the panels of the `land` whose pieces are unknown.

    A piece is a `share` of a plot that went from one condition to another, with whether it `was`
    and `is` the query's kind of land. What was not sampled at one of the visits is left out.
    """
    keys = [*NOW, *BEFORE, "SUBP", "SUBPTYP"]
    pieces = store.distinct(MATRIX, store.read(MATRIX, [*keys, "SUBPTYP_PROP_CHNG"]), keys)
    unknown = years_without_matrix(store, MATRIX, land, pieces)
    kind = LANDS[str(query.land)].fill_null(False)
    sampled = conditions.filter(LANDS["all"]).select(*NOW, kind=kind, basis=land_basis())
    pieces = pieces.join(sampled.rename({"kind": "is"}), on=NOW).join(
        sampled.select(*NOW, was="kind"), left_on=BEFORE, right_on=NOW
    )
    pieces = pieces.filter(pl.col("SUBPTYP") == pl.when(basis=2).then(3).otherwise(1))
    shares = pieces.group_by(*NOW, "PREVCOND", "basis", "was", "is")
    return shares.agg(share=pl.col("SUBPTYP_PROP_CHNG").sum() / SUBPLOTS), unknown


def _at_both_visits(land: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """The `land`, with only the share of each plot that was such land at the earlier visit too."""
    shares = pieces.filter("was").group_by(NOW).agg(CONDPROP_UNADJ=pl.sum("share"))
    return land.drop("CONDPROP_UNADJ").join(shares, on=NOW)


def land_flows(pieces: pl.DataFrame) -> pl.DataFrame:
    """The pieces that changed, with FLOWS as `tree_flows` gives them. They need their REMPER.

    Land gained is growth by reversion, and land lost is diverted.
    """
    yearly = pl.col("share") / pl.col("REMPER")
    return pieces.filter(pl.col("was") != pl.col("is")).with_columns(
        growth=yearly * pl.col("is"),
        diversion=yearly * pl.col("was"),
        mortality=0.0,
        harvest=0.0,
        reverted=True,
        heavy=False,
        MORTYR=pl.lit(None, pl.Float64),
        AGENTCD=pl.lit(None, pl.Float64),
    )
