"""The loss in a stand that has grown or survived worse than an unaffected one."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import BELOW_CLASSES, Tally
from silvacast.stand.projection.growth_curves import Growth
from silvacast.stand.projection.projector import Projector
from silvacast.stand.projection.tables import other_mortality, past_tables
from silvacast.stand.result import StandTables


def loss_table(expected: pl.DataFrame, standing: pl.DataFrame, loss: pl.DataFrame) -> pl.DataFrame:
    """From three tables of totals."""
    return loss.select(
        "quantity",
        expected=expected["estimate"],
        standing=standing["estimate"],
        loss="estimate",
        lower="lower",
        upper="upper",
        unit="unit",
    )


def damage_tables(
    projector: Projector, tabulator: Tabulator, unaffected: Growth, survival: float
) -> Iterator[StandTables]:
    """`survival` is the unaffected stand's. Trees that would be below all classes count too."""

    def loss(other: Projector) -> Tally:
        expected, now = other.unharmed(unaffected, survival)
        return expected - now

    def totals(when: str, tally: Tally) -> pl.DataFrame:
        return tabulator.totals(when, tally, tabulator.layout.main, BELOW_CLASSES)

    expected, now = projector.unharmed(unaffected, survival)
    appraisal = loss_table(totals("", expected), totals("", now), totals("", expected - now))
    yield from past_tables(*projector.back(), projector, tabulator)
    yield StandTables(appraisal=appraisal, totals=totals("expected", expected))
    yield other_mortality(projector, tabulator, loss, smallest=BELOW_CLASSES)
