"""A stand's loss: against an unaffected stand, or as the trees that are marked as lost."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.core.errors import InputError, count
from silvacast.core.record import Log
from silvacast.stand.cruise.assumptions import warn_of_unvalued
from silvacast.stand.cruise.cruise_tables import design_table, sampling_table
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import BELOW_CLASSES, Tally, cruised
from silvacast.stand.options import DamageOptions
from silvacast.stand.projection.growth_curves import Growth
from silvacast.stand.projection.projector import Projector
from silvacast.stand.projection.tables import other_mortality, past_tables
from silvacast.stand.result import StandTables

FEW_LOST = 5


def damage_tables(
    projector: Projector, tabulator: Tabulator, unaffected: Growth, survival: float
) -> Iterator[StandTables]:
    """The loss against a stand with the `unaffected` growth and that `survival`.

    Trees that would be below all classes count too.
    """

    def loss(other: Projector) -> Tally:
        expected, now = other.unharmed(unaffected, survival)
        return expected - now

    def totals(when: str, tally: Tally) -> pl.DataFrame:
        return tabulator.totals(when, tally, tabulator.layout.main, BELOW_CLASSES)

    expected, now = projector.unharmed(unaffected, survival)
    appraisal = _loss_table(totals("", expected), totals("", now), totals("", expected - now))
    yield from past_tables(*projector.back(), projector, tabulator)
    yield StandTables(appraisal=appraisal, totals=totals("expected", expected))
    yield other_mortality(projector, tabulator, loss, smallest=BELOW_CLASSES)


# The loss in a storm, a fire or a trespass: the marked trees, less what is salvaged.


def marked_loss_tables(
    tabulator: Tabulator, options: DamageOptions, log: Log
) -> Iterator[StandTables]:
    """The loss of the marked trees. The tabulator's stand is the one before the event."""
    stand, merchandiser, before = tabulator.stand, tabulator.merchandiser, tabulator.now
    lost, left = (cruised(merchandiser, share) for share in (stand.lost, 1 - stand.lost))
    warn_of_unvalued(merchandiser, lost, log)
    # The value comes last, above the salvage that is taken off it.
    quantities = [*tabulator.layout.main, *tabulator.layout.further]
    quantities.sort(key=lambda each: each.name == "value")
    totals = {
        when: tabulator.totals(when, tally, quantities)
        for when, tally in (("before", before), ("loss", lost), ("now", left))
    }
    yield StandTables(
        appraisal=_loss_table(totals["before"], totals["now"], totals["loss"]),
        stand_table=tabulator.by_class(lost, by_species=stand.has_species),
        present=tabulator.by_class(left),
        totals=pl.concat(totals.values()),
        products=tabulator.by_product("loss", lost),
        design=design_table(tabulator, before),
        sampling=sampling_table(tabulator, lost),
    )
    if tabulator.layout.priced:
        yield StandTables(appraisal=_after_salvage(tabulator, options, log))
    else:
        options.warn_if_given(log, "without `prices`", "salvage", "salvage_value")
    if stand.plots.shape[0] == 1:
        log.note("Without separate plots there is no sampling error, and so no interval.")
    elif (tallied := int((stand.lost > 0).sum())) < FEW_LOST and not options.by:
        log.warn(
            f"The loss rests on only {count(tallied, 'tallied tree')}, so it is rough, and so is "
            "its interval. Tally more plots, or every lost tree."
        )


def _after_salvage(tabulator: Tabulator, options: DamageOptions, log: Log) -> pl.DataFrame:
    """The appraisal's rows for the salvage, and for the loss that is left after it."""
    stand, received = tabulator.stand, options.salvage_value or 0
    if received and (options.by or (stand.per_area and not tabulator.area)):
        raise InputError(
            "`salvage_value` is for one whole tract. Give its `area` and no `by`, or give "
            "`salvage`, a share.",
            "salvage_value",
        )
    rows = []
    for name, share, sign in (("salvage", stand.salvage, 1), ("net_loss", 1 - stand.salvage, -1)):
        tally = cruised(tabulator.merchandiser, stand.lost * share)
        row = tabulator.totals("", tally, [tabulator.layout.value])
        if name == "net_loss" and received > (loss := row["estimate"][0]):
            log.warn(
                f"`salvage_value` {received:,.0f} is more than the lost trees were worth, "
                f"{loss:,.0f}, so the net loss is shown as zero. Check both figures."
            )
        moved = pl.col("estimate", "lower", "upper") + sign * received
        rows.append(row.with_columns(moved.clip(0), quantity=pl.lit(name)))
    return pl.concat(rows).select("quantity", "lower", "upper", "unit", loss="estimate")


def _loss_table(expected: pl.DataFrame, standing: pl.DataFrame, loss: pl.DataFrame) -> pl.DataFrame:
    """The appraisal, from the totals of what was expected, what stands and what is lost."""
    return loss.select(
        "quantity",
        expected=expected["estimate"],
        standing=standing["estimate"],
        loss="estimate",
        lower="lower",
        upper="upper",
        unit="unit",
    )
