"""One store's answer to a query: values for each plot, and the design that weighs them."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from silvacast.errors import InputError, count, year_listing
from silvacast.fia import records
from silvacast.fia.design import NO_PANEL, read_design
from silvacast.fia.domain import allowed_land, excluded_years, unassessed_years
from silvacast.fia.earlier_visits import doubtful_by_land, doubtful_by_trees
from silvacast.fia.records import Columns, Query
from silvacast.fia.remeasurement import PERIODIC, earlier_visits, link_visits
from silvacast.fia.species import species_codes
from silvacast.fia.store import Store
from silvacast.fia.trees import AGENTS, DAMAGE, MEASURES, RECENT_YEARS, tree_basis, with_facts
from silvacast.tables.grid import ROW
from silvacast.tables.where import holds

FOREST = "\x00forest"  # the variable that per-acre values divide by
TOTAL = "\x00total"  # the group that is the whole population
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
    if query.tree_measures or by_tree or _filters_trees(query, columns):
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
        trees = _chosen(store, query, columns, trees)

    usable = pl.col("held") | ~pl.col("year").is_in([*doubtful, *lacking])
    visits, domain = visits.filter(usable), domain.filter(usable)
    _note_unheld(store, plots, visits)
    whole = ~pl.col("year").is_in(lacking)
    return Inventory(
        _values(store, query, columns, domain, trees),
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


def _filters_trees(query: Query, columns: Columns) -> bool:
    narrowed = not query.classes and (query.min_dbh is not None or query.status != "live")
    return bool(query.species) or narrowed or columns.about_trees(columns.where.meta.root_names())


def _values(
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
        if trees is not None and (by_tree or _filters_trees(query, columns)):
            store.log.note("The area is that of forest conditions with at least one chosen tree.")
            land = trees.unique(["PLT_CN", "CONDID", *[str(columns.by)] * by_tree])
            if _filters_trees(query, columns):
                whole_land = land.unique(["PLT_CN", "CONDID"])
        groups.append(_area(land, group, "area"))
        totals.append(_area(whole_land, total, "area"))
    return pl.concat(groups + totals * query.with_total, how="vertical_relaxed")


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
