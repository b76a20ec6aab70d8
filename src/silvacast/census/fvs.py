"""An input database of the Forest Vegetation Simulator, as a workbook or SQLite."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.core.limits import check_limit
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.tables.reading.file_kinds import first_bytes, is_sqlite
from silvacast.tables.reading.find_table import sheet_of
from silvacast.tables.reading.grid import ROW, file_grids, frame_grid, workbook_tabs
from silvacast.tables.reading.options import Reading, Roles, Source
from silvacast.tables.reading.sheet import Sheet

SUFFIXES = ("", "_plot", "_cond")  # FIA's databases have the last two
USUAL_DESIGN = {"BASAL_AREA_FACTOR": 40, "INV_PLOT_SIZE": 300, "BRK_DBH": 5}  # where it is blank
NUMBERS = (*USUAL_DESIGN, "NUM_PLOTS", "SAM_WT", "DG_TRANS", "DG_MEASURE")
STAND_ROLES = {
    name: (name.lower().replace("_", ""),)
    for name in ("STAND_ID", "STAND_CN", "VARIANT", "ECOREGION", *NUMBERS)
}
SIDES = {"bc": "bc", **dict.fromkeys(("cs", "ls", "ne", "sn", "on", "ac"), "east")}  # else west
METRIC = ("bc", "on")
FIVE_YEARS = ("sn", "oc", "op")  # the variants whose growth covers 5 years, and not 10, if unsaid
SITE_TREE, OFF_THE_PLOT = 28.0, (3.0, 4.0)  # a damage code, and its severities
INCREMENT, PAST_DIAMETER = 0, 1  # of DG_TRANS; its other codes are of growth that came later
OTHER_FORMATS = {
    ".cruise .crz3 .crz": "is an FScruiser cruise. Export its trees as CSV, with their stratum, "
    "plot, species, count, DBH and heights",
    ".tre": "is an FVS tree file, whose columns and design only its keyword file tells. Give an "
    "FVS input database, or save the trees as CSV with a header",
}
BOARD_FOOT_DEFECT = (25.0, 27.0)  # damage codes whose severity is a percentage


@dataclass(frozen=True)
class Fvs:
    """What an FVS database holds. The `trees` have their stand's design, as a cruise's columns.

    `side` names the set of species codes. It and `ecoregion` are None unless the stands agree.
    """

    trees: Sheet
    side: str | None
    ecoregion: str | None
    unit: str


def read_fvs(source: Source, roles: Roles, options: Reading, log: Log) -> Fvs | None:
    """The trees of an FVS database, or None if the source is something else."""
    if not isinstance(source, str | PathLike):
        return None
    path = Path(source)
    tables = {name.lower(): name for name in _table_names(path)}
    _refuse_other_formats(path, set(tables))
    ends = [e for e in SUFFIXES if {f"fvs_standinit{e}", f"fvs_treeinit{e}"} <= set(tables)]
    chosen = [name.lower() for name in several(options.sheet)]
    ends = [end for end in ends if f"fvs_treeinit{end}" in chosen] or ends
    if not ends and is_sqlite(path):
        raise InputError(
            f"{path.name} has no tables FVS_StandInit and FVS_TreeInit. Give an FVS input "
            "database, or save the trees as CSV."
        )
    if not ends:
        return None
    stand_table, tree_table = tables[f"fvs_standinit{ends[0]}"], tables[f"fvs_treeinit{ends[0]}"]
    log.note(f"{path.name}: read the trees of {tree_table}, with the design in {stand_table}.")
    stands = _sheet(path, stand_table, STAND_ROLES, options, log)
    trees = _sheet(path, tree_table, {**roles, "years": ()}, options, log)
    trees, rows = _with_stands(trees, stands)
    variants = set(rows["variant"].drop_nulls())
    sides = {SIDES.get(variant, "west") for variant in variants}
    regions = set(rows["ECOREGION"].drop_nulls())
    if variants & set(METRIC) and variants - set(METRIC):
        raise InputError(f"{stands.name} has both metric and US variants. Keep one kind in a file.")
    return Fvs(
        _with_design(trees, rows),
        sides.pop() if len(sides) == 1 else None,
        regions.pop() if len(regions) == 1 else None,
        "cm" if variants & set(METRIC) else "in",
    )


def _refuse_other_formats(path: Path, tables: set[str]) -> None:
    suffix = ".cruise" if {"cuttingunit", "stratum", "tree"} <= tables else path.suffix.lower()
    if suffix == ".tre" and re.search(rb"(?i)dbh", first_bytes(path, 500)):
        return  # it has a header, so it is an ordinary table
    for suffixes, cause in OTHER_FORMATS.items():
        if suffix in suffixes.split():
            raise InputError(f"{path.name} {cause}.")


def _table_names(path: Path) -> list[str]:
    if not is_sqlite(path):
        return workbook_tabs(path)
    return [name for (name,) in _query(path, "SELECT name FROM sqlite_master")[1]]


def _query(path: Path, sql: str) -> tuple[list[str], list[tuple[str, ...]]]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            cursor = database.execute(sql)
            return [column[0] for column in cursor.description], cursor.fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path.name} cannot be read ({error}). Copy it again.") from None


def _sheet(path: Path, table: str, roles: Roles, options: Reading, log: Log) -> Sheet:
    name, options = f"{path.name} ({table})", options.of_file("source", log)
    if not is_sqlite(path):
        tabs = file_grids(path, replace(options, sheet=table), log)
        return sheet_of([replace(next(tabs), name=name, tab=None)], roles, options, log)
    log.inputs.append(path)
    log.consulted.add("sheet")
    columns, rows = _query(path, f'SELECT * FROM "{table}"')
    check_limit("cells", len(columns) * len(rows), name, "Keep fewer stands in it.")
    texts = [[None if cell is None else str(cell) for cell in row] for row in rows]
    frame = pl.DataFrame(texts, dict.fromkeys(columns, pl.String), orient="row")
    return sheet_of([frame_grid(frame, name)], roles, options, log)


def _with_stands(trees: Sheet, stands: Sheet) -> tuple[Sheet, pl.DataFrame]:
    """The trees of the sound stands, and for each a row with its stand's design."""
    designs = pl.DataFrame(
        {"stand": stands.texts(stands.need("STAND_ID")), "cn": stands.role_texts("STAND_CN")}
        | {name: stands.role_numbers(name, low=-1e9) for name in NUMBERS}
    ).with_columns(
        variant=stands.role_texts("VARIANT").str.to_lowercase().str.head(2),
        ECOREGION=stands.role_texts("ECOREGION"),
    )
    for name in ("INV_PLOT_SIZE", "BRK_DBH", "NUM_PLOTS", "SAM_WT"):
        stands.refuse(designs[name] < 0, stands.find(name) or "", "is negative", "Correct it.")
    check_limit(
        "trees in a stand", float(designs["NUM_PLOTS"].sum()), stands.name, "Check NUM_PLOTS."
    )
    designs = designs.drop_nulls("stand").unique(maintain_order=True)
    header = trees.need("stand", ranked=True)
    names, cn = trees.texts(header), trees.named("STAND_CN")
    twice = designs.filter(pl.col("stand").is_duplicated())["stand"].implode()
    if cn:  # it tells apart the stands that share a name
        trees.read_as(cn, "stand's key")
        keyed = pl.when(pl.col("stand").is_in(twice)).then(pl.format("{} ({})", "stand", "cn"))
        named = keyed.otherwise("stand").fill_null(pl.col("stand"))
        names = pl.DataFrame({"stand": names, "cn": trees.texts(cn)}).select(stand=named)["stand"]
        designs = designs.with_columns(stand=named)
        trees = replace(trees, cells=trees.cells.with_columns(names.alias(header)))
    designs = designs.filter(pl.col("stand").is_unique())
    unsound = ~names.is_in(designs["stand"].implode()).fill_null(False)
    lost = listing(names.filter(unsound).fill_null("(blank)").unique().sort(), 5)
    trees = trees.without(unsound, f"of stand {lost}, which needs one row in FVS_StandInit")
    names = names.filter(~unsound)
    if treeless := sorted(set(designs["stand"]) - set(names)):
        trees.log.warn(f"{trees.name}: stand {listing(treeless, 5)} has no trees, and is left out.")
    off_plot = _severity(trees, [SITE_TREE]).is_in(OFF_THE_PLOT).fill_null(False)
    plots = names.to_frame("stand").with_columns(plot=trees.role_texts("plot").fill_null("1"))
    trees = trees.without(off_plot, "of site trees that are off their plot", warn=False)
    rows = plots.filter(~off_plot).with_columns(
        count=trees.role_numbers("trees").replace(0, None).fill_null(1),
        dbh=trees.role_numbers("dbh"),
    )
    return trees, rows.join(designs, on="stand", how="left", maintain_order="left")


