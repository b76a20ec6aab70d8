"""The tables of a projection: the stand then, the check on it, and what other mortality changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from silvacast.core.record import Log
from silvacast.stand.cruise.assumptions import warn_of_unvalued
from silvacast.stand.cruise.cruise_tables import present_tables
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import FIRST_CLASS, Tally
from silvacast.stand.projection.projector import Projector
from silvacast.stand.result import StandTables

OTHER_RATES = (0.0, 0.01, 0.02)
WHAT_IF = 0.1
POOR_CHECK = 0.35  # the sum of the classes' misses, over the trees


def projected_tables(
    when: str, tally: Tally, projector: Projector, tabulator: Tabulator
) -> Iterator[StandTables]:
    """Today's tables, and those of the projected `tally`, whose rows are labelled `when`."""
    stand, ratios = projector.stand, projector.movement_ratios()
    yield present_tables(tabulator, projector.log)
    warn_of_unvalued(tabulator.merchandiser, tally, projector.log)
    # With no period, the figures are today's, and have today's intervals.
    same = projector.options.years == 0 and projector.options.method == "default"
    summed = tabulator.now if same and stand.plots.shape[0] > 1 else tally
    sizes = stand.classes.midpoint(np.arange(len(ratios)) + FIRST_CLASS)
    growth = pl.DataFrame({"dbh": sizes, "growth": ratios * stand.classes.width, "ratio": ratios})
    yield StandTables(
        stand_table=tabulator.by_class(tally),
        totals=tabulator.totals(when, summed),
        products=tabulator.by_product(when, tally),
        growth=growth.drop_nans(),
        cores=projector.growth.cores,
    )
    if stand.has_species:
        yield StandTables(species=tabulator.by_class(tally, by_species=True))


def past_tables(
    past: Tally, again: Tally, projector: Projector, tabulator: Tabulator
) -> Iterator[StandTables]:
    """The past's tables, and the check of today's against the past projected forward `again`."""
    yield from projected_tables("past", past, projector, tabulator)
    if projector.options.method == "default":
        yield StandTables(totals=tabulator.ingrowth(past))
    now = tabulator.by_class(tabulator.now).select("dbh", "trees")
    back = tabulator.by_class(again).select("dbh", projected_again="trees")
    check = now.join(back, on="dbh", how="full", coalesce=True).fill_null(0).sort("dbh")
    check = check.with_columns(difference=pl.col("projected_again") - pl.col("trees"))
    miss = check.select(pl.col("difference").abs().sum() / pl.col("trees").sum()).item()
    if miss > POOR_CHECK:
        projector.log.warn(
            f"Projected forward again, the past table{projector.whose} misses today's by "
            f"{miss:.0%} of the trees. Check the growth."
        )
    yield StandTables(check=check)


def other_mortality(
    projector: Projector,
    tabulator: Tabulator,
    tally: Callable[[Projector], Tally],
    smallest: int = FIRST_CLASS,
) -> StandTables:
    """The totals at other yearly rates. Says what 1% would change, if no rate was given."""
    options = projector.options
    if not options.years or projector.stand.mortality is not None:
        return StandTables()
    by_rate = {}
    for rate in sorted({*OTHER_RATES, options.mortality or 0}):
        other = replace(projector, survival=options.survival(rate), drawn=False, log=Log())
        totals = tabulator.totals("", tally(other), tabulator.layout.main, smallest)
        by_rate[rate] = dict(totals.select("quantity", "estimate").rows())
    if options.mortality is None and smallest == FIRST_CLASS and by_rate[0]["trees"] > 0:
        projector.log.warn(
            "Mortality of 1% a year would change the totals by "
            f"{by_rate[0.01]['trees'] / by_rate[0]['trees'] - 1:+.0%}."
        )
    rows = [{"mortality": rate, **totals} for rate, totals in by_rate.items()]
    return StandTables(mortality=pl.DataFrame(rows))


def sensitivity(projector: Projector, tabulator: Tabulator, past: Tally) -> StandTables:
    """What the past value, or else the volume, would be if one input were wrong."""
    options, layout = projector.options, tabulator.layout
    quantity = layout.main[-1] if layout.priced else layout.main[min(2, len(layout.main) - 1)]
    if not options.years or options.method != "default" or not (stated := past.total(quantity)[0]):
        return StandTables()

    def changed(**inputs: Any) -> float:
        other = replace(projector, drawn=False, log=Log(), **inputs)
        return float(other.back()[0].total(quantity)[0] / stated)

    multiples, times = {}, options.mortality_error
    if projector.stand.mortality is None:
        rate = options.mortality
        rates = (rate / times, rate * times) if rate else OTHER_RATES[:2]
        words = f"{100 * rates[0]:.2g}% or {100 * rates[1]:.2g}% a year"
        multiples["Mortality", words] = [
            projector.survival / options.survival(min(r, 0.5)) for r in rates
        ]
    more_or_less = 1 - WHAT_IF, 1 + WHAT_IF
    multiples["Growth", f"{WHAT_IF:.0%} faster or slower"] = [
        changed(faster=m) for m in more_or_less[::-1]
    ]
    if any(each.part != "table" for each in layout.products):
        multiples["Heights", f"{WHAT_IF:.0%} lower or higher"] = [
            changed(taller=m) for m in more_or_less
        ]
    if layout.priced:
        multiples["Prices", f"{WHAT_IF:.0%} lower or higher"] = list(more_or_less)
    now = tabulator.now.summary(quantity, tabulator.level)
    if now.upper > now.estimate > 0:
        ends = [float(end / now.estimate) for end in (now.lower, now.upper)]
        multiples["Plots", "at either end of today's sampling error"] = ends
    total = stated * (tabulator.area or 1)
    rows = [
        (*names, quantity.name, total, total * low, total * high, tabulator.unit(quantity.unit))
        for names, (low, high) in multiples.items()
    ]
    columns = ["input", "change", "quantity", "estimate", "low", "high", "unit"]
    table = pl.DataFrame(rows, columns, orient="row")
    return StandTables(sensitivity=table.sort(pl.col("low") - pl.col("high"), maintain_order=True))
