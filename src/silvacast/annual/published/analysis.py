"""The paper's whole analysis: resample the plots, search the grid, filter, and tabulate.

Along a `resample` axis, the first entry is the panels themselves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from silvacast.annual.options import DESIGN_BASED, MODEL_BASED, EstimateOptions
from silvacast.annual.paper_grid import Grid
from silvacast.annual.posterior.draws import Labels, Summary, quantiles
from silvacast.annual.published.filter import (
    CLASSES,
    FALL_RATE,
    Z1,
    A,
    PanelMeasurements,
    Rates,
    X,
    Y,
    next_state,
    scaled_run,
)
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.censoring import censor
from silvacast.annual.sources.series import Series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.estimators import WINDOW, average_weights
from silvacast.annual.survey.panels import Panels, one_tree
from silvacast.annual.survey.post_stratification import Design
from silvacast.annual.survey.sample import Sample
from silvacast.annual.yearly_models.variables import class_membership, independent
from silvacast.core.arrays import FloatArray, IntArray, diagonal, ratio
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.tables.groups import labelled

SETS_AT_ONCE = 4095
BANDS = {"q02": 0.02, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q98": 0.98}
RESAMPLES = 2500
COUNTS_AT_ONCE = 4_000_000


def published_tables(series: Series, setup: Setup, log: Log) -> Iterator[AnnualTables]:
    if series.sample is None:
        raise InputError(
            "The published method resamples plots, and this file has none. Drop `method`.", "method"
        )
    for g, group in enumerate(series.panels.groups):
        panels = series.panels.of_groups([g])
        values, covariances = _resample(series.sample, g, panels, setup.options.seed, log)
        by_estimator = {
            name: (panels.years, _average(name, panels, values, setup))
            for name in DESIGN_BASED
            if name in setup.options.estimators
        }
        if setup.options.modelled:
            fit = _fit_resamples(censor(panels, setup), values, covariances, setup, log)
            by_estimator |= {name: (fit.years, draws) for name, draws in fit.classes.items()}
            yield labelled(AnnualTables(parameters=fit.parameters), "group", group)
        for name, (years, draws) in by_estimator.items():
            labels = Labels(name, [group], panels.variables[: draws.shape[-1]])
            yield from _resample_tables(
                labels, years, draws[None, 1:], int(panels.years[-1]), setup.options
            )


def _resample(
    sample: Sample, g: int, panels: Panels, seed: int, log: Log
) -> tuple[FloatArray, FloatArray]:
    """Group `g`'s (resample, year, variable) estimates, and their covariances."""
    m, designs = len(panels.variables), sample.designs["panel"]
    values = np.full((RESAMPLES + 1, len(panels.years), m), np.nan)
    covariances = np.zeros((*values.shape, m))
    for done, (year, design) in enumerate(designs.items()):
        log.step("Resampling plots", done, len(designs))
        means, plots = sample.weigh(design)
        t, rng = year - panels.years[0], np.random.default_rng([seed, year])
        values[:, t], covariances[:, t] = resample_panel(design, means[g], plots[g], rng)
    return values, covariances


