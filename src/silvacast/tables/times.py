"""When rows were measured, as far as a column can tell. Nothing here refuses a file."""

from __future__ import annotations

import polars as pl

from silvacast.tables import spellings
from silvacast.tables.sheet import Sheet

SAME_CENSUS = 0.5  # years


def loose_times(sheet: Sheet, header: str) -> pl.Series:
    """Years, dates as years with a fraction, or the numbers of censuses. Null where it is none."""
    texts = sheet.texts(header)
    numbers = texts.cast(pl.Float64, strict=False)
    if numbers.count() == texts.count() and (numbers.drop_nulls() < 3000).all():
        return numbers
    distinct = texts.drop_nulls().unique().to_list()
    order = sheet.reading.date_order
    readings = [
        texts.replace_strict(
            {text: spellings.to_year(text, day_first) for text in distinct},
            default=None,
            return_dtype=pl.Float64,
        )
        for day_first in ([order == "dmy"] if order else [False, True])
    ]
    # Crews work on days that follow each other, so the wrong order scatters the dates.
    return min(readings, key=lambda times: (times.null_count(), times.std() or 0))


def spans_censuses(times: pl.Series) -> bool:
    return bool((times.drop_nulls().unique().sort().diff() > SAME_CENSUS).any())
