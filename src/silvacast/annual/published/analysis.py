"""The paper's whole analysis: the grid, the bootstrap, the derived rates and the forecasts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from silvacast.annual.options import DESIGN_BASED
from silvacast.annual.posterior.summaries import Labels
from silvacast.annual.published.fit import fit_resamples
from silvacast.annual.published.tables import resample_tables
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.censoring import censor
from silvacast.annual.sources.series import Series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.bootstrap import RESAMPLES, resample_panel
from silvacast.annual.survey.estimators import WINDOW, average_weights
from silvacast.annual.survey.panels import Panels
from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.tables.groups import labelled


def published_tables(series: Series, setup: Setup, log: Log) -> Iterator[AnnualTables]:
    if series.sample is None:
        raise InputError(
            "The published method resamples plots, and this file has none. Drop `method`.", "method"
        )
    for g, group in enumerate(series.panels.groups):
        panels = series.panels.of_groups([g])
        values, covariances = _resample(series.sample, g, panels, setup.options.seed, log)
        found = {
            name: (panels.years, _average(name, panels, values, setup))
            for name in DESIGN_BASED
            if name in setup.options.estimators
        }
        if setup.options.modelled:
            fit = fit_resamples(censor(panels, setup), values, covariances, setup, log)
            found |= {name: (fit.years, draws) for name, draws in fit.classes.items()}
            yield labelled(AnnualTables(parameters=fit.parameters), "group", group)
        for name, (years, draws) in found.items():
            labels = Labels(name, [group], panels.variables[: draws.shape[-1]])
            yield from resample_tables(
                labels, years, draws[None, 1:], int(panels.years[-1]), setup.options
            )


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


def _average(name: str, panels: Panels, values: FloatArray, setup: Setup) -> FloatArray:
    held = np.flatnonzero(~np.isnan(values[0]).all(axis=1))
    averages = np.full_like(values, np.nan)
    for end, t in enumerate(held if name != "panel" else [], start=1):
        span = held[max(end - (setup.options.window or WINDOW), 0) : end]
        averages[:, t] = (
            average_weights(name, span.tolist(), panels.plots[0, span].tolist()) @ values[:, span]
        )
    return values if name == "panel" else averages
