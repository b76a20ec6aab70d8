"""What each remeasured tree adds to growth, mortality and removals, an acre and a year.

The rules are FIA's: see "Official components" in docs/methods.md.
"""

from __future__ import annotations

from functools import partial

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.fia.codes.measures import Measure, measure_named
from silvacast.fia.codes.species import species_columns
from silvacast.fia.database.keys import expect_keys
from silvacast.fia.database.store import CHANGE_TABLES, Store
from silvacast.fia.selection.records import (
    AGENTS,
    FACTS,
    Columns,
    Query,
    tree_amount,
    with_earlier_values,
    with_facts,
)

COMPONENT, MIDPOINT, BEGINNING, MATRIX = CHANGE_TABLES
TIMES = {MIDPOINT: "middle", BEGINNING: "start"}
FIELDS = ("COMPONENT", "SUBPTYP_GRM", "TPAGROW_UNADJ", "TPAMORT_UNADJ", "TPAREMV_UNADJ")
BASIS_OF_SUBPTYP = {1.0: 1, 2.0: 0, 3.0: 2}
OF_THE_END = {"AGENTCD", "MORTYR", "MORTCD", "STATUSCD", "STANDING_DEAD_CD"}
GRADED_ANEW = {"TREECLCD", "TREEGRCD", "CULL"}  # at death, when a sound tree becomes cull


def missing_change_tables(store: Store, query: Query) -> list[str]:
    needed = ["TREE", COMPONENT, MIDPOINT] if query.tree_measures else []
    if not needed or (query.per_acre and query.components):
        needed.append(MATRIX)
    return [table for table in needed if table not in store.files]


def check_change_tables(store: Store, query: Query) -> None:
    if missing := missing_change_tables(store, query):
        option = "`component`" if query.components else "`land remaining-forest`"
        raise InputError(
            f"{option} needs {listing(missing)}, which {store.name} lacks. Add files like "
            f"RI_{missing[-1]}.csv, which `command download` fetches.",
            "component",
        )


def read_changed_trees(store: Store, query: Query, columns: Columns) -> pl.DataFrame:
    """The trees that TREE_GRM_COMPONENT lists, with the columns of it that the measures need.

    One that is gone is described as it was last seen.
    """
    amounts = [column for name in query.measures if (column := measure_named(name).column)]
    pending = store.meanwhile(partial(_read_fates, query=query, amounts=amounts))
    optional = ["PREV_TRE_CN", "PREVCOND", "MORTYR", "AGENTCD", "STANDING_DEAD_CD"]
    # The stock needs these, and then need not parse the table again.
    optional += ["TPA_UNADJ", "TREECLCD"] if query.growing_stock else ["TPA_UNADJ"]
    optional += [name for fact in columns.level if fact in FACTS for name in FACTS[fact]]
    needed = ["CN", "PLT_CN", "CONDID", "STATUSCD", "SPCD", "DIA", *amounts]
    needed += species_columns(query.species)
    trees = store.distinct("TREE", store.read("TREE", needed, optional, columns.of("TREE")), ["CN"])
    before = trees.select("CN", pl.col({"DIA", *amounts}).name.suffix(" before"))
    described = (
        {"DIA", *columns.of("TREE"), *set(AGENTS).intersection(optional)}
        - OF_THE_END
        - set(amounts)
    )
    gone, graded = pl.col("STATUSCD") != 1, trees.select(sorted(described & GRADED_ANEW))
    trees = trees.with_columns(pl.when(~gone).then(name).alias(name) for name in graded.columns)
    trees = with_earlier_values(trees, sorted(described), gone)
    trees = trees.with_columns(trees[last.name].fill_null(last) for last in graded)
    if not query.components:  # the stock's own filter met these trees while they lived
        trees = trees.with_columns(STATUSCD=pl.lit(1.0))
    fates = pending()
    expect_keys(store, "TREE", trees["CN"], fates["CN"], COMPONENT)
    trees = trees.join(fates, on="CN")
    return trees.join(before, left_on="PREV_TRE_CN", right_on="CN", how="left")


