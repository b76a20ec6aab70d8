"""Says why anything that was asked for is not in the result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from silvacast.annual.checks.cautions import MODELLED
from silvacast.annual.options import DESIGN_BASED, EstimateOptions
from silvacast.annual.posterior.tables import FEW_PLOTS
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels
from silvacast.core.errors import InputError, listing, year_listing
from silvacast.core.record import Log


def explain_absences(tables: AnnualTables, parts: Sequence[Panels], setup: Setup, log: Log) -> None:
    options, estimates = setup.options, tables.estimates
    if options.modelled:
        _series_of_one_panel(estimates, log)
    if estimates.is_empty():
        raise InputError(
            "No moving average has every panel that it needs. Use `estimator panel` or smoothed, "
            "or a shorter `window`.",
            "estimator",
        )
    _unmeasured_variables(estimates, parts, setup, log)
    thin = any(((part.plots > 1) & (part.plots < FEW_PLOTS)).any() for part in parts)
    if thin and ("panel" in options.estimators or not options.small_areas):
        log.warn(
            f"Some panels have under {FEW_PLOTS} plots, so their own intervals are too narrow."
        )
    _last_years(estimates, parts, options.forecast, log)
    _missing_changes(tables, options)
    _missing_periods(tables, options)


def _series_of_one_panel(estimates: pl.DataFrame, log: Log) -> None:
    series = estimates.group_by("group", "variable", maintain_order=True).agg(fitted=MODELLED.any())
    single = series.filter(~pl.col("fitted"), ~pl.col("variable").str.contains("+", literal=True))
    if single.height:
        names = listing(" ".join(filter(None, row[:2])) for row in single.rows())
        log.warn(
            f"There is only one panel of {names}. A model needs two or more, so only design-based "
            "estimates are given."
        )


def _unmeasured_variables(
    estimates: pl.DataFrame, parts: Sequence[Panels], setup: Setup, log: Log
) -> None:
    design_based = [name for name in setup.options.estimators if name in DESIGN_BASED]
    for name in design_based:
        given = set(estimates.filter(estimator=name)["variable"])
        if absent := sorted(set(setup.model.classes) - given):
            log.note(
                f"There is no {name} estimate of {listing(absent)}, which its panels did not all "
                "measure."
            )
    if set(design_based) - {"panel"} and not setup.model.classes and any(map(_has_gaps, parts)):
        log.note("A moving average is given only where each of its panels measured the variable.")


def _has_gaps(panels: Panels) -> bool:
    blank = np.isnan(panels.means)
    return bool((blank.any(axis=2) & ~blank.all(axis=2)).any())


def _last_years(estimates: pl.DataFrame, parts: Sequence[Panels], forecast: int, log: Log) -> None:
    series = estimates.filter(MODELLED).group_by("group", "variable")
    ends = set(series.agg(pl.col("year").max())["year"] - forecast)
    if forecast and ends:
        which = max(ends) if len(ends) == 1 else "each series' own last panel"
        log.note(f"Years after {which} are forecasts.")
    if ends and min(ends) < max((part.years[-1] for part in parts), default=0):
        log.note(
            f"A series ends with its last usable panel, the earliest in {min(ends)}. `forecast` "
            "carries it further."
        )


def _missing_changes(tables: AnnualTables, options: EstimateOptions) -> None:
    given = tables.changes.select("from_year", "to_year").rows() if tables.changes.width else []
    for first, last in (pair for pair in options.changes if pair not in given):
        years = set(tables.estimates.filter(MODELLED | (not options.modelled))["year"])
        raise InputError(
            f"`change` {first}:{last} needs estimates of both years, and there are those of "
            f"{year_listing(years) or 'no two years'}. Choose among them"
            + (", or add `forecast`." if options.modelled else "."),
            "change",
        )


def _missing_periods(tables: AnnualTables, options: EstimateOptions) -> None:
    given = tables.periods.select("from_year", "to_year").rows() if tables.periods.width else []
    for first, last in (pair for pair in options.periods if pair not in given):
        if tables.balance.is_empty():
            raise InputError(
                "`period` needs the flows of live trees, from FIA's TREE_GRM tables, and this run "
                "has none. Drop it, and compare two years with `change`.",
                "period",
            )
        raise InputError(
            f"`period` {first}:{last} needs estimates of all its years, and there are those of "
            f"{year_listing(set(tables.balance['year']))}. Choose among them, or add `forecast`.",
            "period",
        )
