"""The default method's tables: estimates, changes, flows and diagnostics, from joint draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from silvacast.annual import rows
from silvacast.annual.batches import Batch, batches
from silvacast.annual.dynamics import Flows
from silvacast.annual.fit import Posterior, fit
from silvacast.annual.linear import Problem
from silvacast.annual.options import Options
from silvacast.annual.panels import Panels
from silvacast.annual.rows import Labels
from silvacast.record import FloatArray, Log

Tables = Iterator[tuple[str, pl.DataFrame]]


def default_tables(parts: Sequence[Panels], options: Options, log: Log) -> Tables:
    """`filtered` is the whole fit again for each year, on the panels up to that year."""
    wanted = [name for name in ("smoothed", "filtered") if name in options.estimators]
    work = [(batch, None) for batch in batches(parts, options)] if wanted else []
    earlier: list[tuple[Batch, int | None]] = []
    for year in (
        sorted({int(y) for part in parts for y in part.years}) if "filtered" in wanted else []
    ):
        so_far = (p.between(p.years[0], year) for p in parts if p.years[0] <= year < p.years[-1])
        earlier += [(batch, year) for batch in batches(so_far, options)]
    for done, (batch, until) in enumerate([*work, *earlier]):
        log.step("Fitting", done, len(work) + len(earlier))
        if until is not None:
            yield "estimates", _filtered_rows(batch, until, options)
        elif len(batch.panels.years) > 1:
            yield from _whole_fit(batch, wanted, options)


def draw(batch: Batch, forecast: int, options: Options) -> tuple[Problem, Posterior, FloatArray]:
    """Also the variables' draws, as (series, path, year, variable), from the first panel on."""
    problem = Problem(batch.dynamics, batch.panels, options.auxiliary)
    posterior = fit(problem, forecast, options.seed)
    values = batch.dynamics.values(posterior.states[:, :, batch.dynamics.lead :])
    return problem, posterior, values * problem.scale[:, None]


def _zeros(batch: Batch, labels: Labels, years: range) -> pl.DataFrame:
    """Nothing was ever seen, so nothing says how large a miss could be."""
    zero = np.zeros((len(batch.names), len(years), len(batch.panels.variables)))
    columns = {"estimate": zero, "se": zero + np.nan, "lower": zero, "upper": zero + np.nan}
    frame = labels.frame(np.array(years), columns)
    return frame.filter(np.tile(np.repeat(batch.dynamics.trees, len(years)), len(batch.names)))


def _filtered_rows(batch: Batch, year: int, options: Options) -> pl.DataFrame:
    labels = Labels("filtered", batch.panels.groups, batch.names)
    if batch.empty:
        return _zeros(batch, labels, range(year, year + 1))
    values = draw(batch, year - batch.panels.years[-1], options)[2][:, :, -1:]
    return labels.frame(np.array([year]), rows.spread(values, options.level))


def _whole_fit(batch: Batch, wanted: Sequence[str], options: Options) -> Tables:
    panels, level = batch.panels, options.level
    first, last = int(panels.years[0]), int(panels.years[-1])
    years = np.arange(first, last + options.forecast + 1)
    labels = Labels("smoothed", panels.groups, batch.names)
    if batch.empty:
        found = _zeros(batch, labels, range(first, years[-1] + 1))
    else:
        problem, posterior, values = draw(batch, options.forecast, options)
        found = labels.frame(years, rows.spread(values, level))
        pairs = [(first, last), (last - 1, last), *options.changes]
        pairs = [pair for pair in pairs if first <= pair[0] and pair[1] <= years[-1]]
        fitted = values[:, :, : len(panels.years)]
        yield "changes", rows.change_rows(labels, years, values, pairs, level)
        yield "trends", rows.trend_rows(labels, panels.years, fitted, level)
        yield from _diagnostics(labels, problem, posterior, fitted)
        if isinstance(batch.dynamics, Flows) and batch.dynamics.rates:
            yield from _flows(labels, batch.dynamics, problem, posterior, options)
    if "smoothed" in wanted:
        yield "estimates", found
    if "filtered" in wanted:
        yield (
            "estimates",
            found.filter(pl.col("year") >= last).with_columns(estimator=pl.lit("filtered")),
        )


def _flows(
    labels: Labels, dynamics: Flows, problem: Problem, posterior: Posterior, options: Options
) -> Tables:
    """A year's flow is what moved since the year before."""
    labels = labels.named(list(dynamics.rates))
    states = posterior.states[:, :, dynamics.lead : -1]
    years = problem.panels.years[0] + 1 + np.arange(states.shape[2])
    moved = np.stack(list(dynamics.flows(states).values()), axis=-1) * problem.scale[:, None]
    shares = np.stack(list(dynamics.shares(states).values()), axis=-1)
    yield "flows", labels.frame(years, rows.spread(moved, options.level))
    yield "rates", labels.frame(years, rows.spread(shares, options.level))
    rates = list(dynamics.rates.values())
    left = states[..., rates].std(axis=1).min(axis=1, keepdims=True)
    learned = 1 - (left / np.maximum(np.array(dynamics.spreads)[rates], 1e-9)) ** 2
    yield "parameters", labels.frame(None, {"learned_from_panels": np.clip(learned, 0, 1)})


def _diagnostics(
    labels: Labels, problem: Problem, posterior: Posterior, fitted: FloatArray
) -> Tables:
    panels, found = problem.panels, rows.spread(fitted, 0.95)
    # A panel has pulled the fit towards itself, so its residual varies less than it does.
    left = np.maximum(posterior.variances - found["se"] ** 2, 0.1 * posterior.variances)
    residuals = (panels.means - found["estimate"]) / np.sqrt(left)
    columns = {
        "panel": panels.means,
        "fitted": found["estimate"],
        "pooled_se": np.sqrt(posterior.variances),
    }
    yield (
        "residuals",
        labels.frame(panels.years, columns | {"residual": residuals}).drop_nulls("panel"),
    )
    gain = np.sqrt(posterior.variances) / found["se"] + 0 * panels.means
    measured = np.count_nonzero(~np.isnan(gain), axis=1, keepdims=True)
    one, seen = np.ones(measured.shape), np.nansum(panels.seen, axis=1, keepdims=True)
    counted = (measured > 0) & ((seen == 0) | ~np.isnan(panels.smallest).all(axis=1, keepdims=True))
    width = found["upper"] / found["lower"] if problem.dynamics.logarithmic else one
    yield (
        "diagnostics",
        labels.frame(
            None,
            {
                "panels": measured,
                "plots_seen": np.where(counted, seen, np.nan),
                "precision_gain": np.nansum(gain, axis=1, keepdims=True)
                / np.where(measured, measured, np.nan),
                "latest_precision_gain": gain[:, -1:],
                "upper_over_lower": width.min(axis=1, keepdims=True),
                "effective_draws": posterior.effective_draws[:, None, None] * one,
                "unsettled": posterior.unsettled[:, None, None] * one,
            },
        ).cast({"plots_seen": pl.Int64}),
    )
