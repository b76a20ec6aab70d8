"""Joint draws, as (series, draw, year, variable), to estimates, changes and trends."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from silvacast.annual.tabulation.labels import Labels, with_span
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.intervals import tails


def quantiles(draws: FloatArray, shares: Sequence[float]) -> FloatArray:
    """Along axis 1, ignoring NaN. numpy's own nanquantile loops in Python."""
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 1, -1)))
    place = (np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1) * np.array(shares)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil)
    )
    return np.asarray(np.moveaxis(below + (above - below) * (place % 1), -1, 0))


def summarise(draws: FloatArray, level: float) -> dict[str, FloatArray]:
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
        relative = summarise(percent, level)
        columns = {
            "percent": relative["estimate"],
            "percent_lower": relative["lower"],
            "percent_upper": relative["upper"],
        }
        frames.append(
            _with_chance_of_decline(labels, (first, last), after - before, level, columns)
        )
    return pl.concat(frames)


def trend_rows(labels: Labels, years: IntArray, draws: FloatArray, level: float) -> pl.DataFrame:
    """The least-squares slope through the years, in units a year."""
    centred = years - years.mean()
    slopes = (centred / (centred**2).sum()) @ draws
    return _with_chance_of_decline(
        labels, (int(years[0]), int(years[-1])), slopes[:, :, None], level, {}
    )


def _with_chance_of_decline(
    labels: Labels,
    span: tuple[int, int],
    draws: FloatArray,
    level: float,
    more: Mapping[str, FloatArray],
) -> pl.DataFrame:
    columns = {**summarise(draws, level), **more, "chance_of_decline": (draws < 0).mean(axis=1)}
    return with_span(labels, span, columns)
