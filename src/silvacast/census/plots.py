"""What is known of the plots: the prism or fixed plot that each tree was tallied on, and whatever
a second table says of each plot or stratum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.census.columns import PLOT
from silvacast.census.options import PlotOptions
from silvacast.census.sizes import plot_sizes
from silvacast.census.status import NOT_VISITED
from silvacast.core.errors import InputError, count, listing
from silvacast.core.record import NOT_USED
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.grid import ROW
from silvacast.tables.reading.options import Reading, Source
from silvacast.tables.reading.sheet import Sheet

BAF, SIZE, DBH = pl.col("baf"), pl.col("plot_size"), pl.col("dbh")
NUMBERS = ("weight", "stratum_weight", "baf")  # checked here, so that a fault names this file


def with_plot_sizes(
    sheet: Sheet, rows: pl.DataFrame, land: str, options: PlotOptions
) -> pl.DataFrame:
    """The rows, each with a `baf` or a `plot_size`, never both. Blanks carry down.

    `land` is acre or ha.
    """
    rows = rows.with_columns(
        baf=sheet.role_numbers("baf").replace(0, None), plot_size=_sizes(sheet, land, options)
    )
    nested = bool(rows["baf"].count() and rows["plot_size"].count())
    if options.break_dbh:
        return _by_break(sheet, rows, options.break_dbh, options)
    if nested and not (options.baf or options.plot_size):
        _refuse_both(sheet, rows)
    given = BAF.is_not_null() | SIZE.is_not_null()
    source = pl.when(given).then(pl.int_range(pl.len())).forward_fill()
    rows = rows.with_columns(BAF.gather(source), SIZE.gather(source), carried=~given)
    if options.baf or options.plot_size:
        rows = _overridden(sheet, rows, options, nested)
    elif nested:
        _warn_of_doubtful_blanks(sheet, rows)
    return rows.drop("carried")


def _sizes(sheet: Sheet, land: str, options: PlotOptions) -> pl.Series:
    header = sheet.find("plot_size")
    try:
        if header:
            return plot_sizes(sheet, header, land)
    except InputError:
        if not (options.plot_size or options.baf):
            raise
        sheet.log.warn(f"{sheet.name}: '{header}' is not used, as an option gives the plots' size.")
    return pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)


def _by_break(sheet: Sheet, rows: pl.DataFrame, limit: float, options: PlotOptions) -> pl.DataFrame:
    """The rows, with trees below the `limit` on the small plot and the rest on the large one.

    A file's plot size is the small trees', if a prism is there for the large ones.
    """
    given = options.baf or (options.plot_size and options.small_plot_size)
    baf = pl.lit(options.baf, pl.Float64) if given else BAF.forward_fill()
    fixed_plot = pl.lit(options.plot_size, pl.Float64).fill_null(SIZE.forward_fill())
    small_plot = pl.lit(options.small_plot_size, pl.Float64).fill_null(
        pl.when(baf > 0).then(fixed_plot)
    )
    small = (limit > DBH).fill_null(False)
    rows = rows.with_columns(
        baf=pl.when(~small).then(baf),
        plot_size=pl.when(small).then(small_plot).when(baf.is_null()).then(fixed_plot),
    )
    options.refuse_if(
        rows.select((small & SIZE.is_null()).any()).item(),
        "break_dbh",
        f"needs the size of the small trees' plots in {sheet.name}. Give `small_plot_size`",
    )
    options.refuse_if(
        rows.select((~small & DBH.is_not_null() & SIZE.is_null() & BAF.is_null()).any()).item(),
        "break_dbh",
        f"needs the large trees' plots in {sheet.name} too. Give `baf` or `plot_size`",
    )
    return rows


def _refuse_both(sheet: Sheet, rows: pl.DataFrame) -> None:
    if len(both := rows.filter(BAF > 0, SIZE > 0, DBH.is_not_null())["row"]):
        sheet.fail(
            f"row {both[0]}: it has both a BAF and a plot size. Give each tree the one that it was "
            "tallied on; or give `break_dbh`, below which trees are on the fixed plot.",
            "break_dbh",
        )


def _overridden(
    sheet: Sheet, rows: pl.DataFrame, options: PlotOptions, nested: bool
) -> pl.DataFrame:
    """The rows with the option's BAF or plot size. In a nested cruise, the other kind stays."""
    name, other = ("baf", "plot_size") if options.baf else ("plot_size", "baf")
    value = float(options.baf or options.plot_size or 0)
    kept = pl.col(name).is_null() & pl.col(other).is_not_null() & nested
    for role in ("baf", "plot_size"):
        sizes = rows.filter(~kept)[role].drop_nulls().unique().sort()
        if len(sizes) and (role != name or not np.allclose(sizes, value, rtol=0.005)):
            sheet.log.warn(
                f"`{name}` {value:g} is used, but '{sheet.find(role)}' in {sheet.name} says "
                f"{listing(f'{size:g}' for size in sizes)}. Drop the option to use the file's."
            )
    return rows.with_columns(pl.when(~kept).then(value).alias(name), pl.when(kept).then(other))


