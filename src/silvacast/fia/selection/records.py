"""A query, the plot, condition and tree records that it needs, and what each tree's says."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from silvacast.core.errors import InputError, count, listing, suggest, year_listing
from silvacast.fia.codes.measures import AREA, POOL_PARTS, RECORDED, Measure, measure_named
from silvacast.fia.codes.names import type_groups
from silvacast.fia.codes.species import species_columns
from silvacast.fia.database.store import Store
from silvacast.geography.polygons import POLYGON, Polygons
from silvacast.tables.groups import class_width, classes
from silvacast.tables.reading.grid import ROW
from silvacast.tables.where import expression
from silvacast.trees.species import wood_of

IN_POLYGON = POLYGON.upper()
TYPE_GROUP = "FORTYPGRPCD"
TIMES = ("INVYR", "MEASYEAR", "CYCLE", "SUBCYCLE")
SYNONYMS = {"SPECIES": "SPCD", "STATE": "STATECD", "COUNTY": "COUNTYCD", "SIZE": "size"}
SYNONYMS |= {"SPECIES-GROUP": "SPGRPCD"}
AGE_CLASS = 20  # years
NO_AGE = (998, 999, 9999)  # STDAGE, where no tree could be cored
RECENT_YEARS = 5
AGENTS = ("DAMAGE_AGENT_CD1", "DAMAGE_AGENT_CD2", "DAMAGE_AGENT_CD3")
DAMAGE = {"insect_damage", *AGENTS}  # the names by which a condition asks about damage
ASSESSED = pl.any_horizontal(pl.col(AGENTS).is_not_null())
HARVEST = 80  # AGENTCD: a removal, and no death
INSECTS = (10_000, 18_999)
FACTS = {  # the plain words that filters may use, and the columns they come from
    "live": (),
    "dead": (),
    "standing": ("STANDING_DEAD_CD",),
    "size": (),
    "insect_damage": AGENTS,
    "died_recently": ("MORTYR", "MORTCD", "AGENTCD", "PREV_STATUS_CD"),
    "died_this_year": ("MORTYR", "MORTCD", "AGENTCD", "PREV_STATUS_CD"),
}


@dataclass(frozen=True)
class Query:
    """What is asked of a store. Fields without a comment are the options of the same name."""

    measures: tuple[str, ...] = ("trees",)
    species: tuple[str, ...] = ()
    min_dbh: float | None = None
    status: str | None = None  # if None, it follows from the filter: see `domain`
    land: str | None = None  # likewise
    evalids: tuple[int, ...] = ()
    where: str | None = None
    by: tuple[str, ...] = ()
    growing_stock: bool = False
    per_acre: bool = False
    components: tuple[str, ...] = ()  # with any, the measures are yearly changes
    classes: Mapping[str, str] = field(default_factory=dict)  # a model's, with their conditions
    model_file: str = ""  # where the classes came from, for messages
    with_total: bool = False  # the whole population too, beside the groups of `by`
    polygons: Polygons | None = None  # they make a column of PLOT
    covariates: tuple[str, ...] = ()  # the visits keep those that are columns of PLOT
    cond_columns: frozenset[str] = frozenset()  # the measures that are COND's columns, not TREE's
    remaining: bool = False  # only the land that was forest at both visits

    def measure(self, name: str) -> Measure:
        return measure_named(name, name.removeprefix(RECORDED) in self.cond_columns)

    @property
    def counts_snags(self) -> bool:
        """Whether some measures are of standing dead trees, beside those of live trees."""
        return any(self.measure(name).snags for name in self.measures)

    @property
    def counts_dead(self) -> bool:
        return self.status in ("dead", "all")

    def smallest_dbh(self, status: str) -> float:
        usual = 1 if status == "live" and not (self.growing_stock or self.components) else 5
        return usual if self.min_dbh is None else self.min_dbh

    @property
    def tree_table(self) -> str:
        return "SEEDLING" if "seedlings" in self.measures else "TREE"

    @property
    def tree_measures(self) -> list[str]:
        return [name for name in self.measures if not self.measure(name).of_land]

    @property
    def tree_columns(self) -> list[str]:
        """The columns of TREE that the measures are taken from."""
        return [column for name in self.tree_measures if (column := self.measure(name).column)]

    @property
    def flowing(self) -> list[str]:
        """The measures that have accounts: of live trees, or the area where it stands alone."""
        if self.measures == (AREA,):
            return [AREA]
        averaged = {name.removeprefix(RECORDED) for name in self.measures if RECORDED in name}
        return [
            name
            for name in self.tree_measures
            if name not in (*POOL_PARTS, "seedlings")
            and name.removeprefix(RECORDED) not in averaged
        ]

    @property
    def land_measures(self) -> list[str]:
        return [name for name in self.measures if self.measure(name).of_land]

    @property
    def land_columns(self) -> set[str]:
        return {column for name in self.land_measures if (column := self.measure(name).column)}


@dataclass(frozen=True)
class Columns:
    """A query's conditions, and the table that each column they name is taken from.

    Some of `by` are `classed`: worked out from another column.
    """

    where: pl.Expr
    by: tuple[str, ...]
    classes: dict[str, pl.Expr]
    level: dict[str, str]
    classed: dict[str, pl.Expr] = field(default_factory=dict)

    @property
    def filtered(self) -> set[str]:
        """The columns that `where` names."""
        return set(self.where.meta.root_names())

    @property
    def chosen_by(self) -> set[str]:
        """The columns that `where` or `by` depends on."""
        sources = {name for each in self.classed.values() for name in each.meta.root_names()}
        return self.filtered | sources | set(self.by) - set(self.classed)

    def with_classes(self, records: pl.DataFrame) -> pl.DataFrame:
        """The records, with each `classed` column whose source they have."""
        return records.with_columns(
            labels.alias(name)
            for name, labels in self.classed.items()
            if set(labels.meta.root_names()) <= set(records.columns)
        )

    @property
    def divides_land(self) -> bool:
        """Whether any column of `by` describes plots or conditions."""
        return any(self.level[name] != "TREE" for name in self.by)

    def of(self, table: str) -> list[str]:
        """The columns that are read from this table."""
        made = {*FACTS, *self.classed}
        return [name for name, level in self.level.items() if level == table and name not in made]

    def about_trees(self, names: Iterable[str]) -> bool:
        return any(self.level[name] == "TREE" for name in names)


def resolve(store: Store, query: Query) -> Columns:
    """Parses the query's conditions and groups, and finds the table of each column they name."""
    facts = [name for name in FACTS if not (query.components and name.startswith("died"))]
    level = dict.fromkeys(facts if query.tree_table == "TREE" else [], "TREE")
    tables = {"PLOTGEOM": "PLOT", query.tree_table: "TREE", "COND": "COND", "PLOT": "PLOT"}
    for table, table_level in tables.items():
        if table in store.files or table in ("COND", "PLOT"):
            level |= {name: table_level for name in store.columns(table) if not name.endswith("CN")}
    if "FORTYPCD" in level:
        level.setdefault(TYPE_GROUP, "COND")
    kept = {name for name in map(str.upper, query.covariates) if level.get(name) == "PLOT"}
    if query.polygons:
        if not {"LON", "LAT"} <= set(level):
            raise InputError(
                f"{store.place('PLOT')} has no LON and LAT, which `polygons` needs. Use the table "
                "as downloaded.",
                "polygons",
            )
        level[IN_POLYGON] = "PLOT"
        kept |= {"LON", "LAT", IN_POLYGON}
    where = expression(query.where, level, "`where`") if query.where else pl.lit(True)
    tests = {
        name: expression(
            sql, level, f"{query.model_file}, key classes.{name}.where, on {store.name}", "model"
        )
        for name, sql in query.classes.items()
    }
    classed = {name: labels for name in query.by if (labels := _classes(name, level)) is not None}
    level |= {name: level[labels.meta.root_names()[0]] for name, labels in classed.items()}
    meant = (name if name in classed else _group_column(name, level) for name in query.by)
    by = tuple(dict.fromkeys(meant))
    if len(by) < len(query.by):
        raise InputError(f"`by` {listing(query.by)} name one column twice. Drop one.", "by")
    formulas = where, *tests.values(), *classed.values()
    used = {name for each in formulas for name in each.meta.root_names()} | kept | set(by)
    level = {name: level[name] for name in used} | dict.fromkeys(query.land_columns, "COND")
    return Columns(where, by, tests, level, classed)


