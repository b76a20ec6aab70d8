"""Recognises a source, and turns it into series of design-based estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.annual.options import DESIGN_BASED, EstimateOptions
from silvacast.annual.sources.columns import ROLES
from silvacast.annual.sources.fiadb_population import fiadb_areas
from silvacast.annual.sources.fiadb_query import Fiadb, read_fiadb
from silvacast.annual.sources.host_range import rows_within
from silvacast.annual.sources.mapping import polygons_without_plots, with_polygons
from silvacast.annual.sources.plot_table import PlotRows, is_published, plot_sample, read_plot_rows
from silvacast.annual.sources.population import Areas, Population
from silvacast.annual.sources.published_estimates import moving_average, published_estimates
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.table_population import plot_areas, published_areas
from silvacast.annual.survey.estimators import WINDOW
from silvacast.annual.survey.panels import Panels, from_estimates, from_sample
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL
from silvacast.fia.store import refuse_lone_table
from silvacast.geography.polygons import POLYGON
from silvacast.tables.file_kinds import is_fiadb
from silvacast.tables.groups import CROSSED
from silvacast.tables.read import read_table
from silvacast.tables.reading import Source
from silvacast.tables.sheet import Sheet
from silvacast.tables.where import meeting
from silvacast.tables.wide import lengthened


@dataclass(frozen=True)
class Series:
    """Some groups' estimates. `sample` is None where the source had no plots.

    Where the groups are parts of one population, the run `has_total`: a last group, TOTAL.
    """

    estimates: Mapping[str, Estimates]
    panels: Panels
    sample: Sample | None
    units: Mapping[str, str]
    fiadb: Fiadb | None = None

    @property
    def has_total(self) -> bool:
        return self.fiadb is not None and TOTAL in self.fiadb.sample.groups


@dataclass(frozen=True)
class Contents:
    """Of a source: the design-based `series`, and the `populations` that the model is fitted to.

    Both are made one at a time, as they are needed. Small `areas` may lack a series.
    """

    series: Iterable[Series]
    populations: Callable[[], Iterable[Population]]
    areas: Areas | None = None


def read_series(
    sources: Sequence[Source], setup: Setup, log: Log, with_total: bool = False
) -> Contents:
    """Several sources must be FIADB, and are pooled. FIADB's groups can come `with_total`."""
    log.step("Reading")
    paths = [Path(source) for source in sources if isinstance(source, str | PathLike)]
    if len(paths) == len(sources) and all(map(is_fiadb, paths)):
        return _fiadb(paths, setup, with_total, log)
    if len(sources) > 1:
        raise InputError("Only FIADB sources can be pooled. Put plot tables into one file.", "pool")
    if paths and not setup.options.measures:
        refuse_lone_table(paths[0])
    sheet = read_table(sources[0], ROLES, setup.options, log)
    if not sheet.find("year", ranked=True):
        sheet = lengthened(sheet, "value")
    _refuse(setup.options, ("species", "min_dbh", "status"), "needs FIADB's tree records. Drop it")
    _refuse(
        setup.options,
        ("land", "evalid", "growing_stock", "component", "period"),
        "needs FIADB. Drop it",
    )
    _refuse(setup.options, ["plot_covariates"], "is for FIADB. Add the columns to the plot table")
    if setup.polygons:
        sheet = with_polygons(sheet, setup.polygons)
    if where := setup.options.condition:
        sheet = sheet.only(meeting(sheet, where)[0])
    sheet, by = _crossed(sheet, setup.options.groupings)
    return (_published if is_published(sheet) else _plots)(sheet, by, setup)


def _fiadb(paths: Sequence[Path], setup: Setup, with_total: bool, log: Log) -> Contents:
    options = setup.options
    if setup.host_range is None:
        _refuse(options, ["area"], "is for plot tables: FIADB knows its own acres. Drop it")
    if options.groupings and not options.small_areas:
        _refuse(options, ["covariates"], "needs `small_areas` for the groups of FIADB. Add it")
    fiadb = read_fiadb(paths, setup, with_total, log)
    series = (
        replace(series_of(part, fiadb.units), fiadb=fiadb) for part in fiadb.sample.in_parts()
    )
    stock = fiadb.stock or fiadb
    areas = fiadb_areas(stock, setup, log) if options.borrows else None
    population = Population(stock.sample, areas, stock.flows, stock.additive)
    return Contents(series, lambda: [population], areas)