def _with_design(trees: Sheet, rows: pl.DataFrame) -> Sheet:
    """The trees with their design as columns, and with a row for each empty plot."""
    stand = trees.need("stand", ranked=True)
    rows = _with_plots(trees, rows)
    offered = {
        "plot": rows["plot"],
        "trees": rows["count"],
        "baf": rows["baf"],
        "plot_size": rows["plot_size"],
        "area": rows["SAM_WT"] if rows["stand"].n_unique() > 1 else None,
        "defect": _severity(trees, BOARD_FOOT_DEFECT).alias("defect (%)"),
        **_growth(trees, rows),
    }
    columns = {
        role: column
        for role, column in offered.items()
        if column is not None and (column.count() or role == "growth")
    }
    replaced = [header for role in columns if (header := trees.find(role, ranked=True))]
    texts = {role: column.cast(pl.String) for role, column in columns.items()}
    cells = trees.cells.drop(replaced).with_columns(texts.values())
    empty = _empty_plots(rows).select(
        pl.col("stand").alias(stand),
        *(
            pl.col(each.name).cast(pl.String)
            for role, each in texts.items()
            if role in ("plot", "area")
        ),
        pl.lit(0, cells[ROW].dtype).alias(ROW),
    )
    chosen = {role: each.name for role, each in texts.items()} | dict(trees.chosen)
    return replace(trees, cells=pl.concat([cells, empty], how="diagonal"), chosen=chosen)


