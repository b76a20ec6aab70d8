"""The labels of `by` groups, and of trees and stands: their order, and their type in results."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

from silvacast.core.errors import InputError
from silvacast.core.options import several
from silvacast.core.results import JobTables, map_tables
from silvacast.core.typed_text import typed_number

BLANK = "(blank)"  # the group of records that have no value of `by`
TOTAL = "\x00total"  # the group that is the whole population
ALL = "(all)"  # in a margin, in place of the column that is summed over
# Parts the columns within a crossed group's label. It reads as a slash, but no one types it.
CROSSED = " /\N{INVISIBLE SEPARATOR} "


def in_order(labels: pl.Series) -> list[str]:
    """The distinct labels: numbers by size, and then text."""
    distinct = labels.drop_nulls().unique().rename("label").to_frame()
    parts = pl.col("label").str.split(CROSSED)
    keys = []
    for n in range(distinct.select(parts.list.len().max()).item() or 1):
        text = parts.list.get(n, null_on_oob=True)
        number = text.str.replace(r" to <?-?[\d.]+$", "")  # a class goes by its lower limit
        keys += [number.cast(pl.Float64, strict=False), text]
    return distinct.sort(keys, nulls_last=True)["label"].to_list()


def class_width(by: str) -> tuple[str, float] | None:
    """The column and the width, if a grouping is written as COLUMN:WIDTH."""
    column, _, width = by.rpartition(":")
    if not column or (number := typed_number(width)) is None:
        return None
    if not number > 0:
        raise InputError(f"`by` {by} needs a width above 0, as in {column}:10.", "by")
    return column.strip(), number


def classes(values: pl.Expr, width: float) -> pl.Expr:
    """The label of each value's class, as '10 to <15'."""
    number = (values / width + 1e-9).floor()
    lower, upper = (
        (end * width + 0.0).round(9).cast(pl.String).str.strip_suffix(".0")
        for end in (number, number + 1)
    )
    return pl.concat_str(lower, upper, separator=" to <")


def loosely(label: str) -> str:
    """A label as two files may share it: '053' is '53.0', and 'King' is 'KING'."""
    parts = label.casefold().split(CROSSED)
    return CROSSED.join(part.strip().removesuffix(".0").lstrip("0") for part in parts)


def name_groups(frame: pl.DataFrame, by: str | Sequence[str] | None) -> pl.DataFrame:
    """Puts the `group` column first under the user's names, or drops it if there are none."""
    if "group" not in frame.columns:
        return frame
    rest, names = frame.drop("group"), several(by)
    if clashes := [name for name in names if name in rest.columns]:
        raise InputError(
            f"`by` {clashes[0]} is also a column of the result. Rename it in the file.", "by"
        )
    if len(names) == 1:
        return rest.insert_column(0, frame["group"].rename(names[0]))
    parts = frame["group"].cast(pl.String).str.split(CROSSED)
    columns = [parts.list.get(n, null_on_oob=True).rename(name) for n, name in enumerate(names)]
    return pl.DataFrame([*columns, *rest])


def with_names(
    frame: pl.DataFrame, column: str, heading: str, names: Mapping[str, str]
) -> pl.DataFrame:
    """The frame with names in place of a column's codes. A shared name is followed by its code."""
    if column not in frame.columns:
        return frame
    present = {code: names[code] for code in frame[column].unique() if code in names}
    uses = Counter(present.values())
    shown = {
        code: name if uses[name] == 1 else f"{name} ({code})" for code, name in present.items()
    }
    return frame.with_columns(pl.col(column).replace(shown)).rename({column: heading})


def labelled(tables: JobTables, column: str, label: str) -> JobTables:
    """Every table gains a first column that holds the label."""
    first = pl.lit(label).alias(column)
    return map_tables(tables, lambda frame: frame.select(first, pl.all()))


def making_room(frame: pl.DataFrame, by: str | None) -> pl.DataFrame:
    """Frees the name `by` for the groups: a column such as `product` becomes `own_product`."""
    return frame.rename({by: f"own_{by}"}, strict=False) if by and by != "group" else frame
