"""Recognises a source, and turns it into series of design-based estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.annual.options import DESIGN_BASED, OF_TREE_TABLES, EstimateOptions
from silvacast.annual.quantities import Quantity, Term, divided
from silvacast.annual.sources.columns import ALL_ROLES, ROLES, TREE_TABLE_ROLES
from silvacast.annual.sources.fiadb.query import read_fiadb
from silvacast.annual.sources.host_range import rows_within
from silvacast.annual.sources.mapping import polygons_without_plots, with_polygons
from silvacast.annual.sources.plots.design import with_group_areas
from silvacast.annual.sources.plots.population import plot_areas, published_areas
from silvacast.annual.sources.plots.published_estimates import moving_average, published_estimates
from silvacast.annual.sources.plots.table import (
    PlotRows,
    is_published,
    meeting_rows,
    plot_sample,
    read_plot_rows,
)
from silvacast.annual.sources.plots.tally import table_tally
from silvacast.annual.sources.population import Areas, Population, Tally
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.tally_areas import tally_areas
from silvacast.annual.sources.trees.table import is_tree_table, read_tree_table
from silvacast.annual.survey.estimators import WINDOW
from silvacast.annual.survey.panels import Panels, from_estimates, from_sample
from silvacast.annual.survey.ratios import reported_samples, term_samples
from silvacast.annual.survey.sample import Estimates, Sample, plot_rows
from silvacast.census.plots import with_plot_table
from silvacast.core.errors import InputError, suggest
from silvacast.core.record import Log
from silvacast.fia.database.store import Store, refuse_lone_table
from silvacast.tables.groups import CROSSED, TOTAL, class_width, classes
from silvacast.tables.reading.file_kinds import is_fiadb
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.wide import lengthened


@dataclass(frozen=True)
class Series:
    """Some groups' estimates. `sample` is None where the source had no plots.

    Where the groups are parts of one population, the run `has_total`: a last group, TOTAL.
    """

    estimates: Mapping[str, Estimates]
    panels: Panels
    sample: Sample | None
    units: Mapping[str, str]
    tally: Tally | None = None

    @property
    def has_total(self) -> bool:
        return self.tally is not None and TOTAL in self.tally.sample.groups


@dataclass(frozen=True)
class Contents:
    """What a source gives: design-based `series`, and `populations` to fit the model to.

    Both are made one at a time, as they are needed. Small `areas` may lack a series.
    """

    series: Iterable[Series]
    populations: Callable[[], Iterable[Population]]
    areas: Areas | None = None
    quantities: Sequence[Quantity] = ()  # if any is worked out from what is fitted
    plots: Sequence[pl.DataFrame] = ()  # whole once the series have been read


def read_series(
    sources: Sequence[Source | Store], setup: Setup, log: Log, to_smooth: bool = False
) -> Contents:
    """The contents of a source, of whichever kind it is.

    Several sources must be FIADB, and are pooled. If it is read `to_smooth` by the default
    method, FIADB also gives its flows and its groups' total.
    """
    log.step("Reading")
    if isinstance(first := sources[0], Store):
        return _fiadb_contents([first], setup, to_smooth, log)
    paths = [Path(source) for source in sources if isinstance(source, str | PathLike)]
    if len(paths) == len(sources) and all(map(is_fiadb, paths)):
        return _fiadb_contents(paths, setup, to_smooth, log)
    if len(sources) > 1:
        raise InputError("Only FIADB sources can be pooled. Put plot tables into one file.", "pool")
    if paths and not setup.options.measures:
        refuse_lone_table(paths[0])
    options = setup.options
    _refuse(options, ("land", "evalid", "growing_stock", "status"), "needs FIADB. Drop it")
    _refuse(options, ["plot_covariates"], "is for FIADB. Add the columns to the plot table")
    sheet = read_table(first, ALL_ROLES, options, log)
    sheet = replace(sheet, roles=TREE_TABLE_ROLES)
    has_trees = is_tree_table(sheet, options)
    if has_trees:
        log.saw("source", sheet)
        _refuse(options, ["host_range"], "is for FIADB and plot tables. Use `where`")
    else:
        log.saw("source", replace(sheet, roles=ROLES))
        sheet = _without_trees(sheet, options)
    sheet = with_plot_table(sheet, options.plot_table, options, lists_trees=has_trees)
    sheet = _with_classes(sheet, options.groupings)
    if setup.polygons:
        sheet = with_polygons(sheet, setup.polygons)
    if areas := options.group_areas:
        sheet = with_group_areas(sheet, options.groupings[0], areas)
    if has_trees:
        return _tally_contents(read_tree_table(sheet, setup), setup, log)
    if where := options.condition:
        sheet = meeting_rows(sheet, where, [*options.measures, *options.groupings])
    sheet, by = _crossed(sheet, options.groupings)
    return (
        _published_contents(sheet, by, setup)
        if is_published(sheet)
        else _plot_contents(sheet, by, setup)
    )


def _without_trees(sheet: Sheet, options: EstimateOptions) -> Sheet:
    """A sheet that lists no trees, in long form. Options that need trees are refused."""
    why = f"needs a row for each tree, with its diameter, and {sheet.name} has none. Drop it"
    _refuse(options, ("species", "min_dbh", "component", "period", *OF_TREE_TABLES), why)
    for name in ("metric", "co2e"):
        options.warn_if_given(sheet.log, f"on {sheet.name}, whose units are its own", name)
    sheet = replace(sheet, roles=ROLES)
    if sheet.find("year", ranked=True):
        return sheet
    return lengthened(sheet, "value", options.measures)


def _fiadb_contents(
    paths: Sequence[Path | Store], setup: Setup, to_smooth: bool, log: Log
) -> Contents:
    options = setup.options
    _refuse(
        options, ("plot_table", "group_area", *OF_TREE_TABLES), "is for tables of your own. Drop it"
    )
    if setup.host_range is None:
        _refuse(options, ["area"], "is for plot tables: FIADB knows its own acres. Drop it")
    return _tally_contents(read_fiadb(paths, setup, to_smooth, log), setup, log)


def _tally_contents(tally: Tally, setup: Setup, log: Log) -> Contents:
    if setup.options.groupings and not setup.options.small_areas:
        _refuse(setup.options, ["covariates"], "needs `small_areas` for these groups. Add it")
    quantities = _derived(tally.quantities, setup)
    series = (
        replace(_series_of(part, tally.units), tally=tally)
        for sample in reported_samples(tally.sample, tally.standing, quantities)
        for part in sample.in_parts()
    )
    stock = tally.stock or tally
    areas = tally_areas(stock, setup, log) if setup.options.borrows else None
    population = Population(stock.sample, areas, stock.flows, stock.additive, stock.densities)
    plots = list(map(plot_rows, term_samples(tally.sample, tally.standing, quantities)))
    return Contents(series, lambda: [population], areas, quantities, plots)


def _derived(quantities: Sequence[Quantity], setup: Setup) -> Sequence[Quantity]:
    """All the quantities, if any is worked out from others; or else none."""
    if not any(each.is_derived for each in quantities):
        return ()
    _refuse(setup.options, ("censor", "auxiliary"), "does not apply to a ratio, a mean or a pool")
    return quantities


def _with_classes(sheet: Sheet, groupings: Sequence[str]) -> Sheet:
    """The sheet, with a column for each grouping that is written as COLUMN:WIDTH."""
    for by in groupings:
        if not sheet.named(by) and (asked := class_width(by)):
            values = sheet.numbers(str(sheet.groups(asked[0])[0]))
            labels = classes(pl.lit(values), asked[1]).alias(by)
            sheet = replace(sheet, cells=sheet.cells.with_columns(labels))
    return sheet


def _crossed(sheet: Sheet, groupings: Sequence[str]) -> tuple[Sheet, str | None]:
    """The sheet with the columns of `by` joined into one, and that column's name."""
    if len(groupings) < 2:
        return sheet, next(iter(groupings), None)
    columns, name = [sheet.groups(by) for by in groupings], " by ".join(groupings)
    labels = pl.concat_str([pl.lit(column) for _, column in columns], separator=CROSSED).alias(name)
    cells = sheet.cells.drop({str(header) for header, _ in columns}).with_columns(labels)
    return replace(sheet, cells=cells), name


