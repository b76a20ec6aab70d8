"""Keeps one census of a file that holds several."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.columns import PLACES
from silvacast.tables.sheet import Sheet
from silvacast.tables.times import SAME_CENSUS, loose_times


def one_census(sheet: Sheet, options: TableOptions) -> Sheet:
    """Each plot's latest, or its latest up to --year. With --by the year, all are kept."""
    header = sheet.find("year", ranked=True)
    times = loose_times(sheet, header).forward_fill().backward_fill() if header else pl.Series()
    if not header or not times.count():
        options.warn_if_given(sheet.log, f"without a year column in {sheet.name}", "year")
        return sheet
    rows = _places(sheet, options).with_columns(time=times)
    time, place = pl.col("time"), [*PLACES, "plot", "by"]
    early = time < (options.year or np.inf) + 1
    if not rows.select(early.any()).item():
        raise InputError(
            f"`year` {options.year} is before the first census in {sheet.name}. Give a later one.",
            "year",
        )
    # A census is a run of dates without a long gap.
    ordered = time.filter(early).sort()
    start = ordered.filter((ordered.diff() > SAME_CENSUS).fill_null(True)).max().over(place)
    repeats = (
        rows.drop_nulls("tree")
        .select(((time.max() - time.min()).over(*place, "tree") > SAME_CENSUS).any())
        .item()
    )
    named_once = rows["tree"].count() and not repeats and not rows["plot"].count()
    kept = (
        rows.select(early & (pl.lit(bool(named_once)) | (time >= start)))
        .to_series()
        .fill_null(False)
    )
    if not kept.all():
        used = listing(f"{year:g}" for year in times.filter(kept).floor().unique().sort())
        sheet.log.left_out.append(
            (sheet.name, "of other censuses", tuple(sheet.rows.filter(~kept)))
        )
        (sheet.log.note if repeats or options.year else sheet.log.warn)(
            f"{sheet.name}: by '{header}' it holds several censuses, and only that of {used} is "
            f"used. `year` chooses another, `by {header}` gives each, and `column year=` adds "
            "them all up."
        )
    if options.year and not (times.floor() == options.year).any():
        sheet.log.warn(f"{sheet.name} has no census of {options.year}; an earlier one is used.")
    return sheet.only(kept)


def _places(sheet: Sheet, options: TableOptions) -> pl.DataFrame:
    columns = {role: sheet.role_texts(role).forward_fill() for role in (*PLACES, "plot")}
    by, labels = sheet.groups(options.by)
    is_year = by is not None and by == sheet.find("year", ranked=True)
    return pl.DataFrame({**columns, "tree": sheet.role_texts("tree")}).with_columns(
        by=labels if is_year else pl.lit("")
    )