def _read_fates(store: Store, query: Query, amounts: list[str]) -> pl.DataFrame:
    """What became of each tree, with its diameter and `amounts` at the middle and the start."""
    families = (_family(query, measure_named(name)) for name in query.measures)
    names = list(dict.fromkeys(name for family in families for name in family))
    fates = store.distinct(COMPONENT, store.read(COMPONENT, ["TRE_CN", *names]), ["TRE_CN"])
    fates = fates.select(*names, CN="TRE_CN")
    middle, start = (_values_at(store, table, amounts, time) for table, time in TIMES.items())
    lost = pl.any_horizontal(
        pl.col(r"^.*_COMPONENT_.*$").str.contains("^(MORTALITY|CUT|DIVERSION)")
    )
    expect_keys(store, COMPONENT, fates["CN"], middle["CN"], MIDPOINT)
    expect_keys(store, MIDPOINT, middle["CN"], fates.filter(lost)["CN"], COMPONENT)
    if BEGINNING in store.files:
        survived = pl.any_horizontal(pl.col(r"^.*_COMPONENT_.*$") == "SURVIVOR")
        expect_keys(store, BEGINNING, start["CN"], fates.filter(survived)["CN"], COMPONENT)
    return fates.join(middle, on="CN", how="left").join(start, on="CN", how="left")


def tree_flows(query: Query, name: str, trees: pl.DataFrame) -> pl.DataFrame:
    """The `trees` that count towards one measure, with their `basis` and each of the FLOWS.

    They need their plot's REMPER. A tree that died or was removed has its diameter at the midpoint.
    """
    measure = measure_named(name)
    trees = trees.rename(_family(query, measure))
    trees = trees.filter(pl.col("SUBPTYP_GRM").is_in(list(BASIS_OF_SUBPTYP)))
    if query.remaining:
        trees = trees.filter(~_fate_is("REVERSION|DIVERSION"))
    source = measure.column or "DIA"

    def amount(value: pl.Expr) -> pl.Expr:
        counted = measure.column or measure.diameter_power
        return tree_amount(measure, value).fill_null(0) if counted else pl.lit(float(measure.scale))

    end, middle = amount(pl.col(source)), amount(pl.col(f"{source} middle"))
    start = amount(pl.coalesce(f"{source} start", f"{source} before"))
    died, cut, diverted = (_fate_is(kind) for kind in ("MORTALITY", "CUT", "DIVERSION"))
    closing = (
        pl.when(_fate_is("SURVIVOR|INGROWTH|REVERSION")).then(end).when(cut | diverted).then(middle)
    )
    opening = pl.when(_fate_is("SURVIVOR|(CUT|DIVERSION|MORTALITY)1")).then(start)
    change = (closing.fill_null(0) - opening.fill_null(0)) / pl.col("REMPER")
    mortality = (died * pl.col("TPAMORT_UNADJ") * middle).fill_null(0)
    removal = (pl.col("TPAREMV_UNADJ") * middle).fill_null(0)
    trees = trees.with_columns(
        basis=pl.col("SUBPTYP_GRM").replace_strict(BASIS_OF_SUBPTYP, return_dtype=pl.Int32),
        growth=(pl.col("TPAGROW_UNADJ") * change).fill_nan(None).fill_null(0) + mortality,
        mortality=mortality,
        harvest=cut * removal,
        diversion=diverted * removal,
        died=died,
        reverted=_fate_is("REVERSION"),
        DIA=pl.coalesce(pl.when(died | cut | diverted).then("DIA middle"), "DIA"),
    )
    return with_facts(trees, dated=False)


def _fate_is(pattern: str) -> pl.Expr:
    """Whether a tree's COMPONENT starts with this pattern."""
    return pl.col("COMPONENT").str.contains(f"^({pattern})").fill_null(False)


def _family(query: Query, measure: Measure) -> dict[str, str]:
    """The columns of TREE_GRM_COMPONENT for the query's trees and land, and their FIELDS."""
    kind = "SL" if measure.of_sawtimber else "GS" if query.growing_stock else "AL"
    saplings = query.smallest_dbh("live") < 5 and not (query.min_dbh is None and measure.of_boles)
    plot = "MICR" if kind == "AL" and saplings else "SUBP"
    land = "TIMBER" if query.land == "timberland" else "FOREST"
    return {f"{plot}_{field}_{kind}_{land}": field for field in FIELDS}


def _values_at(store: Store, table: str, amounts: list[str], time: str) -> pl.DataFrame:
    """The diameter and the `amounts`, named for the `time` of the table."""
    names = list(dict.fromkeys(["DIA", *amounts]))
    if table not in store.files:
        rows = pl.DataFrame(schema={"TRE_CN": pl.String} | dict.fromkeys(names, pl.Float64))
    else:
        rows = store.distinct(table, store.read(table, ["TRE_CN", *names]), ["TRE_CN"])
    return rows.select(pl.col(names).name.suffix(f" {time}"), CN="TRE_CN")