def _refuse(options: EstimateOptions, names: Sequence[str], why: str) -> None:
    for name in names:
        options.refuse_if(options.is_given(name), name, why)


def _series_of(sample: Sample, units: Mapping[str, str]) -> Series:
    estimates = {name: sample.estimate(name) for name in sample.designs}
    return Series(estimates, from_sample(sample, estimates["panel"]), sample, units)


def _plot_contents(sheet: Sheet, by: str | None, setup: Setup) -> Contents:
    if setup.host_range is not None:
        sheet = rows_within(sheet, setup.host_range)
    setup.options.warn_if_given(sheet.log, "on a plot table, whose results are means", "per_acre")
    if setup.model.classes:
        setup.options.warn_if_given(
            sheet.log, "where a model's classes name the columns", "measure"
        )
    if setup.options.where and setup.options.area:
        sheet.log.note("`area` is taken as the area of the plots that `where` keeps.")
    options = setup.options
    per = options.per and sheet.named(options.per)
    if per and options.measures:
        setup = replace(setup, options=replace(options, measure=[*options.measures, per]))
    plots = read_plot_rows(sheet, by, setup)
    quantities = _derived(_plot_quantities(sheet, plots, per, options), setup)
    unsampled, window = polygons_without_plots(sheet, setup), options.window
    if by and options.area and plots.sums and not unsampled:
        sums = replace(plots.sums, quantities=quantities)
        return _tally_contents(table_tally(sheet, sums, "", setup), setup, sheet.log)
    why = "total needs groups that divide one population, with no blank value. Give its `area`"
    options.refuse_if(any(each.is_share for each in quantities), "per", why)
    areas_of = _group_areas(sheet, by, plots, unsampled, options)
    listed: list[pl.DataFrame] = []

    def groups_with_panels() -> Iterator[PlotRows]:
        return (group_plots for group_plots in plots.by_group() if group_plots.has_a_panel)

    def each_series() -> Iterator[Series]:
        for group_plots in groups_with_panels():
            sample = plot_sample(group_plots, areas_of[group_plots.group], options.designs, window)
            listed.extend(map(plot_rows, term_samples(sample, None, quantities)))
            yield from (_series_of(each, {}) for each in reported_samples(sample, None, quantities))

    if options.small_areas:
        areas = plot_areas(plots, areas_of, unsampled)
        return Contents(each_series(), lambda: [Population(None, areas)], areas, quantities, listed)

    def populations() -> Iterator[Population]:
        for group_plots in groups_with_panels():
            sample = plot_sample(group_plots, areas_of[group_plots.group], (), window, paired=False)
            yield Population(sample, plot_areas(group_plots, areas_of) if options.borrows else None)

    return Contents(each_series(), populations, None, quantities, listed)


