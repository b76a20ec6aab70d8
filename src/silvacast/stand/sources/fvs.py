"""An input database of the Forest Vegetation Simulator, as a workbook or SQLite."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.core.limits import check_limit
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.columns import ROLES
from silvacast.tables.file_kinds import is_sqlite
from silvacast.tables.grid import ROW, frame_grid, workbook_tabs
from silvacast.tables.read import read_table, sheet_of
from silvacast.tables.reading import Roles, Source
from silvacast.tables.sheet import Sheet

SUFFIXES = ("", "_plot", "_cond")  # FIA's databases have the last two
USUAL_DESIGN = {"BASAL_AREA_FACTOR": 40, "INV_PLOT_SIZE": 300, "BRK_DBH": 5}  # where it is blank
NUMBERS = (*USUAL_DESIGN, "NUM_PLOTS", "SAM_WT", "DG_TRANS", "DG_MEASURE")
STAND_ROLES = {
    name: (name.lower().replace("_", ""),)
    for name in ("STAND_ID", "VARIANT", "ECOREGION", *NUMBERS)
}
EASTERN_VARIANTS = ("cs", "ls", "ne", "sn")
BOARD_FOOT_DEFECT = (25.0, 27.0)  # damage codes whose severity is a percentage


@dataclass(frozen=True)
class Fvs:
    """The `trees` have their stand's design, as columns that any cruise may have."""

    trees: Sheet
    side: str | None
    ecoregion: str | None


def read_fvs(source: Source, options: TableOptions, log: Log) -> Fvs | None:
    """None if the source is something else."""
    if not isinstance(source, str | PathLike):
        return None
    path = Path(source)
    tables = {name.lower(): name for name in _table_names(path)}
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
    names = tables[f"fvs_standinit{ends[0]}"], tables[f"fvs_treeinit{ends[0]}"]
    log.note(f"{path.name}: read the trees of {names[1]}, with the design in {names[0]}.")
    stands = _sheet(path, names[0], STAND_ROLES, options, log)
    trees = _sheet(path, names[1], ROLES | {"years": ()}, options, log)
    sides = {
        "east" if variant[:2].lower() in EASTERN_VARIANTS else "west"
        for variant in stands.role_texts("VARIANT").drop_nulls()
    }
    regions = set(stands.role_texts("ECOREGION").drop_nulls())
    return Fvs(
        _with_design(trees, _designs(stands)),
        sides.pop() if len(sides) == 1 else None,
        regions.pop() if len(regions) == 1 else None,
    )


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


def _sheet(path: Path, table: str, roles: Roles, options: TableOptions, log: Log) -> Sheet:
    name = f"{path.name} ({table})"
    if not is_sqlite(path):
        return replace(read_table(path, roles, replace(options, sheet=table), log), name=name)
    log.inputs.append(path)
    log.consulted.add("sheet")
    columns, rows = _query(path, f'SELECT * FROM "{table}"')
    check_limit("cells", len(columns) * len(rows), name, "Keep fewer stands in it.")
    texts = [[None if cell is None else str(cell) for cell in row] for row in rows]
    frame = pl.DataFrame(texts, dict.fromkeys(columns, pl.String), orient="row")
    return sheet_of([frame_grid(frame, name)], roles, options, log)


def _designs(stands: Sheet) -> pl.DataFrame:
    """One row for each stand."""
    header = stands.need("STAND_ID")
    ids = stands.texts(header)
    stands.refuse(ids.is_null() | ids.is_duplicated(), header, "is no stand's own", "Correct it.")
    found = pl.DataFrame({"stand": ids} | {n: stands.role_numbers(n, low=-1e9) for n in NUMBERS})
    for name in ("INV_PLOT_SIZE", "BRK_DBH", "NUM_PLOTS", "SAM_WT"):
        stands.refuse(found[name] < 0, stands.find(name) or "", "is negative", "Correct it.")
    check_limit(
        "trees in a stand", float(found["NUM_PLOTS"].sum()), stands.name, "Check NUM_PLOTS."
    )
    return found


def _with_design(trees: Sheet, designs: pl.DataFrame) -> Sheet:
    stand = trees.need("stand", ranked=True)
    rows = pl.DataFrame(
        {
            "stand": trees.texts(stand),
            "plot": trees.role_texts("plot").fill_null("1"),
            "count": trees.role_numbers("trees").fill_null(1),
            "dbh": trees.role_numbers("dbh"),
        }
    )
    listed = rows["stand"].is_in(designs["stand"].implode()).fill_null(False)
    trees.refuse(~listed, stand, "is no stand of FVS_StandInit", "Add the stand there.")
    if bare := sorted(set(designs["stand"]) - set(rows["stand"])):
        trees.log.warn(f"{trees.name}: stand {listing(bare, 5)} has no trees, and is left out.")
    rows = rows.join(designs, on="stand", how="left", maintain_order="left")
    rows = _with_plots(trees, rows)
    own = {
        "plot": rows["plot"],
        "trees": rows["count"],
        "baf": rows["baf"],
        "plot_size": rows["plot_size"],
        "area": rows["SAM_WT"] if rows["stand"].n_unique() > 1 else None,
        "defect": _defect(trees),
        "years": rows["DG_MEASURE"].replace(0, None),
    }
    columns = {role: found for role, found in own.items() if found is not None and found.count()}
    read = [header for role in columns if (header := trees.find(role, ranked=True))]
    named = {role: found.cast(pl.String) for role, found in columns.items()}
    cells = trees.cells.drop(read).with_columns(named.values())
    empty = _empty_plots(rows).select(
        pl.col("stand").alias(stand),
        *(
            pl.col(each.name).cast(pl.String)
            for role, each in named.items()
            if role in ("plot", "area")
        ),
        pl.lit(0, cells[ROW].dtype).alias(ROW),
    )
    chosen = {role: each.name for role, each in named.items()} | dict(trees.chosen)
    if (rows["DG_TRANS"] > 0).any() and "growth" not in trees.chosen:  # then DG is no past growth
        chosen["growth"] = ""
    return replace(trees, cells=pl.concat([cells, empty], how="diagonal"), chosen=chosen)


def _with_plots(trees: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """Trees from BRK_DBH up are on the prism, or on the large plot that a negative factor gives."""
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


def _defect(trees: Sheet) -> pl.Series | None:
    pairs = [(trees.named(f"DAMAGE{n}"), trees.named(f"SEVERITY{n}")) for n in (1, 2, 3)]
    found = [
        pl.when(trees.numbers(code, strict=False).is_in(BOARD_FOOT_DEFECT)).then(
            trees.numbers(severity, strict=False)
        )
        for code, severity in pairs
        if code and severity
    ]
    return pl.select(pl.max_horizontal(found).alias("defect (%)")).to_series() if found else None
