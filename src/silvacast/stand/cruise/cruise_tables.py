"""The tables of the cruise itself: what stands, how it was sampled, and how well."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.record import Log
from silvacast.stand.cruise.assumptions import warn_of_unvalued
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import Tally, cruised
from silvacast.stand.result import StandTables


def present_tables(tabulator: Tabulator, log: Log) -> StandTables:
    """The trees that an event felled no longer stand."""
    lost = tabulator.stand.lost
    now = cruised(tabulator.merchandiser, 1 - lost) if lost.any() else tabulator.now
    warn_of_unvalued(tabulator.merchandiser, now, log)
    return StandTables(
        present=tabulator.by_class(now),
        totals=tabulator.totals("now", now),
        products=tabulator.by_product("now", now),
        design=design_table(tabulator, now),
        sampling=sampling_table(tabulator, now),
    )


def design_table(tabulator: Tabulator, tally: Tally) -> pl.DataFrame:
    """Each stratum's plots, and its means for a unit of area."""
    stand, strata = tabulator.stand, tabulator.stand.strata
    if not any(stand.design.plots):
        return pl.DataFrame()
    area = tabulator.area or stand.design.area or np.nan
    means = {
        each.name: np.bincount(strata.stratum, tally.total(each)[1:]) / strata.plots
        for each in tabulator.layout.main
    }
    sampled = {"area": area * strata.shares, "plots": strata.plots, "method": stand.design.plots}
    return pl.DataFrame({"part": strata.names, **sampled, **means}).fill_nan(None)


def sampling_table(tabulator: Tabulator, tally: Tally) -> pl.DataFrame:
    """The sampling error is half the interval, as a percentage of the estimate."""
    strata, target = tabulator.stand.strata, tabulator.merchandiser.options.target_error
    rows = []
    for each in tabulator.layout.main if len(strata.stratum) > 1 else []:
        found = tally.summary(each, tabulator.level)
        if (estimate := float(found.estimate)) > 0:
            margin = estimate * target / 100
            rows.append(
                {
                    "quantity": each.name,
                    "se_percent": 100 * float(found.se) / estimate,
                    "error_percent": 100 * (float(found.upper) / estimate - 1),
                    "plots": len(strata.stratum),
                    "target_percent": float(target),
                    "plots_needed": strata.plots_needed(
                        tally.total(each)[1:], margin, tabulator.level
                    ),
                }
            )
    return pl.DataFrame(rows, schema_overrides={"plots_needed": pl.Int64} if rows else None)
