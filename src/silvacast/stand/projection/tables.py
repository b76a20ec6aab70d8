"""The tables of a projection: the stand then, the check on it, and what other mortality changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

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
POOR_CHECK = 0.35  # the sum of the classes' misses, over the trees


def projected_tables(
    when: str, tally: Tally, projector: Projector, tabulator: Tabulator
) -> Iterator[StandTables]:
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
    """`again` is the past, projected forward again."""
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
    found = {}
    for rate in sorted({*OTHER_RATES, options.mortality or 0}):
        other = replace(projector, survival=options.survival(rate), drawn=False, log=Log())
        totals = tabulator.totals("", tally(other), tabulator.layout.main, smallest)
        found[rate] = dict(totals.select("quantity", "estimate").rows())
    if options.mortality is None and smallest == FIRST_CLASS and found[0]["trees"] > 0:
        projector.log.warn(
            "Mortality of 1% a year would change the totals by "
            f"{found[0.01]['trees'] / found[0]['trees'] - 1:+.0%}."
        )
    rows = [{"mortality": rate, **totals} for rate, totals in found.items()]
    return StandTables(mortality=pl.DataFrame(rows))
