"""Names the rows that an array's cells become."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Labels:
    """For arrays of (series, year, variable). Each series has a group, and names its variables."""

    estimator: str
    groups: Sequence[str]
    variables: Sequence[Sequence[str]]

    def frame(self, years: IntArray | None, columns: Mapping[str, FloatArray]) -> pl.DataFrame:
        series, times, width = next(iter(columns.values())).shape
        keys = {
            "group": pl.Series(self.groups, dtype=pl.String).gather(
                np.repeat(np.arange(series), times * width)
            ),
            "estimator": pl.repeat(self.estimator, series * times * width, eager=True),
            "variable": pl.Series(
                [name for own in self.variables for name in own], dtype=pl.String
            ).gather(np.repeat(np.arange(series * width), times)),
        }
        if years is not None:
            keys["year"] = pl.Series(np.tile(years, series * width))
        return pl.DataFrame(
            keys | {name: pl.Series(a.mT.ravel()) for name, a in columns.items()}
        ).fill_nan(None)

    def named(self, variables: Sequence[str]) -> Labels:
        return Labels(self.estimator, self.groups, [variables] * len(self.groups))


def with_span(
    labels: Labels, span: tuple[int, int], columns: Mapping[str, FloatArray]
) -> pl.DataFrame:
    frame = labels.frame(None, columns).drop_nulls("estimate")
    years = {"from_year": span[0], "to_year": span[1]}
    return frame.with_columns(
        pl.lit(year, pl.Int64).alias(name) for name, year in years.items()
    ).select("group", "estimator", "variable", *years, *columns)