def _plot_quantities(
    sheet: Sheet, plots: PlotRows, per: str | None, options: EstimateOptions
) -> list[Quantity]:
    """The ratios that the option `per` asks for. `per` is the header that it names, if any."""
    if not options.per:
        return []
    if per not in plots.variables and not (per is None and options.per_word):
        cure = suggest(options.per, [*plots.variables, *sheet.headers])
        raise InputError(f"`per`: {sheet.name} has no numbers '{options.per}'. {cure}", "per")
    tops = [Term(name) for name in plots.variables if name != per]
    options.refuse_if(not tops, "per", "needs another column to divide. Give it as `measure`")
    return divided(tops, Term(per) if per else options.per_word)


def _group_areas(
    sheet: Sheet,
    by: str | None,
    plots: PlotRows,
    unsampled: Sequence[str],
    options: EstimateOptions,
) -> dict[str, float]:
    """Each group's area. Groups that are estimated apart divide `area` as their plots do."""
    groups = [*plots.frame["group"].unique(), *unsampled]
    if not (by and options.area) or options.group_areas:
        return options.group_areas or dict.fromkeys(groups, options.area or 1)
    if unsampled or not plots.groups_are_apart:
        sheet.log.warn(
            "`area` is taken as the area of each group. If the groups divide it, give each one's "
            "as `group_area`."
        )
        return dict.fromkeys(groups, options.area)
    once = plots.frame.unique("plot").with_columns(
        share=pl.col("weight") * pl.col("share") / pl.col("share").sum().over("stratum")
    )
    shares = once.group_by("group").agg(pl.col("share").sum() / once["share"].sum())
    sheet.log.warn(
        "`area` is shared among the groups in proportion to their plots. The intervals leave out "
        "the error of those shares, which is large where plots are few or unevenly spread."
    )
    return {group: options.area * share for group, share in shares.rows()}


def _published_contents(sheet: Sheet, by: str | None, setup: Setup) -> Contents:
    _refuse(
        setup.options,
        ("area", "per_acre", "per", "measure", "host_range"),
        "needs plots, and these are estimates. Drop it",
    )
    sheet.log.note("Published estimates are taken to come from independent panels.")
    wanted = [name for name in DESIGN_BASED if name in ("panel", *setup.options.designs)]
    groups, variables, panels = zip(*published_estimates(sheet, setup.model, by), strict=True)
    window = setup.options.window or WINDOW
    series = (
        Series(
            {name: moving_average(estimates, name, window) for name in wanted},
            from_estimates([group], variables[0], estimates),
            None,
            {},
        )
        for group, estimates in zip(groups, panels, strict=True)
    )
    if setup.options.borrows:
        areas = published_areas(groups, variables[0], panels)
        return Contents(series, lambda: [Population(None, areas)], areas)
    listed = list(series)
    return Contents(listed, lambda: [Population(each.panels) for each in listed])