def _classes(typed: str, known: Mapping[str, str]) -> pl.Expr | None:
    """The labels of a grouping that is no column itself. Ages are in FIA's classes, as 21 to 40."""
    if typed.upper() in known:
        return None
    if typed.lower() == "wood":
        return wood_of(pl.col(_group_column("SPCD", known)))
    if typed.lower() == "age":
        last = (pl.col(_group_column("STDAGE", known)) / AGE_CLASS).ceil().clip(1) * AGE_CLASS
        first = pl.when(last > AGE_CLASS).then(last - AGE_CLASS + 1).otherwise(0)
        return pl.concat_str(first.cast(pl.Int64), last.cast(pl.Int64), separator=" to ")
    if asked := class_width(typed):
        column = _group_column(asked[0], known)
        return classes(pl.col(column).cast(pl.Float64, strict=False), asked[1])
    return None


def column_meant(typed: str) -> str:
    """The column or fact that a typed name stands for."""
    name = SYNONYMS.get(typed.upper(), typed.upper())
    return name.lower() if name.lower() in FACTS else name


def _group_column(typed: str, known: Mapping[str, str]) -> str:
    if (name := column_meant(typed)) not in known:
        raise InputError(f"`by` '{typed}' is no FIADB column. {suggest(name, known)}", "by")
    if name in TIMES:
        raise InputError(
            f"`by` {name} would count the other years' plots as zeros. Drop it: estimates are by "
            "year.",
            "by",
        )
    return name


