"""The small areas' tables, from the fit of the whole population."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from silvacast.annual.areas.adjustment import Adjusted
from silvacast.annual.areas.fit import AreaFit, fit_areas
from silvacast.annual.options import EstimateOptions
from silvacast.annual.result import AnnualTables
from silvacast.annual.smoothing.importance_sampling import stratified_normals
from silvacast.annual.smoothing.reconciliation import reconcile
from silvacast.annual.smoothing.series import FittedBatch, with_known_paths
from silvacast.annual.smoothing.summaries import beside_paired, change_tables
from silvacast.annual.survey.change import PairedChange
from silvacast.annual.tabulation.draws import summarise
from silvacast.annual.tabulation.labels import Labels
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.record import Log

DRAWS = 1024
SUMMARISED_AT_ONCE = 50  # areas, which bounds the memory


def area_tables(
    adjusted: Adjusted,
    fits: Sequence[FittedBatch],
    paired: Mapping[str, PairedChange],
    additive: Collection[str],
    options: EstimateOptions,
    log: Log,
) -> Iterator[AnnualTables]:
    """`fits` are of the whole, which has none with only one panel."""
    population, rng = adjusted.population, np.random.default_rng(options.seed)
    shape = len(population.areas), len(population.variables)
    factors = np.broadcast_to(population.expansion.factor, shape)
    errors = np.broadcast_to(population.expansion.error, shape)
    for done, (variable, series) in enumerate(adjusted.series.items()):
        log.step("Fitting small areas", done, len(adjusted.series))
        m, years = population.variables.index(variable), adjusted.years
        measured = ~np.isnan(adjusted.whole.panels.means[0, :, m])
        panels = adjusted.whole.panels.years[measured]
        fitted = next((each for each in fits if (variable,) in each.batch.names), None)
        whole = _whole_draws(fitted, variable, years)
        fit = fit_areas(series, whole[np.linspace(0, len(whole) - 1, DRAWS).astype(int)], rng)
        if variable in population.shares:
            np.minimum(fit.draws, 1, out=fit.draws)
        spread = np.exp(errors[:, m, None] * stratified_normals(DRAWS, shape[:1], rng))
        draws = np.multiply(fit.draws, (factors[:, m, None] * spread)[..., None], out=fit.draws)
        if variable in additive and fitted and not series.signed:
            total = with_known_paths(fitted, adjusted.paths, options.seed)
            _add_up(draws, _whole_draws(total, variable, years))
        elif variable in additive and not series.signed:
            _add_up(draws, np.full((1, len(years)), adjusted.whole.panels.means[0, measured, m][0]))
        span = int(panels[0]), int(panels[-1])
        for start in range(0, len(draws), SUMMARISED_AT_ONCE):
            part = slice(start, start + SUMMARISED_AT_ONCE)
            labels = Labels("smoothed", population.areas[part], []).named([variable])
            yield from _tables(labels, years, draws[part, ..., None], span, paired, options)
        yield AnnualTables(areas=_borrowing(population.areas, variable, series.visits.plots, fit))


def _whole_draws(fitted: FittedBatch | None, variable: str, years: IntArray) -> FloatArray:
    """(draw, year). Years that the fit does not reach are as the nearest that it does."""
    if fitted is None or fitted.batch.empty:
        return np.ones((1, len(years)))
    draws = fitted.draws[fitted.batch.names.index((variable,)), :, :, 0]
    nearest = np.clip(years - fitted.years[0], 0, len(fitted.years) - 1)
    return np.asarray(draws[:, nearest])


def _add_up(draws: FloatArray, total: FloatArray) -> None:
    """Moves the (area, draw, year) `draws` in place. An area without any stays without."""
    present = np.median(draws, axis=1).min(axis=1) > 0
    rest = np.median(draws[~present], axis=1).sum(axis=0)
    if present.any():
        least = 1e-9 * total.mean()
        own = np.maximum(draws[present].mT, least)
        draws[present] = reconcile(own, np.maximum(total - rest, least).T).mT


def _tables(
    labels: Labels,
    years: IntArray,
    draws: FloatArray,
    span: tuple[int, int],
    paired: Mapping[str, PairedChange],
    options: EstimateOptions,
) -> Iterator[AnnualTables]:
    """`span` is the first and the last panel."""
    first, last = span
    shown = (years >= first) & (years <= last + options.forecast)
    estimates = labels.frame(years[shown], summarise(draws[:, :, shown], options.level))
    yield AnnualTables(estimates=estimates)
    if first < last:
        yield from change_tables(labels, years, draws, span, options)
    if paired:
        own = years <= last
        yield AnnualTables(
            paired=beside_paired(labels, years[own], draws[:, :, own], paired, options.level)
        )


def _borrowing(
    areas: Sequence[str], variable: str, plots: FloatArray, fit: AreaFit
) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "group": areas,
            "variable": variable,
            "plots": plots.astype(np.int64),
            "level_borrowed": fit.level_borrowed,
            "trend_borrowed": fit.trend_borrowed,
        }
    )