def _growth(trees: Sheet, rows: pl.DataFrame) -> dict[str, pl.Series]:
    """The columns of growth and its years, by role.

    DG is growth under bark, or the diameter over bark some years before. 0 is not measured.
    """
    usual = pl.when(pl.col("variant").is_in(FIVE_YEARS)).then(5).otherwise(10)
    years = rows.select(pl.col("DG_MEASURE").replace(0, None).fill_null(usual)).to_series()
    if "growth" in trees.chosen or not trees.has("growth"):
        return {"years": years}
    given, kind = trees.role_numbers("growth").replace(0, None), rows["DG_TRANS"].fill_null(0)
    increments, diameters = (given.set(kind != code, None) for code in (INCREMENT, PAST_DIAMETER))
    if len(later := rows.filter(given.is_not_null() & (kind > PAST_DIAMETER))["stand"].unique()):
        trees.log.note(
            f"{trees.name}: the DG of stand {listing(later.sort(), 5)} is of later years "
            "(DG_TRANS), and is not used."
        )
    growth = increments.fill_null((rows["dbh"] - diameters).clip(0))
    if not diameters.count():
        return {"years": years, "growth": growth}
    if not increments.count():
        return {"years": years, "growth": growth.alias("diameter growth")}
    return {"years": years, "growth": growth, "over_bark": diameters.alias("past diameter")}


def _with_plots(trees: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with each tree's `baf` or `plot_size`, and its stand's number of `empty` plots.

    Trees from BRK_DBH up are on the prism, or on the large plot that a negative factor gives.
    """
    small = (pl.col("dbh") < pl.col("BRK_DBH").fill_null(USUAL_DESIGN["BRK_DBH"])).fill_null(False)
    needed = {"BASAL_AREA_FACTOR": ~small, "INV_PLOT_SIZE": small, "BRK_DBH": small}
    for name, usual in USUAL_DESIGN.items():
        value = pl.col(name) if name == "BRK_DBH" else pl.col(name).replace(0, None)
        if len(blank := rows.filter(needed[name], value.is_null())["stand"].unique().sort()):
            trees.log.warn(
                f"{trees.name}: stand {listing(blank, 5)} has no {name}, so FVS's default of "
                f"{usual} is used. Fill it in."
            )
        rows = rows.with_columns(value.fill_null(usual))
    factor, seen = pl.col("BASAL_AREA_FACTOR"), pl.col("plot").n_unique().over("stand")
    plots = pl.col("NUM_PLOTS").replace(0, None).fill_null(seen)
    # FVS divides by NUM_PLOTS, whatever the trees' plots are called. A tally may name none.
    pooled = (plots < seen) | (not trees.role_texts("plot").count())
    return rows.with_columns(
        pl.col("count") * pl.when(pooled).then(seen / plots).otherwise(1),
        baf=pl.when(~small, factor > 0).then(factor),
        plot_size=pl.when(small)
        .then(1 / pl.col("INV_PLOT_SIZE"))
        .when(factor < 0)
        .then(-1 / factor),
        empty=pl.when(pooled).then(0).otherwise(plots - seen).cast(pl.Int64),
    )


def _empty_plots(rows: pl.DataFrame) -> pl.DataFrame:
    stands = rows.filter(pl.col("empty") > 0).unique("stand", maintain_order=True)
    numbered = stands.with_columns(plot=pl.int_ranges(1, pl.col("empty") + 1)).explode("plot")
    return numbered.with_columns(plot=pl.format("(unlisted {})", "plot"))


def _severity(trees: Sheet, codes: Sequence[float]) -> pl.Series:
    """Each tree's greatest severity under those damage codes."""
    severities = [pl.repeat(None, trees.cells.height, dtype=pl.Float64, eager=True)]
    for code, severity in ((trees.named(f"DAMAGE{n}"), trees.named(f"SEVERITY{n}")) for n in "123"):
        if code and severity:
            trees.read_as(code, "damage code")
            trees.read_as(severity, "its severity")
            other = ~trees.numbers(code, strict=False).is_in(codes).fill_null(False)
            severities.append(trees.numbers(severity, strict=False).set(other, None))
    return pl.select(pl.max_horizontal(severities)).to_series()
