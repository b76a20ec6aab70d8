"""Joint draws, as (series, year, variable, draw), to labelled rows of estimates and changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.intervals import tails


@dataclass(frozen=True)
class Labels:
    """Names the rows that the cells of (group, year, variable) arrays become."""

    estimator: str
    groups: Sequence[str]
    variables: Sequence[str]

    def frame(self, years: IntArray | None, columns: Mapping[str, FloatArray]) -> pl.DataFrame:
        group, variable, year = np.indices(next(iter(columns.values())).mT.shape).reshape(3, -1)
        keys = {
            "group": pl.Series(self.groups, dtype=pl.String).gather(group),
            "estimator": pl.repeat(self.estimator, len(group), eager=True),
            "variable": pl.Series(self.variables, dtype=pl.String).gather(variable),
        }
        if years is not None:
            keys["year"] = pl.Series(years[year])
        cells = {name: pl.Series(a.mT.ravel(), nan_to_null=True) for name, a in columns.items()}
        return pl.DataFrame(keys | cells)

    def with_span(self, span: tuple[int, int], columns: Mapping[str, FloatArray]) -> pl.DataFrame:
        first, last = (pl.lit(year, pl.Int64) for year in span)
        keys = "group", "estimator", "variable", first.alias("from_year"), last.alias("to_year")
        return self.frame(None, columns).drop_nulls("estimate").select(*keys, *columns)


def quantiles(draws: FloatArray, shares: Sequence[float]) -> FloatArray:
    """Along the last axis, ignoring NaN. numpy's own nanquantile loops in Python."""
    ordered = np.sort(np.ascontiguousarray(draws))
    place = (np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1) * np.array(shares)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil)
    )
    return np.asarray(np.moveaxis(below + (above - below) * (place % 1), -1, 0))


@dataclass(frozen=True)
class Summary:
    """The estimate is the first draw, as in a Posterior. In the paper it is their `median`."""

    level: float
    median: bool = False

    def random(self, draws: FloatArray) -> FloatArray:
        return draws if self.median else draws[..., 1:]

    def of(self, draws: FloatArray) -> dict[str, FloatArray]:
        """The standard error is half the 16-84% range, which a long tail does not inflate."""
        shares = [0.5, 0.16, 0.84, *tails(self.level)]
        median, below, above, lower, upper = quantiles(self.random(draws), shares)
        estimate = median if self.median else draws[..., 0]
        return {"estimate": estimate, "se": (above - below) / 2, "lower": lower, "upper": upper}

    def changes(
        self, labels: Labels, years: IntArray, draws: FloatArray, pairs: Sequence[tuple[int, int]]
    ) -> pl.DataFrame:
        frames = []
        for first, last in dict.fromkeys(pairs):
            before, after = (draws[:, years == year] for year in (first, last))
            relative = self.of(100 * (ratio(after, before, otherwise=np.nan) - 1))
            columns = {"percent": relative["estimate"]}
            columns |= {f"percent_{end}": relative[end] for end in ("lower", "upper")}
            frames.append(self._with_chance(labels, (first, last), after - before, columns))
        return pl.concat(frames)

    def trends(self, labels: Labels, years: IntArray, draws: FloatArray) -> pl.DataFrame:
        """The least-squares slope through the years, in units a year."""
        centred = years - years.mean()
        slopes = np.einsum("t,stvd->svd", centred / (centred**2).sum(), draws)
        return self._with_chance(labels, (int(years[0]), int(years[-1])), slopes[:, None], {})

    def _with_chance(
        self,
        labels: Labels,
        span: tuple[int, int],
        draws: FloatArray,
        more: Mapping[str, FloatArray],
    ) -> pl.DataFrame:
        decline = (self.random(draws) < 0).mean(axis=-1)
        return labels.with_span(span, {**self.of(draws), **more, "chance_of_decline": decline})
