"""Which prism or fixed plot each tree was tallied on. One plot may nest several."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.census.columns import PLACES
from silvacast.census.options import PlotOptions
from silvacast.census.sizes import plot_sizes
from silvacast.core.errors import InputError, listing
from silvacast.tables.sheet import Sheet

BAF, SIZE, DBH = pl.col("baf"), pl.col("plot_size"), pl.col("dbh")


def with_plot_sizes(
    sheet: Sheet, rows: pl.DataFrame, land: str, options: PlotOptions
) -> pl.DataFrame:
    """Each row gets a `baf` or a `plot_size`, never both. Blanks carry down.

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
    """A file's plot size is the small trees', if a prism is there for the large ones."""
    given = options.baf or (options.plot_size and options.small_plot_size)
    baf = pl.lit(options.baf, pl.Float64) if given else BAF.forward_fill()
    own = pl.lit(options.plot_size, pl.Float64).fill_null(SIZE.forward_fill())
    small_plot = pl.lit(options.small_plot_size, pl.Float64).fill_null(pl.when(baf > 0).then(own))
    small = (limit > DBH).fill_null(False)
    rows = rows.with_columns(
        baf=pl.when(~small).then(baf),
        plot_size=pl.when(small).then(small_plot).when(baf.is_null()).then(own),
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
    """In a nested cruise, an option leaves the trees of the other kind of plot alone."""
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
    plot, stated = [*PLACES, "plot"], ~pl.col("carried")
    both = (BAF.count() > 0).over(plot) & (SIZE.count() > 0).over(plot)
    largest, smallest = DBH.filter(stated, SIZE > 0).max(), DBH.filter(stated, BAF > 0).min()
    odd = ((SIZE > 0) & (smallest <= DBH)) | ((BAF > 0) & (largest >= DBH))
    if len(doubtful := rows.filter(~stated & both & odd)["row"]):
        sheet.log.warn(
            f"{sheet.name}: row {listing(doubtful, 5)} has no BAF or plot size, and takes that of "
            "the row above, though trees of its size are on the other kind of plot. Fill it in, or "
            "give `break_dbh`."
        )


def describe_plots(rows: pl.DataFrame, land: str, unit: str) -> str:
    """As 'BAF 10 prism (12 to 18 in); 0.01-acre plots (2 to 3 in)'."""
    kinds = (
        rows.filter(DBH.is_not_null())
        .group_by("baf", "plot_size")
        .agg(low=DBH.min(), high=DBH.max())
    )
    words = [
        (f"BAF {baf:g} prism" if baf else f"{size:.4g}-{land} plots")
        + f" ({low:.3g} to {high:.3g} {unit})" * (kinds.height > 1)
        for baf, size, low, high in kinds.sort(
            "high", "low", "baf", "plot_size", descending=True
        ).rows()
        if baf or size
    ]
    return "; ".join(words) if len(words) < 5 else f"plots of {len(words)} sizes"