def _crossed(sheet: Sheet, groupings: Sequence[str]) -> tuple[Sheet, str | None]:
    """Several columns of --by become one."""
    if len(groupings) < 2:
        return sheet, next(iter(groupings), None)
    found, name = [sheet.groups(by) for by in groupings], " by ".join(groupings)
    labels = pl.concat_str([pl.lit(own) for _, own in found], separator=CROSSED).alias(name)
    cells = sheet.cells.drop({str(header) for header, _ in found}).with_columns(labels)
    return replace(sheet, cells=cells), name


def _refuse(options: EstimateOptions, names: Sequence[str], why: str) -> None:
    for name in names:
        options.refuse_if(options.is_given(name), name, why)


def series_of(sample: Sample, units: Mapping[str, str]) -> Series:
    estimates = {name: sample.estimate(name) for name in sample.designs}
    return Series(estimates, from_sample(sample, estimates["panel"]), sample, units)


def _plots(sheet: Sheet, by: str | None, setup: Setup) -> Contents:
    if setup.host_range is not None:
        sheet = rows_within(sheet, setup.host_range)
    setup.options.warn_if_given(sheet.log, "on a plot table, whose results are means", "per_acre")
    if setup.model.classes:
        setup.options.warn_if_given(
            sheet.log, "where a model's classes name the columns", "measure"
        )
    if setup.options.where and setup.options.area:
        sheet.log.note("`area` is taken as the area of the plots that `where` keeps.")
    options, plots = setup.options, read_plot_rows(sheet, by, setup)
    unsampled, window = polygons_without_plots(sheet, setup), options.window or WINDOW
    areas_of = _group_areas(sheet, by, plots, unsampled, options)
    series = (
        series_of(plot_sample(own, areas_of[own.group], options.designs, window), {})
        for own in plots.by_group()
        if own.has_a_panel
    )
    if options.small_areas:
        areas = plot_areas(plots, areas_of, unsampled)
        return Contents(series, lambda: [Population(None, areas)], areas)

    def populations() -> Iterator[Population]:
        for own in (own for own in plots.by_group() if own.has_a_panel):
            sample = plot_sample(own, areas_of[own.group], (), window, paired=False)
            yield Population(sample, plot_areas(own, areas_of) if options.borrows else None)

    return Contents(series, populations)


def _group_areas(
    sheet: Sheet,
    by: str | None,
    plots: PlotRows,
    unsampled: Sequence[str],
    options: EstimateOptions,
) -> dict[str, float]:
    """Counties and polygons divide the area as their plots do. Other groups have all of it."""
    groups = [*plots.frame["group"].unique(), *unsampled]
    if not (by and options.area):
        return dict.fromkeys(groups, options.area or 1)
    if unsampled or sheet.groups(by)[0] not in (POLYGON, *sheet.candidates("county")):
        (sheet.log.warn if plots.groups_are_apart else sheet.log.note)(
            "`area` is taken as the area of each group. If the groups divide it, leave it out, and "
            "multiply each group's mean by its own area."
        )
        return dict.fromkeys(groups, options.area)
    once = plots.frame.unique("plot").with_columns(
        share=pl.col("weight") / pl.len().over("stratum")
    )
    shares = once.group_by("group").agg(pl.col("share").sum() / once["share"].sum())
    sheet.log.warn(
        "`area` is shared among the groups in proportion to their plots. The intervals leave out "
        "the error of those shares, which is large where plots are few or unevenly spread."
    )
    return {group: options.area * share for group, share in shares.rows()}


def _published(sheet: Sheet, by: str | None, setup: Setup) -> Contents:
    _refuse(
        setup.options,
        ("area", "per_acre", "measure", "host_range"),
        "needs plots, and these are estimates. Drop it",
    )
    sheet.log.note("Published estimates are taken to come from independent panels.")
    wanted = [name for name in DESIGN_BASED if name in ("panel", *setup.options.designs)]
    groups, variables, panels = zip(*published_estimates(sheet, setup.model, by), strict=True)
    window = setup.options.window or WINDOW
    series = (
        Series(
            {name: moving_average(own, name, window) for name in wanted},
            from_estimates([group], variables[0], own),
            None,
            {},
        )
        for group, own in zip(groups, panels, strict=True)
    )
    if setup.options.borrows:
        areas = published_areas(groups, variables[0], panels)
        return Contents(series, lambda: [Population(None, areas)], areas)
    listed = list(series)
    return Contents(listed, lambda: [Population(each.panels) for each in listed])
