"""The tables of the paper's method: its parameters, and its bootstrap bands and rates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.paper_grid import Grid
from silvacast.annual.posterior.summaries import Labels, Summary, quantiles
from silvacast.annual.published.transition import FALL_RATE, Z1, X, Y
from silvacast.annual.result import AnnualTables
from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log

BANDS = {"q02": 0.02, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q98": 0.98}


def parameter_table(
    grid: Grid, best: FloatArray, error: float, mean_square: float, log: Log
) -> pl.DataFrame:
    edges = [
        f"{name} = {value:g}"
        for (name, (low, high, _)), value in zip(grid.items(), best, strict=True)
        if value in (low, high) and low < high
    ]
    if edges:
        log.warn(
            f"The best parameters lie on the grid's edge ({listing(edges)}). `grid` widens it."
        )
    if mean_square > 1.05:
        log.warn(
            f"No size of model error brings the residuals' mean square ({mean_square:.1f}) to 1: "
            "the model does not fit."
        )
    log.warn(
        "The paper's intervals show sampling error only. They leave out model error and the choice "
        "of parameters, so they are too narrow, and forecasts most of all."
    )
    names = [*grid, "c5", "c6", "model_error", "mean_square_residual"]
    return pl.DataFrame(
        {"parameter": names, "value": np.round([*best, best[3], FALL_RATE, error, mean_square], 4)}
    )


def resample_tables(
    labels: Labels, years: IntArray, draws: FloatArray, last: int, options: EstimateOptions
) -> Iterator[AnnualTables]:
    """`draws` is (1, resample, year, class), and `last` the year of the last panel."""
    summary, bands = _summary_and_bands(labels, years, draws, options.level)
    yield AnnualTables(estimates=summary, bands=bands)
    derived = replace(labels, variables=["mortality_of_damaged", "change_in_damaged"])
    summary, bands = _summary_and_bands(derived, years[1:], _derived_rates(draws), options.level)
    yield AnnualTables(rates=summary, bands=bands)
    measured = (years <= last) & ~np.isnan(draws[0, 0]).all(axis=1)
    if measured.sum() > 1:
        asked = [pair for pair in options.changes if set(pair) <= set(years)]
        medians, paths = Summary(options.level, median=True), np.moveaxis(draws, 1, -1)
        yield AnnualTables(
            changes=medians.changes(labels, years, paths, [(int(years[0]), last), *asked]),
            trends=medians.trends(labels, years[measured], paths[:, measured]),
            bands=_trend_bands(labels, years[measured], draws[0, :, :, X][:, measured]),
        )


def _derived_rates(draws: FloatArray) -> FloatArray:
    """The year's dead, and the year's damaged trees, over the year before's damaged trees."""
    return ratio(draws[:, :, 1:, [Z1, Y]], draws[:, :, :-1, [Y]], otherwise=np.nan)


def _summary_and_bands(
    labels: Labels, years: IntArray, draws: FloatArray, level: float
) -> tuple[pl.DataFrame, pl.DataFrame]:
    medians = Summary(level, median=True).of(np.moveaxis(draws, 1, -1))
    summary = labels.frame(years, medians).drop_nulls("estimate")
    return summary, _bands(labels, years, draws)


def _bands(labels: Labels, years: IntArray, draws: FloatArray) -> pl.DataFrame:
    bands = dict(
        zip(BANDS, quantiles(np.moveaxis(draws, 1, -1), list(BANDS.values())), strict=True)
    )
    return labels.frame(years, bands).drop_nulls("q50")


def _trend_bands(labels: Labels, years: IntArray, healthy: FloatArray) -> pl.DataFrame:
    """The paper's Figure 2: the fitted line's change over all the years, in percent."""
    slope, start = np.polyfit(years - years[0], np.nan_to_num(healthy).T, 1)
    change = ratio(100 * slope * (years[-1] - years[0]), start, otherwise=np.nan)
    if np.isnan(healthy).any():  # some year did not measure them
        change[:] = np.nan
    labels = replace(labels, variables=["healthy_trend_percent"])
    return _bands(labels, years[-1:], change[None, :, None, None])