def read_plots(store: Store, query: Query, columns: Columns) -> pl.DataFrame:
    optional = ["STATECD", "COUNTYCD", "PLOT", "PREV_PLT_CN", "MEASYEAR", "MEASMON", "REMPER"]
    needed = ["CN", "INVYR", "PLOT_STATUS_CD"]
    in_plot = [name for name in columns.of("PLOT") if name in store.columns("PLOT")]
    plots = store.read("PLOT", needed, [*optional, "KINDCD", "MACRO_BREAKPOINT_DIA"], in_plot)
    plots = store.distinct("PLOT", plots, ["CN"]).drop(ROW)
    if mapped := [name for name in columns.of("PLOT") if name not in (*in_plot, IN_POLYGON)]:
        places = store.distinct("PLOTGEOM", store.read("PLOTGEOM", ["CN"], loose=mapped), ["CN"])
        plots = plots.drop(mapped, strict=False).join(places.drop(ROW), on="CN", how="left")
    if query.polygons:
        degrees = plots.select(pl.col("LON", "LAT").cast(pl.Float64, strict=False)).to_numpy()
        plots = plots.with_columns(query.polygons.locate(*degrees.T).alias(IN_POLYGON))
    return plots.with_columns(pl.col("STATECD").fill_null(0))


def read_conditions(
    store: Store, query: Query, columns: Columns, more: Iterable[str] = ()
) -> pl.DataFrame:
    needed = ["PLT_CN", "CONDID", "COND_STATUS_CD", "CONDPROP_UNADJ"]
    if query.land == "timberland":
        needed += ["RESERVCD", "SITECLCD"]
    grouped = TYPE_GROUP in columns.level and TYPE_GROUP not in store.columns("COND")
    if grouped:
        needed.append("FORTYPCD")
    needed += sorted(query.land_columns)
    conditions = store.read("COND", needed, ["PROP_BASIS", "BALIVE", *more], columns.of("COND"))
    if "STDAGE" in conditions.columns and conditions["STDAGE"].dtype.is_numeric():
        conditions = conditions.with_columns(pl.col("STDAGE").replace(NO_AGE, None))
    if grouped:
        conditions = conditions.with_columns(type_groups(conditions["FORTYPCD"]).alias(TYPE_GROUP))
    return store.distinct("COND", conditions, ["PLT_CN", "CONDID"]).drop(ROW)


