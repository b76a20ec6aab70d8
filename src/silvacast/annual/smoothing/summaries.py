"""The default method's tables: estimates, changes and diagnostics, from joint draws."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.result import AnnualTables
from silvacast.annual.smoothing.batches import batches
from silvacast.annual.smoothing.measurements import Measurements
from silvacast.annual.smoothing.series import FittedBatch, fit_batch, reconciled
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.change import PairedChange
from silvacast.annual.tabulation.draws import change_rows, summarise, trend_rows
from silvacast.annual.tabulation.labels import Labels
from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.record import Log


def smoothed_fits(parts: Sequence[Measurements], setup: Setup, log: Log) -> Iterator[FittedBatch]:
    """A series of one panel gets none."""
    to_fit = [each for each in batches(parts, setup) if len(each.measurements.panels.years) > 1]
    for done, batch in enumerate(to_fit):
        log.step("Fitting", done, len(to_fit))
        last = int(batch.measurements.years[-1]) + setup.options.forecast
        yield fit_batch(batch, last, setup, with_flows=True)


def smoothed_tables(
    fitted: FittedBatch, paired: Mapping[str, PairedChange], options: EstimateOptions
) -> Iterator[AnnualTables]:
    """`paired` is by group. The last year's `filtered` estimates are the smoothed ones."""
    first, last = fitted.batch.measurements.panels.years[[0, -1]].tolist()
    for estimator, since in (("smoothed", first), ("filtered", last)):
        if estimator in options.estimators:
            yield AnnualTables(estimates=_estimates(fitted, estimator, since, options.level))
    if fitted.batch.empty:
        return
    labels = fitted.labels("smoothed")
    yield from change_tables(labels, fitted.years, fitted.draws, (first, last), options)
    yield from _diagnostics(fitted)
    yield fitted.flow_tables
    if paired:
        years = fitted.batch.measurements.years
        draws = fitted.between(years[0], last)
        yield AnnualTables(paired=beside_paired(labels, years, draws, paired, options.level))


def filtered_tables(
    parts: Sequence[Measurements], year: int, additive: Collection[str], setup: Setup
) -> Iterator[AnnualTables]:
    """The whole fit again, on `parts` that end with that year."""
    fits = (fit_batch(batch, year, setup) for batch in batches(parts, setup))
    for fitted in reconciled(fits, additive, Log()):
        yield AnnualTables(estimates=_estimates(fitted, "filtered", year, setup.options.level))


def _estimates(fitted: FittedBatch, estimator: str, first: int, level: float) -> pl.DataFrame:
    years = np.arange(first, fitted.years[-1] + 1)
    summary = summarise(fitted.between(first, fitted.years[-1]), level)
    frame = fitted.labels(estimator).frame(years, summary)
    if not fitted.batch.empty:
        return frame
    # Nothing was ever seen, so nothing says how large a miss could be.
    trees = np.tile(np.repeat(fitted.batch.dynamics.trees, len(years)), len(fitted.batch.names))
    unknown = pl.lit(None, pl.Float64)
    return frame.filter(trees).with_columns(se=unknown, upper=unknown)


def change_tables(
    labels: Labels,
    years: IntArray,
    draws: FloatArray,
    span: tuple[int, int],
    options: EstimateOptions,
) -> Iterator[AnnualTables]:
    """`span` is the first and the last panel."""
    first, last = span
    pairs = [span, (last - 1, last), *options.changes]
    pairs = [pair for pair in pairs if first <= pair[0] and pair[1] <= last + options.forecast]
    within = (years >= first) & (years <= last)
    yield AnnualTables(changes=change_rows(labels, years, draws, pairs, options.level))
    yield AnnualTables(trends=trend_rows(labels, years[within], draws[:, :, within], options.level))


def beside_paired(
    labels: Labels,
    years: IntArray,
    draws: FloatArray,
    paired: Mapping[str, PairedChange],
    level: float,
) -> pl.DataFrame:
    """The model's yearly change, over the same years and with the same weights as the plots'."""
    none = np.full((len(years), len(years)), np.nan)
    weights = np.stack(
        [paired[group].weights_on(years) if group in paired else none for group in labels.groups]
    )
    evaluated = ~np.isnan(weights).all(axis=(0, 2))
    summary = summarise(weights[:, None, evaluated] @ draws, level)
    return labels.frame(years[evaluated], summary).drop_nulls("estimate")


def _diagnostics(fitted: FittedBatch) -> Iterator[AnnualTables]:
    labels, panels = fitted.labels("smoothed"), fitted.batch.measurements.panels
    found = summarise(fitted.between(panels.years[0], panels.years[-1]), 0.95)
    # A panel has pulled the fit towards itself, so its residual varies less than it does.
    residual_variance = np.maximum(fitted.variances - found["se"] ** 2, 0.1 * fitted.variances)
    residuals = {
        "panel": panels.means,
        "fitted": found["estimate"],
        "pooled_se": np.sqrt(fitted.variances),
        "residual": (panels.means - found["estimate"]) / np.sqrt(residual_variance),
    }
    yield AnnualTables(residuals=labels.frame(panels.years, residuals).drop_nulls("panel"))

    measured = ~np.isnan(panels.means)
    gain = np.where(measured, np.sqrt(fitted.variances) / found["se"], np.nan)
    years_measured = measured.sum(axis=1, keepdims=True)
    seen = np.nansum(panels.seen, axis=1, keepdims=True)
    has_plots = (seen == 0) | ~np.isnan(panels.smallest).all(axis=1, keepdims=True)
    one = np.ones(seen.shape)
    width = found["upper"] / found["lower"] if fitted.batch.dynamics.logarithmic else one
    diagnostics = {
        "panels": years_measured,
        "plots_seen": np.where((years_measured > 0) & has_plots, seen, np.nan),
        "precision_gain": ratio(np.nansum(gain, axis=1, keepdims=True), years_measured, np.nan),
        "latest_precision_gain": gain[:, -1:],
        "upper_over_lower": width.min(axis=1, keepdims=True),
        "effective_draws": fitted.effective_draws[:, None, None] * one,
        "unsettled": fitted.unsettled[:, None, None] * one,
    }
    yield AnnualTables(diagnostics=labels.frame(None, diagnostics).cast({"plots_seen": pl.Int64}))
