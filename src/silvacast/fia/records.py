"""Reads the plot, condition and tree records that a query needs, and checks that they agree."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from silvacast.core.errors import InputError, count, suggest, year_listing
from silvacast.fia.measures import MEASURES
from silvacast.fia.store import Store
from silvacast.fia.trees import FACTS, with_earlier_values
from silvacast.tables.grid import ROW
from silvacast.tables.where import expression

LEVELS = ("PLOT", "COND", "TREE")
TIMES = ("INVYR", "MEASYEAR", "CYCLE", "SUBCYCLE")
SYNONYMS = {"SPECIES": "SPCD", "STATE": "STATECD", "COUNTY": "COUNTYCD", "SIZE": "size"}


@dataclass(frozen=True)
class Query:
    """`classes` maps a model's classes to their conditions; without any, measures are summed.

    `with_total` asks for the whole population too, beside the groups of `by`. Without a `status` or
    a `land`, they follow from the filter: see `domain`.
    """

    measures: tuple[str, ...] = ("trees",)
    species: tuple[str, ...] = ()
    min_dbh: float | None = None
    status: str | None = None
    land: str | None = None
    evalids: tuple[int, ...] = ()
    where: str | None = None
    by: str | None = None
    classes: Mapping[str, str] = field(default_factory=dict)
    model_file: str = ""
    with_total: bool = False

    @property
    def counts_dead(self) -> bool:
        return self.status in ("dead", "all")

    def smallest_dbh(self, status: str) -> float:
        usual = 1 if status == "live" else 5
        return usual if self.min_dbh is None else self.min_dbh

    @property
    def tree_measures(self) -> list[str]:
        return [measure for measure in self.measures if measure != "area"]


@dataclass(frozen=True)
class Columns:
    """A query's conditions, and the table that each column they name is taken from."""

    where: pl.Expr
    by: str | None
    classes: dict[str, pl.Expr]
    level: dict[str, str]

    @property
    def filtered(self) -> set[str]:
        return set(self.where.meta.root_names())

    @property
    def chosen_by(self) -> set[str]:
        return self.filtered | ({self.by} if self.by else set())

    def of(self, table: str) -> list[str]:
        return [name for name, level in self.level.items() if level == table and name not in FACTS]

    def about_trees(self, names: Iterable[str]) -> bool:
        return any(self.level[name] == "TREE" for name in names)


def resolve(store: Store, query: Query) -> Columns:
    level = dict.fromkeys(FACTS, "TREE")
    if "PLOTGEOM" in store.files:
        level |= {name: "PLOT" for name in store.columns("PLOTGEOM") if not name.endswith("CN")}
    for table in reversed(LEVELS if "TREE" in store.files else LEVELS[:2]):
        level |= {name: table for name in store.columns(table) if not name.endswith("CN")}
    where = expression(query.where, level, "--where") if query.where else pl.lit(True)
    classes = {
        name: expression(
            sql, level, f"{query.model_file}, key classes.{name}.where, on {store.name}", "model"
        )
        for name, sql in query.classes.items()
    }
    by = query.by and SYNONYMS.get(query.by.upper(), query.by.upper())
    by = by.lower() if by and by.lower() in FACTS else by
    if by and by not in level:
        raise InputError(f"--by '{query.by}' is no FIADB column. {suggest(by, level)}", "by")
    if by in TIMES:
        raise InputError(
            f"--by {by} would count the other years' plots as zeros. Drop it: estimates are by "
            "year.",
            "by",
        )
    used = {name for each in (where, *classes.values()) for name in each.meta.root_names()}
    return Columns(where, by, classes, {name: level[name] for name in used | {by} if name})


