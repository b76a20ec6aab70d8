"""What a query covers: the land, the kinds of tree and the plot visits that its filter allows."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError
from silvacast.fia.database.store import Store
from silvacast.fia.selection.records import TIMES, Columns, Query, with_facts
from silvacast.fia.selection.satisfiable import could_hold
from silvacast.tables.where import holds

FOREST_LAND = pl.col("COND_STATUS_CD") == 1
LANDS = {
    "forest": FOREST_LAND,
    "timberland": FOREST_LAND & (pl.col("RESERVCD") == 0) & pl.col("SITECLCD").is_between(1, 6),
    "all": pl.col("COND_STATUS_CD").is_between(1, 4),
}
LAND_STATUS = {"COND_STATUS_CD", "PLOT_STATUS_CD"}
TREE_STATUS = {"STATUSCD", "STANDING_DEAD_CD", "live", "dead"}


def widest_land(query: Query, columns: Columns) -> str:
    """The land to count: forest, unless `land` or a filter on the land's status says otherwise."""
    return query.land or ("all" if LAND_STATUS & columns.filtered else "forest")


def widest_status(store: Store, query: Query, columns: Columns) -> str:
    """The trees to count: live ones, unless `status` or a filter on status says otherwise."""
    if query.status or query.classes or query.growing_stock or not TREE_STATUS & columns.filtered:
        return query.status or "live"
    return "all" if "STANDING_DEAD_CD" in store.columns("TREE") else "live"


def matching_status(columns: Columns, trees: pl.DataFrame) -> str:
    """Whether the standing trees that `where` keeps are live, dead or of all kinds."""
    trees = with_facts(trees).filter("standing")
    live = set(trees.filter(holds(trees, columns.where, "`where`"))["live"])
    return "all" if len(live) > 1 else "dead" if live == {False} else "live"


def allowed_land(
    store: Store, columns: Columns, land: pl.DataFrame, trees: pl.DataFrame | None
) -> pl.DataFrame:
    """The conditions on which some tree, there or not, would meet `where`."""
    free = {
        name: _trial_values(name, trees) for name in columns.filtered if columns.about_trees([name])
    }
    domain = land
    if not free:
        domain = land.filter(holds(land, columns.where, "`where`"))
    elif columns.filtered - set(free):
        domain = land.filter(could_hold(land, columns.where, free))
    if domain.is_empty():
        raise InputError(
            f"`where` matches no forest land in {store.name}. Loosen it, or see `land`.", "where"
        )
    return domain


def untimely_visits(
    columns: Columns, visits: pl.DataFrame, land: pl.DataFrame, trees: pl.DataFrame | None
) -> pl.Series:
    """Marks the visits that `where` shuts out for their date alone. They are not zeros."""
    if not columns.filtered.intersection(TIMES):
        return pl.repeat(False, visits.height, eager=True)
    free = {
        name: _trial_values(name, trees if columns.about_trees([name]) else land)
        for name in columns.filtered
        if name not in TIMES or name not in visits.columns
    }
    return ~could_hold(visits, columns.where, free)


def _trial_values(name: str, records: pl.DataFrame | None) -> pl.Series:
    """Some values that a column can have, for `could_hold` to try."""
    if records is not None and name in records.columns:
        return records[name]
    return pl.int_range(0, 200, 2, eager=True) if name == "size" else pl.Series([True])
