"""Arrays of estimates or of draws, to the rows of a result's tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import polars as pl

from silvacast.annual.survey.sample import Estimates
from silvacast.record import FloatArray, IntArray, tails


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


def design_rows(
    labels: Labels,
    found: Estimates,
    signed: FloatArray,
    level: float,
    more: Mapping[str, FloatArray] | None = None,
) -> pl.DataFrame:
    """Normal intervals, as FIA gives them, cut at zero for what cannot be negative."""
    se = np.sqrt(found.variances)
    margin = NormalDist().inv_cdf(tails(level)[1]) * se
    lower = np.maximum(found.means - margin, np.where(signed, -np.inf, 0))
    columns = {"estimate": found.means, "se": se, "lower": lower, "upper": found.means + margin}
    return labels.frame(found.years, {**columns, **(more or {})}).drop_nulls("estimate")


def quantiles(draws: FloatArray, shares: Sequence[float]) -> FloatArray:
    """Along axis 1, ignoring NaN. numpy's own nanquantile loops in Python."""
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 1, -1)))
    place = (np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1) * np.array(shares)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil)
    )
    return np.asarray(np.moveaxis(below + (above - below) * (place % 1), -1, 0))


def spread(draws: FloatArray, level: float) -> dict[str, FloatArray]:
    """The median; half the 16-84% range, which a long tail does not inflate; the interval."""
    median, below, above, lower, upper = quantiles(draws, [0.5, 0.16, 0.84, *tails(level)])
    return {"estimate": median, "se": (above - below) / 2, "lower": lower, "upper": upper}


def change_rows(
    labels: Labels,
    years: IntArray,
    draws: FloatArray,
    pairs: Sequence[tuple[int, int]],
    level: float,
) -> pl.DataFrame:
    frames = []
    for first, last in dict.fromkeys(pairs):
        before, after = (draws[:, :, years == year] for year in (first, last))
        percent = 100 * (after / np.where(before > 0, before, np.nan) - 1)
        relative = spread(percent, level)
        columns = {
            "percent": relative["estimate"],
            "percent_lower": relative["lower"],
            "percent_upper": relative["upper"],
        }
        frames.append(_directed(labels, (first, last), after - before, level, columns))
    return pl.concat(frames)


def trend_rows(labels: Labels, years: IntArray, draws: FloatArray, level: float) -> pl.DataFrame:
    """The least-squares slope through the years, in units a year."""
    centred = years - years.mean()
    slopes = (centred / (centred**2).sum()) @ draws
    return _directed(labels, (int(years[0]), int(years[-1])), slopes[:, :, None], level, {})


def _directed(
    labels: Labels,
    span: tuple[int, int],
    draws: FloatArray,
    level: float,
    more: Mapping[str, FloatArray],
) -> pl.DataFrame:
    columns = {**spread(draws, level), **more, "chance_of_decline": (draws < 0).mean(axis=1)}
    return with_span(labels, span, columns)


def with_span(
    labels: Labels, span: tuple[int, int], columns: Mapping[str, FloatArray]
) -> pl.DataFrame:
    frame = labels.frame(None, columns).drop_nulls("estimate")
    years = {"from_year": span[0], "to_year": span[1]}
    return frame.with_columns(
        pl.lit(year, pl.Int64).alias(name) for name, year in years.items()
    ).select("group", "estimator", "variable", *years, *columns)