def read_plots(store: Store, columns: Columns) -> pl.DataFrame:
    optional = ["STATECD", "COUNTYCD", "PLOT", "PREV_PLT_CN", "MEASYEAR", "REMPER", "KINDCD"]
    needed = ["CN", "INVYR", "PLOT_STATUS_CD"]
    own = [name for name in columns.of("PLOT") if name in store.columns("PLOT")]
    plots = store.read("PLOT", needed, [*optional, "MACRO_BREAKPOINT_DIA"], own)
    plots = store.distinct("PLOT", plots, ["CN"]).drop(ROW)
    if mapped := [name for name in columns.of("PLOT") if name not in own]:
        places = store.distinct("PLOTGEOM", store.read("PLOTGEOM", ["CN"], loose=mapped), ["CN"])
        plots = plots.drop(mapped, strict=False).join(places.drop(ROW), on="CN", how="left")
    return plots.with_columns(pl.col("STATECD").fill_null(0))


def read_conditions(store: Store, query: Query, columns: Columns) -> pl.DataFrame:
    needed = ["PLT_CN", "CONDID", "COND_STATUS_CD", "CONDPROP_UNADJ"]
    needed += ["RESERVCD", "SITECLCD"] * (query.land == "timberland")
    conditions = store.read("COND", needed, ["PROP_BASIS", "BALIVE"], columns.of("COND"))
    return store.distinct("COND", conditions, ["PLT_CN", "CONDID"]).drop(ROW)


def read_trees(store: Store, query: Query, columns: Columns) -> pl.DataFrame:
    amounts = [name for measure in query.tree_measures if (name := MEASURES[measure].column)]
    needed = ["PLT_CN", "CONDID", "STATUSCD", "DIA", "TPA_UNADJ", *amounts]
    needed += ["SPCD"] * bool(query.species)
    dead = query.counts_dead or bool(query.classes)
    needed += ["STANDING_DEAD_CD"] * dead
    optional = ["CN", "STANDING_DEAD_CD", *["PREV_TRE_CN", "PREVDIA"] * dead]
    optional += [name for fact in columns.level if fact in FACTS for name in FACTS[fact]]
    if set(columns.level) & set(FACTS["insect_damage"]):
        optional += FACTS["insect_damage"]
    trees = store.read("TREE", needed, optional, columns.of("TREE"))
    trees = store.distinct("TREE", trees, ["CN"])
    if dead:
        # FIA's standing dead are those with a TPA_UNADJ; a model's deaths include the fallen.
        trees = with_earlier_values(trees, ["DIA", *["TPA_UNADJ", *amounts] * bool(query.classes)])
        trees = trees.with_columns(pl.coalesce("DIA", "PREVDIA"))
    return trees.drop("CN", "PREV_TRE_CN", strict=False)


def years_short_of_records(expected: pl.DataFrame, found: pl.Series) -> list[int]:
    """The years whose `expected` plots (visit, year) are mostly not among those `found`.

    A few forest plots truly have no trees, so a year is judged against the others.
    """
    present = pl.col("visit").is_in(found.unique().implode())
    years = expected.unique("visit").group_by("year").agg(share=present.mean(), plots=pl.len())
    share = pl.col("share")
    usual = share.filter(share > 0).quantile(0.75)
    chance = 4 * (usual * (1 - usual) / pl.col("plots")).sqrt()
    short = (share == 0) | (share < usual - pl.max_horizontal(0.15, chance))
    return years.filter(short)["year"].sort().to_list()


def incomplete_years(
    store: Store, table: str, expected: pl.DataFrame, found: pl.Series
) -> list[int]:
    """The panels that lack records in `table`, with a warning of them and of single plots."""
    lacking = years_short_of_records(expected, found)
    if lacking and len(lacking) == expected["year"].n_unique():
        raise InputError(
            f"{store.place(table)} has no records for the forest plots of {store.place('PLOT')}. "
            "Use tables from one download."
        )
    if lacking:
        store.log.warn(
            f"{store.place(table)} lacks the records of forest plots in {year_listing(lacking)}. "
            "Those panels, and the evaluations that hold them, are left out. Use tables from one "
            "download."
        )
    present = pl.col("visit").is_in(found.unique().implode())
    rest = expected.filter(~pl.col("year").is_in(lacking), ~present)
    if missing := rest.filter("certain")["visit"].n_unique():
        store.log.warn(
            f"{store.place(table)} has no records for {count(missing, 'plot')} that should have "
            "some. They count as zeros, so estimates run low unless the file was filtered on "
            "purpose."
        )
    return lacking