def resample_panel(
    design: Design, mean: FloatArray, values: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """One panel's (resample, variable) estimates, and covariances. `values` is (visit, variable).

    Plots are drawn within their strata, n − 1 from n, so that small strata keep their
    variance (Rao and Wu 1988).
    """
    m = values.shape[-1]
    means, covariances = np.tile(mean, (RESAMPLES, 1)), np.zeros((RESAMPLES, m, m))
    for cell in range(design.cell[-1] + 1):
        in_cell = design.cell == cell
        n, first = int(in_cell.sum()), int(in_cell.argmax())
        # Most plots are alike, all zero, so the distinct rows are counted instead.
        kinds, copies = np.unique(np.nan_to_num(values[in_cell]), axis=0, return_counts=True)
        kinds = kinds - copies @ kinds / n
        squares = (kinds[:, :, None] * kinds[:, None, :]).reshape(len(kinds), -1)
        step = max(COUNTS_AT_ONCE // len(kinds), 1)
        for start in range(0, RESAMPLES, step):
            span = slice(start, min(start + step, RESAMPLES))
            counts = rng.multinomial(n - 1, copies / n, span.stop - start) * n / max(n - 1, 1)
            sums = counts @ kinds
            means[span] += design.expansion[first] * sums
            scatter = (counts @ squares).reshape(-1, m, m) - sums[:, :, None] * sums[:, None, :] / n
            # n − 1 draws lose a degree of freedom, and one draw has no scatter at all.
            scatter = scatter * (n - 1) / (n - 2) if n > 2 else (copies @ squares).reshape(m, m)
            covariances[span] += design.spread[first] ** 2 * scatter
    means[np.abs(means) < 1e-9 * np.abs(mean)] = 0  # rounding, where no plot with any was drawn
    panel_covariance = design.covariance(np.nan_to_num(values))
    return np.vstack([mean, means]), np.concatenate([panel_covariance[None], covariances])


def _average(name: str, panels: Panels, values: FloatArray, setup: Setup) -> FloatArray:
    """A design-based estimator, of the panels' (resample, year, variable) `values`."""
    if name == "panel":
        return values
    held = np.flatnonzero(~np.isnan(values[0]).all(axis=1))
    averages = np.full_like(values, np.nan)
    for end, t in enumerate(held, start=1):
        span = held[max(end - (setup.options.window or WINDOW), 0) : end]
        weights = average_weights(name, span.tolist(), panels.plots[0, span].tolist())
        averages[:, t] = weights @ values[:, span]
    return averages


@dataclass(frozen=True)
class _PaperFit:
    """The filtered resamples. `classes` has a (resample, year, class) array for each estimator."""

    years: IntArray
    classes: dict[str, FloatArray]
    parameters: pl.DataFrame


def _fit_resamples(
    panels: Panels, values: FloatArray, covariances: FloatArray, setup: Setup, log: Log
) -> _PaperFit:
    """Searches the grid on the panels, and filters every resample with the best set.

    `values` is (resample, year, variable), and `covariances` has one more variable axis.
    """
    options, start = setup.options, _first_whole_panel(panels, log)
    grid = options.paper_grid
    measurements = _measurements(panels, values, covariances, start, setup)
    reference = np.maximum(measurements.values[:, 0, X], measurements.floor[X])
    if options.fixed_reference:
        reference = reference[:1]
    best = _likeliest_set(grid, measurements, reference, log)
    log.step("Filtering the resamples")
    rates = Rates(*best[:, None])
    run, error = scaled_run(measurements, rates, reference)

    ahead = [run.states[:, -1]]
    for _ in range(options.forecast):
        ahead.append(next_state(ahead[-1], rates, reference))
    classes = {}
    for name in (name for name in MODEL_BASED if name in options.estimators):
        states = run.states if name == "filtered" else run.smoothed()
        if options.fixed_area:
            states[..., A] = run.states[:, -1:, A]
        classes[name] = np.hstack([states[:, :-1], np.stack(ahead, axis=1)]) @ CLASSES.T
    return _PaperFit(
        np.arange(panels.years[start], panels.years[-1] + options.forecast + 1),
        classes,
        _parameter_table(grid, best, float(error[0]), float(run.innovations.mean_square[0]), log),
    )


def _measurements(
    panels: Panels, values: FloatArray, covariances: FloatArray, start: int, setup: Setup
) -> PanelMeasurements:
    parts = class_membership(setup.model, panels.variables)
    floor = one_tree(panels, ~np.isin(panels.variables, setup.model.areas))[0, 0]
    used = independent(~np.isnan(panels.means[0]), parts)
    # A class seen on no plot would otherwise be known to be exactly 0.
    short = np.maximum(floor**2 - diagonal(covariances), 0)
    return PanelMeasurements(
        np.where(used, values, np.nan)[:, start:],
        (covariances + short[..., None] * np.eye(len(floor)))[:, start:],
        parts @ CLASSES,
        floor[: len(CLASSES)],
        setup.options.fixed_area,
    )


def _likeliest_set(
    grid: Grid, measurements: PanelMeasurements, reference: FloatArray, log: Log
) -> FloatArray:
    """The grid's c1 to c4 under which the panels themselves are likeliest."""
    panels_alone = replace(
        measurements, values=measurements.values[:1], covariances=measurements.covariances[:1]
    )
    sets, likelihoods = parameter_sets(grid), []
    for first in range(0, len(sets), SETS_AT_ONCE):
        log.step("Searching the grid", first, len(sets))
        rates = Rates(*sets[first : first + SETS_AT_ONCE].T)
        tried, _ = scaled_run(panels_alone, rates, reference[:1])
        likelihoods.append(tried.innovations.log_likelihood)
    return np.asarray(sets[np.concatenate(likelihoods).argmax()])


def _first_whole_panel(panels: Panels, log: Log) -> int:
    """The number of the first panel that measures all six classes, where the filter starts."""
    known = ~np.isnan(panels.means[0, :, :6])
    whole = np.flatnonzero(known[:-1].all(axis=1))
    if not len(whole) or not np.nansum(panels.means[..., :5]):
        lacking = [
            name
            for name, seen in zip(panels.variables, known.max(axis=0), strict=False)
            if not seen
        ]
        cause = (
            f"no panel tells {listing(lacking)} apart"
            if lacking
            else "no panel with trees does, before the last"
        )
        raise InputError(
            f"The published method starts from a panel that measures all six classes, and {cause} "
            "(deaths need a year, MORTYR). Drop `method published`: the default uses such panels.",
            "method",
        )
    if whole[0]:
        log.note(
            f"The filter starts in {panels.years[whole[0]]}, the first panel with all six classes."
        )
    return int(whole[0])


def parameter_sets(grid: Grid) -> FloatArray:
    """(set, parameter): every point of the grid."""
    axes = (
        np.linspace(low, high, round((high - low) / step) + 1) for low, high, step in grid.values()
    )
    return np.array(list(product(*axes)))


def _parameter_table(
    grid: Grid, best: FloatArray, error: float, mean_square: float, log: Log
) -> pl.DataFrame:
    """The table `parameters`. Also warns of a poor fit, and of the method's narrow intervals."""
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


def _resample_tables(
    labels: Labels, years: IntArray, draws: FloatArray, last: int, options: EstimateOptions
) -> Iterator[AnnualTables]:
    """One estimator's estimates, rates, changes, trends and bootstrap bands.

    `draws` is (1, resample, year, class), without the panels themselves, and `last` is the year of
    the last panel.
    """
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
