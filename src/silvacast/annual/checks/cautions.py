"""Reads a run's tables, and warns of whatever could mislead."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from silvacast.annual.checks.unusual_panels import UnlikePanel, UnusualPanels
from silvacast.annual.options import MODEL_BASED
from silvacast.annual.quantities import Quantity
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.setup import Setup
from silvacast.core.errors import count, listing
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL
from silvacast.fia.names import Names, group_title

SURPRISE = 3.5  # standardised residual
FEW_DRAWS = 15
UNSETTLED = 1  # posterior standard deviations, that the solve's last pass still moved
STEEP_RISE = 3  # times
DISAGREEMENT = 2  # standard errors of the difference, as if the two were independent
LITTLE_LEARNED = 0.4  # the share of a rate's prior variance that the panels removed
UNSURE_DENOMINATOR = 0.3  # its standard error, as a share of it
MOSTLY_BORROWED = pl.col("level_borrowed") > 0.5
BORROWING = "These estimates rest more on other areas than on their own plots"
MODELLED = pl.col("estimator").is_in(MODEL_BASED)


@dataclass(frozen=True)
class Caution:
    """`text` has a place for the rows to which it `applies`. A `mild` one is only a note."""

    table: pl.DataFrame
    applies: pl.Expr
    text: str
    named_by: tuple[str, ...] = ("variable",)
    mild: bool = False


def warn_of_results(
    tables: AnnualTables,
    unusual: UnusualPanels,
    meanings: Mapping[str, Names],
    setup: Setup,
    log: Log,
) -> None:
    group = ["group"] * bool(setup.options.groupings)
    for caution in _cautions(tables, unusual, setup):
        if caution.table.width and (found := caution.table.filter(caution.applies)).height:
            keys = [*group, *caution.named_by]
            rows = found.select(keys).unique(maintain_order=True).rows() if keys else []
            if group:
                rows = [
                    (group_title(g, meanings, setup.options.groupings), *rest) for g, *rest in rows
                ]
            names = listing((" ".join(map(str, row)) for row in rows), 6) or "this series"
            (log.note if caution.mild else log.warn)(caution.text.format(names))


def _cautions(tables: AnnualTables, unusual: UnusualPanels, setup: Setup) -> Iterator[Caution]:
    column, is_trend = pl.col, not setup.model.classes
    is_panel = (column("estimator") == "panel") & (len(setup.options.estimators) > 1)
    is_crossed = len(setup.options.groupings) > 1
    is_empty = (column("estimate") == 0) & bool(setup.options.groupings)
    yield Caution(
        tables.estimates,
        # A rare loss is missing from many single panels, and that is no news.
        (column("se") == 0) & ~MODELLED & ~(is_panel & bool(setup.options.components)) & ~is_empty,
        "A design-based standard error is 0 for {}: the plots were all alike, which is not "
        "certainty.",
        ("variable",)
        if setup.options.components or setup.options.small_areas
        else ("variable", "year"),
    )
    yield Caution(
        tables.estimates,
        column("se").is_null() & MODELLED,
        "No panel so far had any of {}, so the model's 0 has no upper limit.",
        mild=is_crossed,
    )
    yield Caution(
        tables.estimates,
        (column("lower") < 0) & MODELLED & setup.options.published,
        "The paper's filter gives negative counts for {}.",
    )
    surprising = (column("residual").abs() > SURPRISE) | (_is_spike() & is_trend)
    yield Caution(
        tables.residuals,
        surprising & ~_is_among(unusual.unlike),  # those have a warning of their own
        "These panels surprise the model; check them, or the model: {}.",
        ("variable", "year"),
    )
    yield Caution(
        tables.diagnostics,
        column("thin") & (not setup.options.small_areas),  # which are thin by their nature
        "The panels are too thin to say much more than the prior does about {}.",
    )
    yield Caution(
        tables.diagnostics,
        column("panels") == 0,
        "No panel measured {} alone: the model's rates, and their priors, divide the sum.",
    )
    yield Caution(
        tables.diagnostics,
        (column("effective_draws") < FEW_DRAWS) | (column("unsettled") > UNSETTLED),
        "The fit has not settled for {}, so its figures may be off. Compare the design-based "
        "estimates, or use fewer and larger groups.",
        ("variable",) * is_trend,
    )
    yield Caution(
        tables.areas,
        MOSTLY_BORROWED,
        BORROWING + ": {}. They hold only where the area is like the rest.",
    )
    direct = column("direct").drop_nulls()
    first, last = (end.over("group", "variable") for end in (direct.first(), direct.last()))
    yield Caution(
        tables.areas,
        (column("year") == column("year").filter(column("direct").is_not_null()).max())
        & (last > STEEP_RISE * first)
        & (column("direct") - column("estimate") > DISAGREEMENT * column("direct_se")),
        "These more than tripled on their own plots, and borrowing understates so steep a rise: "
        "{}. Use the direct estimate (the table 'areas'), or a run without `small_areas`.",
    )
    apart = (column("estimate") - column("smoothed")).abs()
    yield Caution(
        tables.paired,
        (column("year") == column("year").max().over("group", "variable"))
        & (apart > DISAGREEMENT * (column("se") ** 2 + column("smoothed_se") ** 2).sqrt()),
        "The smoothed change disagrees with the remeasured plots' own for {}. The plots' needs no "
        "model, so prefer it (the table 'paired'), and check the model and the newest plots.",
    )
    if not setup.options.published:
        yield Caution(
            tables.parameters,
            column("learned_from_panels") < LITTLE_LEARNED,
            "These flows rest more on the model's priors than on the panels: {}.",
            mild=True,
        )


def _is_spike() -> pl.Expr:
    """A trend can follow one odd panel by leaping there and back, which leaves no residual."""
    before, after = (
        (pl.col("panel") - pl.col("fitted").shift(step).over("group", "variable"))
        / pl.col("pooled_se")
        for step in (1, -1)
    )
    spike = (before * after > 0) & (before.abs() > SURPRISE) & (after.abs() > SURPRISE)
    return spike.fill_null(False)


def _is_among(unlike: Sequence[UnlikePanel]) -> pl.Expr:
    of_all = [each.year for each in unlike if each.group == TOTAL]
    own = [f"{each.year} {each.group}" for each in unlike]
    return pl.col("year").is_in(of_all) | pl.format("{} {}", "year", "group").is_in(own)


def warn_of_denominators(quantities: Sequence[Quantity], plots: pl.DataFrame, log: Log) -> None:
    """A ratio's usual error holds only where the denominator is well known (Cochran 1977, 6.3)."""
    for quantity in (each for each in quantities if each.bottom and not each.is_share):
        assert quantity.bottom is not None
        added = pl.col("value") * pl.col("weight")
        own = plots.filter(pl.col("weight") > 0, variable=quantity.bottom.name).drop_nulls("group")
        sums = own.group_by("group").agg(total=added.sum(), error=(added**2).sum().sqrt())
        tops = plots.filter(pl.col("weight") > 0, pl.col("value") != 0, variable=quantity.top.name)
        known = sums.filter(pl.col("total") > 0)
        if lacking := tops.join(known, on="group", how="anti")["group"].n_unique():
            log.warn(
                f"There is no latest official {quantity.words}{_in_groups(lacking, sums, tops)}, "
                "as what it would be divided by is not above 0."
            )
        if unsure := known.filter(pl.col("error") > UNSURE_DENOMINATOR * pl.col("total")).height:
            log.warn(
                f"The {quantity.words}{_in_groups(unsure, sums, tops)} divides by a figure whose "
                f"own error is over {UNSURE_DENOMINATOR:.0%}. The true ratio may lie far above the "
                "official interval; the smoothed one allows for that."
            )


def _in_groups(number: int, *rows: pl.DataFrame) -> str:
    is_grouped = any((each["group"] != "").any() for each in rows)
    return f" in {count(number, 'group')}" if is_grouped else ""