def read_trees(store: Store, query: Query, columns: Columns) -> pl.DataFrame:
    if query.tree_table == "SEEDLING":
        return _read_seedlings(store, query, columns)
    needed = ["PLT_CN", "CONDID", "STATUSCD", "DIA", "TPA_UNADJ", *query.tree_columns]
    needed += species_columns(query.species)
    if query.growing_stock:
        needed.append("TREECLCD")
    with_dead = query.counts_dead or bool(query.classes)
    if with_dead or query.counts_snags:
        needed.append("STANDING_DEAD_CD")
    optional = ["CN", "SPCD", "STANDING_DEAD_CD"]
    if with_dead:
        optional += ["PREV_TRE_CN", "PREVDIA"]
    optional += [name for fact in columns.level if fact in FACTS for name in FACTS[fact]]
    if set(columns.level) & set(FACTS["insect_damage"]):
        optional += FACTS["insect_damage"]
    trees = store.read("TREE", needed, optional, columns.of("TREE"))
    trees = store.distinct("TREE", trees, ["CN"])
    if with_dead:
        # FIA's standing dead are those with a TPA_UNADJ; a model's deaths include the fallen.
        names = ["DIA", "TPA_UNADJ", *query.tree_columns] if query.classes else ["DIA"]
        trees = with_earlier_values(trees, list(dict.fromkeys(names)), pl.col("STATUSCD") >= 2)
        trees = trees.with_columns(pl.coalesce("DIA", "PREVDIA"))
    return trees.drop("CN", "PREV_TRE_CN", strict=False)


def _read_seedlings(store: Store, query: Query, columns: Columns) -> pl.DataFrame:
    """Seedlings, as live trees of the least size that is tallied, and so on the microplot."""
    needed = ["PLT_CN", "CONDID", "SPCD", "TPA_UNADJ", *species_columns(query.species)]
    rows = store.read("SEEDLING", needed, ["CN"], columns.of("TREE"))
    rows = store.distinct("SEEDLING", rows, ["CN"]).drop("CN")
    return rows.with_columns(STATUSCD=1.0, DIA=1.0, STANDING_DEAD_CD=pl.lit(None, pl.Float64))


def years_short_of_records(expected: pl.DataFrame, recorded: pl.Series) -> list[int]:
    """The years whose `expected` plots (visit, year) are mostly not among the `recorded` ones.

    A few forest plots truly have no trees, so a year is judged against the others.
    """
    present = pl.col("visit").is_in(recorded.unique().implode())
    years = expected.unique("visit").group_by("year").agg(share=present.mean(), plots=pl.len())
    share = pl.col("share")
    usual = share.filter(share > 0).quantile(0.75)
    chance = 4 * (usual * (1 - usual) / pl.col("plots")).sqrt()
    short = (share == 0) | (share < usual - pl.max_horizontal(0.15, chance))
    return years.filter(short)["year"].sort().to_list()


def incomplete_years(
    store: Store, table: str, expected: pl.DataFrame, recorded: pl.Series
) -> list[int]:
    """The panels that lack records in `table`, with a warning of them and of single plots."""
    lacking = years_short_of_records(expected, recorded)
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
    present = pl.col("visit").is_in(recorded.unique().implode())
    rest = expected.filter(~pl.col("year").is_in(lacking), ~present)
    if missing := rest.filter("certain")["visit"].n_unique():
        store.log.warn(
            f"{store.place(table)} has no records for {count(missing, 'plot')} that should have "
            "some. They count as zeros, so estimates run low unless the file was filtered on "
            "purpose."
        )
    return lacking


