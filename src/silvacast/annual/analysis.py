"""One population's whole analysis: from its source to its tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from silvacast.annual.checks.absences import explain_absences
from silvacast.annual.checks.cautions import warn_of_results
from silvacast.annual.checks.unusual_panels import UnusualPanels
from silvacast.annual.options import EstimateOptions
from silvacast.annual.result import AnnualTables
from silvacast.annual.smoothing.measurements import Measurements, measure
from silvacast.annual.sources.auxiliary import check_auxiliary
from silvacast.annual.sources.censoring import check_censored
from silvacast.annual.sources.fiadb_query import Fiadb, Streams, definition
from silvacast.annual.sources.mapping import find_outlines, table_names
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.series import Series, read_series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.change import PairedChange, paired_change
from silvacast.annual.survey.sample import Sample
from silvacast.annual.tabulation import design_based
from silvacast.annual.tabulation.assembly import (
    apart_from_total,
    assemble,
    row_order,
    with_sums_apart,
)
from silvacast.annual.tabulation.cells import cell_rows
from silvacast.annual.tabulation.direct import beside_direct
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL
from silvacast.fia.names import Names
from silvacast.geography.outlines import Outlines
from silvacast.tables.reading import Source


@dataclass(frozen=True)
class Analysis:
    """Where groups divide one population, `whole_population` has the same tables for all of it.

    For FIADB, `names` explain the groups' codes, and the `definition` says what was counted.
    """

    tables: AnnualTables
    units: dict[str, str]
    whole_population: AnnualTables | None = None
    names: Mapping[str, Names] = field(default_factory=dict)
    definition: str = ""
    outlines: Outlines | None = None


@dataclass
class Survey:
    """What is kept of the plots, which are read a few groups at a time and then let go."""

    series: list[Series] = field(default_factory=list)
    paired: list[tuple[Series, PairedChange]] = field(default_factory=list)
    measurements: list[Measurements] = field(default_factory=list)
    measurements_until: dict[int, list[Measurements]] = field(default_factory=dict)
    unusual: UnusualPanels = field(default_factory=UnusualPanels)

    @property
    def fiadb(self) -> Fiadb | None:
        return self.series[0].fiadb if self.series else None

    @property
    def additive(self) -> tuple[str, ...]:
        return self.fiadb.additive if self.fiadb else ()

    @property
    def paired_by_group(self) -> dict[str, PairedChange]:
        return {group: each for series, each in self.paired for group in series.panels.groups}

    def add(self, series: Series, setup: Setup) -> None:
        self.series.append(summary := replace(series, sample=None))
        if setup.options.components:
            return
        if series.sample and series.sample.paired:
            self.paired.append((summary, paired_change(series.sample)))
        if setup.options.small_areas:
            return
        self.measurements.append(measurements := measure(series, setup))
        if "filtered" in setup.options.estimators and not setup.options.published:
            for year in series.panels.years[:-1].tolist():
                self.measurements_until.setdefault(year, []).append(measure(series, setup, year))
        if series.sample is None:
            return
        # Where groups share their plots, the total speaks for all.
        for g, group in enumerate(series.panels.groups):
            if group == TOTAL or not series.has_total:
                self.unusual.look_at(series.panels.of_groups([g]), measurements.of_groups([g]))


def analyse(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    options, survey = setup.options, Survey()
    parts: list[AnnualTables] = []
    contents = read_series(sources, setup, log, with_total=not options.published)
    for series in contents.series:
        survey.add(series, setup)
        if _by_the_paper(series, options):
            parts += _published(series, setup, log)
        elif not options.modelled:
            parts += design_based.change_tables(series, options)
    plain = [series for series in survey.series if not _by_the_paper(series, options)]
    parts += design_based.estimate_tables(plain, options)
    parts += design_based.paired_tables(survey.paired, options.level)

    panels = [series.panels for series in survey.series]
    order = row_order(panels, contents.populations, setup)
    check_censored(panels, setup, log)
    if setup.auxiliary:
        check_auxiliary(setup.auxiliary, order.variables, panels, log)
    fiadb = survey.fiadb
    if fiadb and fiadb.streams:
        parts += _components(fiadb, fiadb.streams, options, log)
    elif options.borrows:
        parts += _borrowing(contents.populations, survey, setup, log)
    elif options.modelled and not options.published:
        parts += _smoothed(survey, setup, log)

    groups, whole = apart_from_total(assemble(parts, order))
    if groups.areas.width:
        groups = replace(groups, areas=beside_direct(groups, survey.series, options.level))
    if whole.covariates.height:
        groups = replace(groups, covariates=whole.covariates)
    labels = [name for name in order.groups if name != TOTAL]
    names = fiadb.names if fiadb else table_names(labels, setup)
    survey.unusual.warn(log)
    warn_of_results(groups, survey.unusual, names, setup, log)
    explain_absences(groups, panels, setup, log)
    groups, whole = (with_sums_apart(each, setup.model) for each in (groups, whole))
    units = {name: unit for series in survey.series for name, unit in series.units.items()}
    tables = replace(groups, totals=whole.estimates)
    states = fiadb.visits["STATECD"].unique().cast(int).to_list() if fiadb else []
    outlines = find_outlines(labels, states, setup, log)
    if fiadb is None:
        return Analysis(tables, units, whole, names, outlines=outlines)
    if whole.balance.height:
        tables = replace(tables, balance=whole.balance)
    if fiadb.sample.designs.get("ti") and not setup.model.classes:
        cells = cell_rows([fiadb.sample, fiadb.margins], len(options.groupings))
        tables = replace(tables, cells=cells)
    return Analysis(tables, units, whole, names, definition(fiadb.query), outlines)


def _by_the_paper(series: Series, options: EstimateOptions) -> bool:
    return options.published and len(series.panels.years) > 1


def _published(series: Series, setup: Setup, log: Log) -> Iterator[AnnualTables]:
    from silvacast.annual.published.analysis import published_tables  # numba loads only if needed
    from silvacast.numerics.compiled import announcing

    with announcing(log):
        yield from published_tables(series, setup, log)


def _components(
    fiadb: Fiadb, streams: Streams, options: EstimateOptions, log: Log
) -> Iterator[AnnualTables]:
    from silvacast.annual.components.yearly import yearly_tables
    from silvacast.numerics.compiled import announcing

    with announcing(log):
        yield from yearly_tables(fiadb, streams, options, log)


def _smoothed(survey: Survey, setup: Setup, log: Log) -> Iterator[AnnualTables]:
    from silvacast.annual.smoothing.series import reconciled
    from silvacast.annual.smoothing.summaries import filtered_tables, smoothed_fits, smoothed_tables
    from silvacast.numerics.compiled import announcing

    paired, additive = survey.paired_by_group, survey.additive
    with announcing(log):
        for fitted in reconciled(smoothed_fits(survey.measurements, setup, log), additive, log):
            yield from smoothed_tables(fitted, paired, setup.options)
        for done, (year, parts) in enumerate(sorted(survey.measurements_until.items())):
            log.step("Filtering", done, len(survey.measurements_until))
            yield from filtered_tables(parts, year, additive, setup)


def _borrowing(
    populations: Sequence[Population], survey: Survey, setup: Setup, log: Log
) -> Iterator[AnnualTables]:
    """With small areas or covariates. The areas of a plot table have no total to report."""
    from silvacast.annual.areas.adjustment import adjust
    from silvacast.annual.areas.tables import area_tables
    from silvacast.annual.smoothing.series import with_known_paths
    from silvacast.annual.smoothing.summaries import smoothed_fits, smoothed_tables
    from silvacast.numerics.compiled import announcing

    options, paired = setup.options, survey.paired_by_group
    adjusted = [adjust(population, setup, log) for population in populations]
    yield from (each.slopes for each in adjusted)
    paths = {key: path for each in adjusted for key, path in each.paths.items()}
    with announcing(log):
        fits = list(smoothed_fits([each.whole for each in adjusted], setup, log))
    if survey.fiadb or not options.small_areas:
        for fitted in fits:
            yield from smoothed_tables(
                with_known_paths(fitted, paths, options.seed), paired, options
            )
    if options.small_areas:
        (only,) = adjusted
        if isinstance(only.population.whole, Sample):
            survey.unusual.look_at(only.whole.panels, only.whole)
        yield from area_tables(only, fits, paired, survey.additive, options, log)