def _warn_of_doubtful_blanks(sheet: Sheet, rows: pl.DataFrame) -> None:
    """A tree below a sapling's row would take the sapling's plot, and count many times over."""
    stated = ~pl.col("carried")
    both = (BAF.count() > 0).over(PLOT) & (SIZE.count() > 0).over(PLOT)
    largest, smallest = DBH.filter(stated, SIZE > 0).max(), DBH.filter(stated, BAF > 0).min()
    odd = ((SIZE > 0) & (smallest <= DBH)) | ((BAF > 0) & (largest >= DBH))
    if len(doubtful := rows.filter(~stated & both & odd)["row"]):
        sheet.log.warn(
            f"{sheet.name}: row {listing(doubtful, 5)} has no BAF or plot size, and takes that of "
            "the row above, though trees of its size are on the other kind of plot. Fill it in, or "
            "give `break_dbh`."
        )


def describe_plots(rows: pl.DataFrame, land: str, unit: str) -> str:
    """The design in words, as 'BAF 10 prism (12 to 18 in); 0.01-acre plots (2 to 3 in)'."""
    kinds = (
        rows.filter(DBH.is_not_null())
        .group_by("baf", "plot_size")
        .agg(low=DBH.min(), high=DBH.max())
        .sort("high", "low", "baf", "plot_size", descending=True)
    )
    words = []
    for baf, size, low, high in kinds.rows():
        if baf or size:
            kind = f"BAF {baf:g} prism" if baf else f"{size:.4g}-{land} plots"
            words.append(f"{kind} ({low:.3g} to {high:.3g} {unit})" if kinds.height > 1 else kind)
    return "; ".join(words) if len(words) < 5 else f"plots of {len(words)} sizes"