# What each tree record says: what it stands for, whether it lives, and when it died.


def with_earlier_values(trees: pl.DataFrame, names: list[str], which: pl.Expr) -> pl.DataFrame:
    """Fills the blanks of some trees, such as the dead, from their previous visit."""
    gone = pl.when(which).then("PREV_TRE_CN")
    sought = trees.select(gone).to_series().drop_nulls().implode()
    earlier = trees.select("CN", *names).filter(pl.col("CN").is_in(sought)).unique("CN")
    previous = trees.select(CN=gone).join(earlier, on="CN", how="left", maintain_order="left")
    return trees.with_columns(trees[name].fill_null(previous[name]) for name in names)


def with_facts(trees: pl.DataFrame, dated: bool = True) -> pl.DataFrame:
    """Adds the FACTS whose columns were read. A null fact is one the record does not settle."""
    status, have = pl.col("STATUSCD"), set(trees.columns)
    trees = trees.with_columns(
        live=status == 1,
        dead=status == 2,
        standing=(status == 1) | (status == 2) & pl.col("STANDING_DEAD_CD").eq_missing(1),
        size=((pl.col("DIA") + 1) // 2 * 2),
    )
    if have >= set(AGENTS):
        trees = trees.with_columns(pl.when(ASSESSED).then(pl.col(AGENTS).fill_null(0)).name.keep())
        trees = trees.with_columns(
            insect_damage=pl.any_horizontal(pl.col(AGENTS).is_between(*INSECTS))
        )
    return _with_death_dates(trees) if dated and have >= set(FACTS["died_recently"]) else trees


def _with_death_dates(trees: pl.DataFrame) -> pl.DataFrame:
    """Adds `died_recently` and `died_this_year`. An undated death may be split into two rows."""
    dead, before = pl.col("dead") & pl.col("AGENTCD").ne_missing(HARVEST), pl.col("PREV_STATUS_CD")
    age = pl.coalesce("MEASYEAR", "INVYR") - pl.when(pl.col("MORTYR") > 0).then("MORTYR")
    marked = pl.col("AGENTCD").fill_null(0).gt(0) | pl.col("MORTCD").eq_missing(1)
    recent = dead & pl.coalesce(
        age < RECENT_YEARS, before.eq_missing(1) | before.ne_missing(2) & marked
    )
    # Undated deaths since the last visit are spread evenly over its years. Five years' worth are
    # recent, and the rest, where the gap was longer, are older.
    spread = dead & age.is_null() & before.eq_missing(1) & (pl.col("REMPER") >= 1)
    trees = trees.with_columns(
        died_recently=recent,
        died_this_year=recent & (age <= 0),
        part=pl.when(spread).then(RECENT_YEARS / pl.col("REMPER")).otherwise(1),
    )
    older = trees.filter(pl.col("part") < 1).with_columns(
        died_recently=False, died_this_year=False, part=1 - pl.col("part")
    )
    return pl.concat([trees, older]).with_columns(pl.col("TPA_UNADJ") * pl.col("part")).drop("part")


def tree_amount(measure: Measure, source: pl.Expr | None = None) -> pl.Expr:
    """One tree's amount. A `source` stands in for the measure's column, or for the diameter."""
    column = pl.col(measure.column or "DIA") if source is None else source
    if measure.counts:
        return column.is_not_null().cast(pl.Float64)
    return measure.scale * (column if measure.column else column**measure.diameter_power)


def tree_basis() -> pl.Expr:
    """The plot size that a tree was tallied on: 0 microplot, 1 subplot, 2 macroplot."""
    dbh, breakpoint_dbh = pl.col("DIA"), pl.col("MACRO_BREAKPOINT_DIA")
    large = (breakpoint_dbh > 0) & (dbh >= breakpoint_dbh)
    return pl.when(dbh < 5).then(0).when(large).then(2).otherwise(1)
