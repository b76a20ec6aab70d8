"""Searches the paper's grid on the panels, and filters every resample with the best set."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from silvacast.annual.options import MODEL_BASED
from silvacast.annual.paper_grid import Grid
from silvacast.annual.published.filter import PanelMeasurements, scaled_run
from silvacast.annual.published.tables import parameter_table
from silvacast.annual.published.transition import CLASSES, A, Rates, X, next_state
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels, one_tree
from silvacast.annual.yearly_models.variables import class_membership, independent
from silvacast.core.arrays import FloatArray, IntArray, diagonal
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log

SETS_AT_ONCE = 4095


@dataclass(frozen=True)
class PaperFit:
    """`classes` has a (resample, year, class) array for each estimator, the panels' own first."""

    years: IntArray
    classes: dict[str, FloatArray]
    parameters: pl.DataFrame


def fit_resamples(
    panels: Panels, values: FloatArray, covariances: FloatArray, setup: Setup, log: Log
) -> PaperFit:
    """`values` is (resample, year, variable)."""
    options, start = setup.options, _first_whole_panel(panels, log)
    grid = options.paper_grid
    data = _measurements(panels, values, covariances, start, setup)
    reference = np.maximum(data.values[:, 0, X], data.floor[X])
    if options.fixed_reference:
        reference = reference[:1]
    best = _likeliest_set(grid, data, reference, log)
    log.step("Filtering the resamples")
    rates = Rates(*best[:, None])
    found, error = scaled_run(data, rates, reference)

    ahead = [found.states[:, -1]]
    for _ in range(options.forecast):
        ahead.append(next_state(ahead[-1], rates, reference))
    classes = {}
    for name in (name for name in MODEL_BASED if name in options.estimators):
        states = found.states if name == "filtered" else found.smoothed()
        if options.fixed_area:
            states[..., A] = found.states[:, -1:, A]
        classes[name] = np.hstack([states[:, :-1], np.stack(ahead, axis=1)]) @ CLASSES.T
    return PaperFit(
        np.arange(panels.years[start], panels.years[-1] + options.forecast + 1),
        classes,
        parameter_table(grid, best, float(error[0]), float(found.innovations.mean_square[0]), log),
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
    grid: Grid, data: PanelMeasurements, reference: FloatArray, log: Log
) -> FloatArray:
    panels_alone = replace(data, values=data.values[:1], covariances=data.covariances[:1])
    sets, likelihoods = parameter_sets(grid), []
    for first in range(0, len(sets), SETS_AT_ONCE):
        log.step("Searching the grid", first, len(sets))
        rates = Rates(*sets[first : first + SETS_AT_ONCE].T)
        tried, _ = scaled_run(panels_alone, rates, reference[:1])
        likelihoods.append(tried.innovations.log_likelihood)
    return np.asarray(sets[np.concatenate(likelihoods).argmax()])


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
            "(deaths need a year, MORTYR). Drop `method published`: the default uses such panels.",
            "method",
        )
    if whole[0]:
        log.note(
            f"The filter starts in {panels.years[whole[0]]}, the first panel with all six classes."
        )
    return int(whole[0])


def parameter_sets(grid: Grid) -> FloatArray:
    axes = (
        np.linspace(low, high, round((high - low) / step) + 1) for low, high, step in grid.values()
    )
    return np.array(list(product(*axes)))
