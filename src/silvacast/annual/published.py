"""The paper's whole analysis: the grid, the bootstrap, the derived rates and the forecasts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.annual import paper_filter as paper
from silvacast.annual import rows
from silvacast.annual.censoring import censor
from silvacast.annual.options import Grid, Options
from silvacast.annual.rows import Labels
from silvacast.annual.smoothing.sampling_variance import one_tree
from silvacast.annual.smoothing.state_space import independent
from silvacast.annual.sources import Series
from silvacast.annual.survey.bootstrap import RESAMPLES, resample_panel
from silvacast.annual.survey.estimators import DESIGN_BASED, MODEL_BASED, WINDOW, average_weights
from silvacast.annual.survey.panels import Panels
from silvacast.annual.survey.sample import Sample
from silvacast.errors import InputError, listing
from silvacast.record import FloatArray, IntArray, Log

Tables = Iterator[tuple[str, pl.DataFrame]]
BANDS = {"q02": 0.02, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q98": 0.98}
SETS_AT_ONCE = 4095


def published_tables(series: Series, options: Options, log: Log) -> Tables:
    if series.sample is None:
        raise InputError(
            "The published method resamples plots, and this file has none. Drop --method.", "method"
        )
    for g, group in enumerate(series.panels.groups):
        panels = series.panels.of_groups([g])
        values, covariances = _resample(series.sample, g, panels, options.seed, log)
        found = {
            name: (panels.years, _average(name, panels, values, options))
            for name in DESIGN_BASED
            if name in options.estimators
        }
        if len(panels.years) > 1 and set(options.estimators) & set(MODEL_BASED):
            fitted, parameters = _filter(censor(panels, options), values, covariances, options, log)
            found |= fitted
            yield "parameters", parameters.insert_column(0, pl.lit(group).alias("group"))
        for name, (years, draws) in found.items():
            labels = Labels(name, [group], [panels.variables[: draws.shape[-1]]])
            yield from _describe(labels, years, draws[None, 1:], int(panels.years[-1]), options)


def _resample(
    sample: Sample, g: int, panels: Panels, seed: int, log: Log
) -> tuple[FloatArray, FloatArray]:
    m, designs = len(panels.variables), sample.designs["panel"]
    values = np.full((RESAMPLES + 1, len(panels.years), m), np.nan)
    covariances = np.zeros((*values.shape, m))
    for done, (year, design) in enumerate(designs.items()):
        log.step("Resampling plots", done, len(designs))
        means, plots = sample.weigh(design)
        t, rng = year - panels.years[0], np.random.default_rng([seed, year])
        values[:, t], covariances[:, t] = resample_panel(design, means[g], plots[g], rng)
    return values, covariances


def _average(name: str, panels: Panels, values: FloatArray, options: Options) -> FloatArray:
    held = np.flatnonzero(~np.isnan(values[0]).all(axis=1))
    averages = np.full_like(values, np.nan)
    for end, t in enumerate(held if name != "panel" else [], start=1):
        span = held[max(end - (options.window or WINDOW), 0) : end]
        averages[:, t] = (
            average_weights(name, span.tolist(), panels.plots[0, span].tolist()) @ values[:, span]
        )
    return values if name == "panel" else averages


def _filter(
    panels: Panels, values: FloatArray, covariances: FloatArray, options: Options, log: Log
) -> tuple[dict[str, tuple[IntArray, FloatArray]], pl.DataFrame]:
    start = _first_whole_panel(panels, log)
    members = options.model.variables(panels.variables)
    parts = np.array(
        [[name in members[v] for name in options.model.classes] for v in panels.variables], float
    )
    floor = one_tree(panels, ~np.isin(panels.variables, options.model.areas))[0, 0]
    used = independent(~np.isnan(panels.means[0]), parts)
    # A class seen on no plot would otherwise be known to be exactly 0.
    short = np.maximum(floor**2 - np.diagonal(covariances, 0, -2, -1), 0)
    covariances = covariances + short[..., None] * np.eye(len(floor))
    data = paper.Measurements(
        np.where(used, values, np.nan)[:, start:],
        covariances[:, start:],
        parts @ paper.CLASSES,
        floor[:6],
        options.fixed_area,
    )
    reference = np.maximum(data.values[:, 0, paper.X], floor[0])
    if options.fixed_reference:
        reference = reference[:1]

    own = replace(data, values=data.values[:1], covariances=data.covariances[:1])
    sets = paper.parameter_sets(options.grid)
    likelihoods = []
    for first in range(0, len(sets), SETS_AT_ONCE):
        log.step("Searching the grid", first, len(sets))
        tried, _ = paper.scaled_run(own, sets[first : first + SETS_AT_ONCE], reference[:1])
        likelihoods.append(tried.innovations.log_likelihood)
    best = sets[[np.concatenate(likelihoods).argmax()]]
    log.step("Filtering the resamples")
    found, error = paper.scaled_run(data, best, reference)

    ahead = [found.states[:, -1]]
    for _ in range(options.forecast):
        ahead.append(paper.step(ahead[-1], best, reference)[0])
    years = np.arange(panels.years[start], panels.years[-1] + options.forecast + 1)
    fitted = {}
    for name in (name for name in MODEL_BASED if name in options.estimators):
        states = found.states if name == "filtered" else found.smoothed()
        if options.fixed_area:
            states[..., paper.A] = found.states[:, -1:, paper.A]
        fitted[name] = (
            years,
            np.concatenate([states[:, :-1], np.stack(ahead, axis=1)], axis=1) @ paper.CLASSES.T,
        )
    return fitted, _parameters(
        options.grid, best[0], float(error[0]), float(found.innovations.mean_square[0]), log
    )


def _first_whole_panel(panels: Panels, log: Log) -> int:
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
            "(deaths need a year, MORTYR). Drop --method published: the default uses such panels.",
            "method",
        )
    if whole[0]:
        log.note(
            f"The filter starts in {panels.years[whole[0]]}, the first panel with all six classes."
        )
    return int(whole[0])


def _parameters(
    grid: Grid, best: FloatArray, error: float, mean_square: float, log: Log
) -> pl.DataFrame:
    edges = [
        f"{name} = {value:g}"
        for (name, (low, high, _)), value in zip(grid.items(), best, strict=True)
        if value in (low, high) and low < high
    ]
    if edges:
        log.warn(
            f"The best parameters lie on the grid's edge ({listing(edges)}). --grid widens it."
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
        {
            "parameter": names,
            "value": np.round([*best, best[3], paper.FALL_RATE, error, mean_square], 4),
        }
    )


def _describe(
    labels: Labels, years: IntArray, draws: FloatArray, last: int, options: Options
) -> Tables:
    damaged = np.where(draws[:, :, :-1, 1] > 0, draws[:, :, :-1, 1], np.nan)
    rates = draws[:, :, 1:, [2, 1]] / damaged[..., None]
    derived = labels.named(["mortality_of_damaged", "change_in_damaged"])
    for table, names, when, values in (
        ("estimates", labels, years, draws),
        ("rates", derived, years[1:], rates),
    ):
        yield table, names.frame(when, rows.spread(values, options.level)).drop_nulls("estimate")
        bands = dict(zip(BANDS, rows.quantiles(values, list(BANDS.values())), strict=True))
        yield "bands", names.frame(when, bands).drop_nulls("q50")
    measured = (years <= last) & ~np.isnan(draws[0, 0]).all(axis=1)
    if measured.sum() > 1:
        pairs = [
            (int(years[0]), last),
            *(pair for pair in options.changes if set(pair) <= set(years)),
        ]
        yield "changes", rows.change_rows(labels, years, draws, pairs, options.level)
        yield (
            "trends",
            rows.trend_rows(labels, years[measured], draws[:, :, measured], options.level),
        )
        yield "bands", _trend_bands(labels, years[measured], draws[:, :, measured, :1])


def _trend_bands(labels: Labels, years: IntArray, healthy: FloatArray) -> pl.DataFrame:
    """The paper's Figure 2: the fitted line's change over all the years, in percent."""
    slope, start = np.polyfit(years - years[0], np.nan_to_num(healthy[0, :, :, 0]).T, 1)
    change = (
        100 * slope * (years[-1] - years[0]) / np.where(start > 0, start, np.nan)
        + 0 * healthy.sum()
    )
    bands = rows.quantiles(change[None, :, None, None], list(BANDS.values()))
    return (
        labels.named(["healthy_trend_percent"])
        .frame(years[-1:], dict(zip(BANDS, bands, strict=True)))
        .drop_nulls("q50")
    )
