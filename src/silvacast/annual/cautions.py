"""Reads a run's tables, and warns of whatever could mislead."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from silvacast.annual.options import Options
from silvacast.annual.survey.estimators import MODEL_BASED
from silvacast.annual.survey.panels import Panels
from silvacast.annual.unusual_panels import UnfinishedPanel, UnlikePanel
from silvacast.errors import InputError, listing, year_listing
from silvacast.fia.inventory import TOTAL
from silvacast.record import Log

SURPRISE = 3.5  # standardised residual
FEW_PLOTS = 10
WIDE = 8  # upper limit over lower, in the best known year
FEW_DRAWS = 15
DISAGREEMENT = 2  # standard errors of the difference, as if the two were independent


def caution_of_panels(
    unfinished: Sequence[UnfinishedPanel], unlike: Sequence[UnlikePanel], log: Log
) -> None:
    def where(group: str) -> str:
        return f" in {group}" if group not in ("", TOTAL) else ""

    if unfinished:
        sizes = (
            f"{each.year}{where(each.group)} has {each.plots:,} plots (usually "
            f"{each.usual_plots:,})"
            for each in unfinished
        )
        log.warn(
            f"The last panels look unfinished: {listing(sizes, 4)}. The plots that are measured "
            "first may be no fair sample, and a moving average takes them as one."
        )
    if unlike:
        excesses = (
            f"{abs(each.excess):.0%} {'more' if each.excess > 0 else 'less'} '{each.variable}' "
            f"on those of {each.year}{where(each.group)}"
            for each in unlike
        )
        log.warn(
            "Some panels are unlike the others. Their plots differed from the average at their "
            f"last visit already, with {listing(excesses, 4)}. Do not trust those years' single "
            "panels or moving averages. The default's smoothed estimate goes by each plot's own "
            "change, and allows for it."
        )


def caution(
    tables: Mapping[str, pl.DataFrame],
    parts: Sequence[Panels],
    unlike: Sequence[UnlikePanel],
    options: Options,
    log: Log,
) -> None:
    """A panel that is known to be `unlike` the others is no surprise."""

    def warn(table: str, condition: pl.Expr, text: str, *shown: str, note: bool = False) -> None:
        if table in tables and (found := tables[table].filter(condition)).height:
            keys = [*["group"] * bool(options.by), *shown]
            names = (
                [
                    " ".join(map(str, row))
                    for row in found.select(keys).unique(maintain_order=True).rows()
                ]
                if keys
                else []
            )
            (log.note if note else log.warn)(text.format(listing(names, 6) or "this series"))

    column, modelled = pl.col, pl.col("estimator").is_in(MODEL_BASED)
    warn(
        "estimates",
        (column("se") == 0) & ~modelled,
        "A design-based standard error is 0 for {}: the plots were all alike, which is not "
        "certainty.",
        "variable",
        "year",
    )
    warn(
        "estimates",
        column("se").is_null() & modelled,
        "No panel so far had any of {}, so the model's 0 has no upper limit.",
        "variable",
    )
    warn(
        "estimates",
        (column("lower") < 0) & modelled & options.published,
        "The paper's filter gives negative counts for {}.",
        "variable",
    )
    warn(
        "residuals",
        ((column("residual").abs() > SURPRISE) | (_is_spike() & (not options.model.classes)))
        & ~_is_among(unlike),
        "These panels surprise the model; check them, or the model: {}.",
        "variable",
        "year",
    )
    warn(
        "diagnostics",
        (column("plots_seen") < FEW_PLOTS) | (column("upper_over_lower") > WIDE),
        "The panels are too thin to say much more than the prior does about {}.",
        "variable",
    )
    warn(
        "diagnostics",
        column("panels") == 0,
        "No panel measured {} alone: the model's rates, and their priors, divide the sum.",
        "variable",
    )
    warn(
        "diagnostics",
        (column("effective_draws") < FEW_DRAWS) | (column("unsettled") > 1),
        "The fit has not settled for {}, so intervals may be off. Compare another --seed.",
        *["variable"] * (not options.model.classes),
    )
    apart = (column("estimate") - column("smoothed")).abs()
    warn(
        "paired",
        (column("year") == column("year").max().over("group", "variable"))
        & (apart > DISAGREEMENT * (column("se") ** 2 + column("smoothed_se") ** 2).sqrt()),
        "The smoothed change disagrees with the remeasured plots' own for {}. The plots' needs no "
        "model, so prefer it (the table 'paired'), and check the model and the newest plots.",
        "variable",
    )
    if not options.published:
        warn(
            "parameters",
            column("learned_from_panels") < 0.4,
            "These flows rest more on the model's priors than on the panels: {}.",
            "variable",
            note=True,
        )
    _check_coverage(tables, parts, options, log)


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


def _check_coverage(
    tables: Mapping[str, pl.DataFrame], parts: Sequence[Panels], options: Options, log: Log
) -> None:
    """Says why anything that was asked for is not there."""
    estimates = tables["estimates"]
    wanted = set(options.estimators) & set(MODEL_BASED)
    series = estimates.group_by("group", "variable", maintain_order=True).agg(
        pl.col("estimator").is_in(MODEL_BASED).any()
    )
    single = series.filter(
        ~pl.col("estimator"), ~pl.col("variable").str.contains("+", literal=True)
    )
    if wanted and single.height:
        names = listing(" ".join(filter(None, row[:2])) for row in single.rows())
        log.warn(
            f"There is only one panel of {names}. A model needs two or more, so only design-based "
            "estimates are given."
        )
    if estimates.is_empty():
        raise InputError(
            "No moving average has every panel that it needs. Use --estimator panel or smoothed, "
            "or a shorter --window.",
            "estimator",
        )
    for name in (name for name in options.estimators if name not in MODEL_BASED):
        if absent := sorted(
            set(options.model.classes) - set(estimates.filter(estimator=name)["variable"])
        ):
            log.note(
                f"There is no {name} estimate of {listing(absent)}, which its panels did not all "
                "measure."
            )
    averages = set(options.estimators) - {"panel", *MODEL_BASED}
    if averages and not options.model.classes and any(map(_has_gaps, parts)):
        log.note("A moving average is given only where each of its panels measured the variable.")
    if any(((part.plots > 1) & (part.plots < FEW_PLOTS)).any() for part in parts):
        log.warn(
            f"Some panels have under {FEW_PLOTS} plots, so their own intervals are too narrow."
        )
    modelled = estimates.filter(pl.col("estimator").is_in(MODEL_BASED))
    ends = set(
        modelled.group_by("group", "variable").agg(pl.col("year").max())["year"] - options.forecast
    )
    if options.forecast and ends:
        which = max(ends) if len(ends) == 1 else "each series' own last panel"
        log.note(f"Years after {which} are forecasts.")
    if ends and min(ends) < max(part.years[-1] for part in parts):
        log.note(
            f"A series ends with its last usable panel, the earliest in {min(ends)}. --forecast "
            "carries it further."
        )
    have = (
        set(tables["changes"].select("from_year", "to_year").rows())
        if "changes" in tables
        else set()
    )
    for first, last in (pair for pair in options.changes if pair not in have):
        years = set((modelled if wanted else estimates)["year"])
        raise InputError(
            f"--change {first}:{last} needs estimates of both years, and there are those of "
            f"{year_listing(years) or 'no two years'}. Choose among them"
            + (", or add --forecast." if wanted else "."),
            "change",
        )


def _has_gaps(panels: Panels) -> bool:
    blank = np.isnan(panels.means)
    return bool((blank.any(axis=2) & ~blank.all(axis=2)).any())
