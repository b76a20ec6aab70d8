"""The work of the verbs that need no fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from silvacast.core.errors import InputError, count, listing
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.growth.censuses import rates
from silvacast.growth.censuses.steps import Steps, outcome_is, read_steps
from silvacast.growth.censuses.treatment import effect_table, growth_steps, growth_table
from silvacast.growth.options import CensusOptions, TreatmentOptions, TurnoverOptions
from silvacast.growth.projection.biomass import check_equations, tree_biomass
from silvacast.growth.result import TurnoverResult
from silvacast.growth.sources.species_equations import read_equations
from silvacast.tables.groups import making_room, name_groups
from silvacast.tables.reading.options import Source

FEW_PLOTS = 5
MOST_ODD = 0.05  # of the survivors' growth in basal area


def turnover(source: Source, options: TurnoverOptions, log: Log) -> TurnoverResult:
    by, listed = list(dict.fromkeys(several(options.by))), read_equations(options, log)
    check_equations(options, listed, log)
    steps = read_steps(source, options, by, options.min_dbh, log)
    biomass = tree_biomass(rates.tree_sizes(steps), options, listed, log)
    _remark(steps, log)
    log.ready()
    change = rates.change_table(steps, biomass, _hectares(steps, options, log), options.level)
    return _result("turnover", source, steps, by, options, log, change=change)


def treatment(source: Source, options: TreatmentOptions, log: Log) -> TurnoverResult:
    try:
        steps = read_steps(source, options, [options.treatment], options.min_dbh, log)
    except InputError as error:
        if error.option != "by":
            raise
        raise InputError(
            error.message.template.replace("`by`", "`treatment`"), "treatment"
        ) from None
    # A plot may be called a control until its treatment begins.
    last = pl.col("group").last().over("stem")
    steps = replace(steps, rows=steps.rows.with_columns(last))
    rows = growth_steps(steps)
    log.ready()
    tables = {
        "before_after": effect_table(rows, steps, options),
        "growth": growth_table(rows, options.level),
    }
    return _result("treatment", source, steps, [options.treatment], options, log, **tables)


def _result(
    verb: str,
    source: Source,
    steps: Steps,
    by: Sequence[str],
    options: CensusOptions,
    log: Log,
    **tables: pl.DataFrame,
) -> TurnoverResult:
    tables["turnover"] = rates.turnover_table(steps, options.level)
    tables["overall"] = rates.turnover_table(steps, options.level, by_interval=False)
    for key in by:
        tables = {name: making_room(rows, key) for name, rows in tables.items()}
    named = {name: name_groups(rows, by) for name, rows in tables.items()}
    options.warn_of_unused(log)
    given = {"source": source, **options.values(), "units": steps.units}
    run = log.close(f"growth {verb}", "default", given)
    return TurnoverResult(run, **named, keys=tuple(by), units=steps.units)


def _remark(steps: Steps, log: Log) -> None:
    """Tells the log how far the plots support the intervals, and of implausible growth."""
    plots = max(steps.rows.group_by("group").agg(pl.n_unique("plot"))["plot"])
    if steps.rows["plot"].n_unique() == 1:
        log.warn(
            f"{steps.sheet.name} names no plots, or only one, so the intervals take each tree's "
            "fate as independent. Where deaths come in clumps they are too narrow: give "
            "`column plot=HEADER`, for plots or quadrats."
        )
    elif plots == 1:
        log.note("Each group is one plot, so its intervals take each tree's fate as independent.")
    elif plots < FEW_PLOTS:
        log.note(
            f"The intervals allow for how plots differ, and are wide, as there are only {plots}."
        )
    gain = pl.col("after") ** 2 - pl.col("before") ** 2
    survivors = steps.rows.filter(outcome_is("survived"), "taped").with_columns(gain=gain)
    odd = survivors.filter(~pl.col("plausible"))
    if abs(float(odd["gain"].sum())) > MOST_ODD * abs(float(survivors["gain"].sum())):
        trees = odd.sort(pl.col("gain").abs(), descending=True)["tree"].unique(maintain_order=True)
        log.warn(
            f"{count(len(trees), 'tree')} grew or shrank more than trees do, and change the "
            f"survivors' growth by over {MOST_ODD:.0%}. Check tree {listing(trees, 5)}."
        )


def _hectares(steps: Steps, options: TurnoverOptions, log: Log) -> pl.DataFrame | None:
    """The area by group and interval, or None if it is unknown.

    A group of whole plots has their area. A kind of tree, such as a species, has that of all plots.
    """
    plots = steps.plots
    if options.plot_size:
        if plots["hectares"].count():
            log.warn("`plot_size` is used in place of the plots' sizes in the file.")
        plots = plots.with_columns(hectares=options.plot_size / pl.col("plot").n_unique())
        if steps.plots["plot"].n_unique() > 1:
            log.note("`plot_size` is taken as the area of all plots together, in equal shares.")
    if plots["hectares"].has_nulls():
        log.note("Basal area and biomass are totals. For figures a hectare, give `plot_size`.")
        return None
    rows = steps.rows
    of_plots = [
        name
        for name in plots.columns
        if name.startswith("by ")
        and not rows[name].equals(rows["species"])
        and rows.n_unique(["plot", name]) == rows["plot"].n_unique()
    ]
    areas = plots.group_by(*rates.SPAN, *of_plots).agg(pl.sum("hectares"))
    groups = rows.select("group", *rates.SPAN, *of_plots).unique()
    return groups.join(areas, on=[*rates.SPAN, *of_plots]).drop(of_plots)
