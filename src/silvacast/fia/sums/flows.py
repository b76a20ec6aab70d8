"""What grew, died and was removed between each plot's visits, with the years that crews recorded.

These are the records behind the yearly accounts. See "The observations" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import polars as pl

from silvacast.fia.codes.measures import STREAMS
from silvacast.fia.selection.groupings import group_label
from silvacast.fia.selection.records import Columns, Query
from silvacast.tables.groups import TOTAL

DISTURBANCES = [(f"DSTRBCD{n}", f"DSTRBYR{n}") for n in (1, 2, 3)]
TREATMENTS = [(f"TRTCD{n}", f"TRTYR{n}") for n in (1, 2, 3)]
DATING_COLUMNS = [name for pair in (*DISTURBANCES, *TREATMENTS) for name in pair]
CUTTING, DROUGHT = 10, 54  # TRTCD and DSTRBCD
INSECTS_AND_DISEASE = (10, 29)  # DSTRBCD
NATURAL_CAUSES = (10, 69)  # of DSTRBCD and AGENTCD, which share their first digit in this range
HEAVY_LOSS = 0.25  # of a plot's trees


class Dating(IntEnum):
    """What a recorded year says of the year of a loss."""

    NONE = 0
    EXACT = 1  # of a fire, a storm or a cut
    GUESSED = 2  # a crew's year of death
    EARLIEST = 3  # of an insect attack, a disease or a drought


@dataclass(frozen=True)
class FlowRecords:
    """`intervals` has each remeasured visit's `start` and `end`, in years, and says whether its
    `growth`, `mortality` and `removals` were measured.

    `amounts` (group, visit, basis, variable, stream, dating, year, value) are an acre, over the
    whole interval. `stream` counts through STREAMS.
    """

    intervals: pl.DataFrame
    amounts: pl.DataFrame


def with_heavy_losses(trees: pl.DataFrame) -> pl.DataFrame:
    """Marks the trees of plots that lost many. All species count, but saplings do not."""
    tallied = pl.col("basis") > 0
    died = (tallied & pl.col("died")).sum().over("PLT_CN")
    return trees.with_columns(heavy=died >= (HEAVY_LOSS * tallied.sum().over("PLT_CN")).clip(1))


def stream_amounts(
    query: Query, columns: Columns, trees: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """The `amounts` of FlowRecords, from each measure's trees."""
    keys = ["visit", "basis", "variable", "stream", "dating", "year"]
    rows = pl.concat(
        part.with_columns(variable=pl.lit(measure))
        for measure, measured_trees in trees.items()
        for part in _streams(measured_trees, columns)
    )
    labels = [group_label(columns.by, columns.by)]
    if query.with_total:
        labels.append(pl.lit(TOTAL))
    return pl.concat(
        rows.with_columns(group=label).group_by("group", *keys).agg(pl.col("value").sum())
        for label in labels
    )


def _streams(trees: pl.DataFrame, columns: Columns) -> list[pl.DataFrame]:
    """A frame for each flow, summed over the trees of a visit that are alike."""
    number = {name: pl.lit(n, pl.Int64) for n, name in enumerate(STREAMS)}
    undated = pl.struct(dating=pl.lit(Dating.NONE.value, pl.Int64), year=pl.lit(0, pl.Int64))
    disturbed, guessed = _disturbance(), _year_of_death()
    cuts = (_dated(year, Dating.EXACT, pl.col(code) == CUTTING) for code, year in TREATMENTS)
    flows = {
        "growth": (pl.when("reverted").then(number["reversion"]).otherwise(number["growth"]), []),
        "mortality": (
            pl.when(disturbed.is_null()).then(number["deaths"]).otherwise(number["disturbance"]),
            [guessed, disturbed],
        ),
        "harvest": (number["harvest"], [guessed, *cuts]),
        "diversion": (number["diversion"], []),
    }
    keys = ["basis", "stream", "dating", "year"]
    return [
        trees.filter(pl.col(flow) != 0)
        .with_columns(stream=stream, date=pl.coalesce(*dates, undated))
        .with_columns(pl.col("date").struct.unnest())
        .group_by(*columns.by, *keys, visit="PLT_CN")
        .agg(value=(pl.col(flow) * pl.col("REMPER")).sum())
        for flow, (stream, dates) in flows.items()
    ]


def _year_of_death() -> pl.Expr:
    """The crew's guess at the date of a death, which may miss the interval by a year."""
    return _dated("MORTYR", Dating.GUESSED, pl.lit(True), slack=1)


def _disturbance() -> pl.Expr:
    """The date of the first recorded disturbance that agrees with the tree's cause of death.

    Trees die in the usual way on disturbed plots too. So one whose cause is not known is put down
    to a disturbance only where the loss was heavy.
    """
    dates, cause = [], pl.col("AGENTCD")
    for name, year in DISTURBANCES:
        code = pl.col(name)
        known = code.is_between(*NATURAL_CAUSES) & cause.is_between(*NATURAL_CAUSES)
        possible = pl.when(known).then(code // 10 == cause // 10).otherwise("heavy")
        slow = code.is_between(*INSECTS_AND_DISEASE) | (code == DROUGHT)
        dates += [
            _dated(year, Dating.EARLIEST, possible & slow),
            _dated(year, Dating.EXACT, possible),
        ]
    return pl.coalesce(dates)


def _dated(column: str, dating: Dating, applies: pl.Expr, slack: int = 0) -> pl.Expr:
    """The (dating, year) that a column gives; null unless it lies between the tree's two visits."""
    year = pl.col(column)
    first, last = (pl.col("measured") - pl.col("REMPER")).floor(), pl.col("measured").floor()
    date = pl.struct(
        dating=pl.lit(dating.value, pl.Int64),
        year=year.clip(first, last).cast(pl.Int64, strict=False),
    )
    return pl.when(applies, year.is_between(first - slack, last + slack)).then(date)