def with_plot_table(
    sheet: Sheet, table: Source | None, reading: Reading, *, lists_trees: bool = True
) -> Sheet:
    """The sheet with any plot table's columns, and if it `lists_trees`, rows for empty plots."""
    if table is None:
        return sheet
    plots = read_table(table, sheet.roles, reading, sheet.log, "plot_table", "plot")
    roles = _shared_roles(sheet, plots)
    if roles == ["stratum"] and plots.has("weight") and not plots.has("stratum_weight"):
        plots = plots.choosing(stratum_weight=plots.candidates("weight")[0])
    sheet_keys, plot_keys = _keys(sheet, roles), _keys(plots, roles)
    for role in roles:
        plots.refuse(
            plot_keys[role].is_null(), plots.need(role, ranked=True), "is no key", "Fill it in."
        )
    for role in NUMBERS:
        plots.role_numbers(role)
    taken = {plots.need(role, ranked=True) for role in roles}
    added = [h for h in plots.headers if h not in taken and not sheet.named(h)]
    if both := [repr(h) for h in plots.headers if h not in (*taken, *added)]:
        sheet.log.warn(f"{plots.name}: {listing(both)} is not used, as {sheet.name} has it too.")
    keys = [f"\x01{role}" for role in roles]
    key_of = dict(zip(roles, keys, strict=True))
    sheet_keys, plot_keys = sheet_keys.rename(key_of), plot_keys.rename(key_of)
    facts = plot_keys.hstack(plots.cells.select(ROW, *added))
    facts = facts.unique([*keys, *added], keep="first", maintain_order=True)
    if len(twice := facts.filter(pl.struct(keys).is_duplicated())[ROW]):
        plots.fail(
            f"row {listing(twice, 4)}: one {listing(roles)} has several rows that differ. Keep "
            "one, or give both files a year column.",
            "plot_table",
        )
    cells = sheet.cells.hstack(sheet_keys)
    if len(unlisted := cells.drop_nulls(keys).join(facts, on=keys, how="anti")[ROW]):
        sheet.fail(
            f"row {listing(unlisted, 5)}: {plots.name} has no such {listing(roles)}. Add it there, "
            "or spell both alike.",
            "plot_table",
        )
    cells = cells.join(facts.drop(ROW), on=keys, how="left", maintain_order="left")
    treeless = facts.join(sheet_keys, on=keys, how="anti", maintain_order="left")
    says_unvisited = (pl.col(h).str.contains(f"(?i){NOT_VISITED}|^lost$") for h in plots.headers)
    unvisited = plots.cells.filter(pl.any_horizontal(says_unvisited))[ROW]
    plots.log.leave_out(
        plots.name,
        "of plots that were not sampled",
        set(unvisited) & set(treeless[ROW]),
        warn=False,
    )
    treeless = treeless.filter(~pl.col(ROW).is_in(unvisited.implode()))
    if lists_trees and "plot" in roles and treeless.height:
        named = {sheet.need(role, ranked=True): key for role, key in key_of.items()}
        cells = pl.concat(
            [cells, _empty_plots(sheet, plots, treeless.with_columns(**named))], how="diagonal"
        )
    else:
        plots.log.leave_out(plots.name, f"of a {roles[-1]} that {sheet.name} lacks", treeless[ROW])
    for header in added:
        plots.read_as(header, f"added to {sheet.name}")
        sheet.log.reading.setdefault((sheet.name, "column", header), NOT_USED)
    chosen = {role: header for role, header in plots.chosen.items() if role not in roles}
    return replace(sheet, cells=cells.drop(keys), chosen={**chosen, **sheet.chosen})


def _shared_roles(sheet: Sheet, plots: Sheet) -> list[str]:
    """The roles to join by: those that name a plot's visit in both, or else a larger place."""
    places = [r for r in ("stand", "cluster", "plot") if sheet.has(r) and plots.has(r)]
    if places:
        return places + [role for role in ("year",) if sheet.has(role) and plots.has(role)]
    if sheet.has("stratum") and plots.has("stratum"):
        return ["stratum"]
    raise InputError(
        f"{plots.name} and {sheet.name} share no plot, cluster or stratum column. Name it, as in "
        "`column plot_table:plot=HEADER`.",
        "plot_table",
    )


def _keys(sheet: Sheet, roles: list[str]) -> pl.DataFrame:
    """The roles' columns as text, without leading zeros, which a spreadsheet may have dropped."""
    keys = {role: sheet.role_texts(role).str.replace(r"^0+(\d+)$", "$1") for role in roles}
    if "year" in roles:
        years = sheet.years(sheet.need("year", ranked=True))
        keys["year"] = years.floor().cast(pl.Int64).cast(pl.String)
    return pl.DataFrame(keys)


def _empty_plots(sheet: Sheet, plots: Sheet, treeless: pl.DataFrame) -> pl.DataFrame:
    """A row for each visit of a plot without trees.

    Where the plots' table has no years, they are those in which all other plots were visited.
    """
    sheet.log.note(
        f"{plots.name}: {count(treeless.height, 'row')} ({listing(treeless[ROW], 5)}) of plots "
        f"without a tree in {sheet.name} count as empty. Delete any that was not measured."
    )
    time_header = next((h for role in ("year", "date") for h in sheet.candidates(role)), None)
    if time_header is None or time_header in treeless.columns:
        return treeless
    visits = pl.DataFrame({"plot": sheet.role_texts("plot"), "year": sheet.years(time_header) // 1})
    visits = visits.drop_nulls().unique()
    years = visits["year"].unique().sort().cast(pl.Int64).cast(pl.String)
    if visits.height < 0.8 * len(years) * visits["plot"].n_unique():
        plots.fail(
            f"row {listing(treeless[ROW], 5)}: the plot has no trees, and when it was visited is "
            "unknown. Give both files a year column, and this one a row for each visit.",
            "plot_table",
        )
    return treeless.join(years.to_frame(time_header), how="cross")
