"""The labels of --by groups, and of trees and stands: their order, and their type in results."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError
from silvacast.core.results import Own, map_tables


def in_order(labels: pl.Series) -> list[str]:
    """The distinct labels: numbers by size, and then text."""
    distinct = labels.drop_nulls().unique().rename("label").to_frame()
    number = pl.col("label").cast(pl.Float64, strict=False)
    return distinct.sort(number, "label", nulls_last=True)["label"].to_list()


def name_groups(frame: pl.DataFrame, by: str | None) -> pl.DataFrame:
    """Puts the `group` column first under the user's name, or drops it if there is none."""
    if "group" not in frame.columns:
        return frame
    if by is None:
        return frame.drop("group")
    rest = frame.drop("group")
    if by in rest.columns:
        raise InputError(f"--by {by} is also a column of the result. Rename it in the file.", "by")
    return rest.insert_column(0, frame["group"].rename(by))


def labelled(tables: Own, column: str, label: str) -> Own:
    """Every table gains a first column that holds the label."""
    first = pl.lit(label).alias(column)
    return map_tables(tables, lambda frame: frame.select(first, pl.all()))
