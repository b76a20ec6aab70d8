"""Tells a stand table's classes from a list of single trees."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, listing
from silvacast.stand.options import TableOptions
from silvacast.tables.sheet import Sheet


def table_width(sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> float | None:
    """The class width of a stand table, or None if the rows are single trees."""
    sizes = rows["dbh"].drop_nulls().unique().sort().to_numpy()
    if options.class_width:
        if not _even(sizes, options.class_width):
            sheet.log.note(
                f"{sheet.name}: the diameters are not {options.class_width:g} apart, so they are "
                "taken as exact."
            )
            return None
        return options.class_width
    if len(sizes) < 2:
        raise InputError(
            f"{sheet.name} has one class, so its width is unknown. Give `class_width`.",
            "class_width",
        )
    gaps = np.round(np.diff(sizes), 6)
    width = float(gaps.min())
    wider = gaps[np.flatnonzero(gaps == width)[-1] + 1 :]
    if (
        not _even(sizes, width)
        or np.median(gaps) > width
        or (len(wider) > 2 and np.ptp(wider) == 0)
    ):
        raise InputError(
            f"{sheet.name}: the classes {listing((f'{d:g}' for d in sizes), 12)} are uneven. "
            "Regroup them to one width; or give `class_width` if some are empty, or if rows are "
            "single trees.",
            "class_width",
        )
    return width


def _even(sizes: FloatArray, width: float) -> bool:
    steps = (sizes - sizes[:1]) / width
    return bool(np.allclose(steps, np.round(steps), rtol=0, atol=1e-3))
