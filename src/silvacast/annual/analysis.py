"""One population's whole analysis: from its source to its tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import polars as pl

from silvacast.annual import tabulation
from silvacast.annual.checks import (
    UnusualPanels,
    explain_absences,
    warn_of_denominators,
    warn_of_results,
)
from silvacast.annual.model.derived import Derived
from silvacast.annual.model.fit import fit_populations
from silvacast.annual.options import EstimateOptions
from silvacast.annual.posterior.draws import Posterior
from silvacast.annual.posterior.tables import (
    Reported,
    account_tables,
    filtered_tables,
    sink_tables,
    smoothed_tables,
)
from silvacast.annual.quantities import Term
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.auxiliary import check_auxiliary
from silvacast.annual.sources.censoring import check_censored
from silvacast.annual.sources.mapping import find_outlines, table_names
from silvacast.annual.sources.population import Areas, Population, Tally
from silvacast.annual.sources.series import Contents, Series, read_series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.change import PairedChange, paired_change
from silvacast.annual.survey.ratios import reported_samples
from silvacast.annual.tabulation import (
    apart_from_total,
    assemble,
    beside_direct,
    cell_rows,
    row_order,
    with_sums_apart,
)
from silvacast.core.record import Log
from silvacast.fia.codes.names import Names
from silvacast.geography.outlines import Outlines
from silvacast.tables.groups import TOTAL
from silvacast.tables.reading.options import Source


@dataclass(frozen=True)
class Analysis:
    """Where groups divide one population, `whole_population` has the same tables for all of it.

    `names` explain the groups' codes, and the `definition` says which trees were counted.
    """

    tables: AnnualTables
    units: dict[str, str]
    whole_population: AnnualTables | None = None
    names: Mapping[str, Names] = field(default_factory=dict)
    definition: str = ""
    outlines: Outlines | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # of the variables that are derived


@dataclass
class Survey:
    """What is kept of the design-based series, which are read a few groups at a time."""

    series: list[Series] = field(default_factory=list)
    paired: list[tuple[Series, PairedChange]] = field(default_factory=list)
    unusual: UnusualPanels = field(default_factory=UnusualPanels)

    @property
    def tally(self) -> Tally | None:
        return self.series[0].tally if self.series else None

    def add(self, series: Series, setup: Setup) -> None:
        self.series.append(summary := replace(series, sample=None))
        if series.sample is None or setup.options.components:
            return
        if series.sample.paired:
            self.paired.append((summary, paired_change(series.sample)))
        # Where groups share their plots, the total speaks for all.
        for g, group in enumerate(series.panels.groups):
            if group == TOTAL or not (series.has_total or setup.options.small_areas):
                self.unusual.look_at(Population(series.sample.of_group(g)), setup)

    def reported(self, areas: Areas | None) -> Reported:
        panels = [series.panels for series in self.series]
        years = [int(year) for part in panels for year in part.years] or [0]
        groups = [group for part in panels for group in part.groups]
        return Reported(
            (min(years), max(years)),
            frozenset([*groups, *(areas.names if areas and areas.places else ())]),
            {group: each for series, each in self.paired for group in series.panels.groups},
        )


def analyse(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    contents = read_series(sources, setup, log, with_total=not setup.options.published)
    return analyse_contents(contents, setup, log)


def analyse_contents(contents: Contents, setup: Setup, log: Log) -> Analysis:
    options, survey = setup.options, Survey()
    parts: list[AnnualTables] = []
    for series in contents.series:
        survey.add(series, setup)
        if _by_the_paper(series, options):
            parts += _published(series, setup, log)
        elif not options.modelled:
            parts += tabulation.change_tables(series, options)
    plain = [series for series in survey.series if not _by_the_paper(series, options)]
    parts += tabulation.estimate_tables(plain, options)
    parts += tabulation.paired_tables(survey.paired, options.level)

    tally, panels = survey.tally, [series.panels for series in survey.series]
    order = row_order(panels, contents.areas, setup)
    labels = [name for name in order.groups if name != TOTAL]
    states = tally.states if tally else []
    outlines = find_outlines(labels, states, setup, log)
    check_censored(panels, setup, log)
    if setup.auxiliary:
        stock = tally.stock if tally else None
        flowing = sorted(stock.flows.variables) if stock and stock.flows else []
        with_flows = [stock.sample.variables[n] for n in flowing] if stock else []
        check_auxiliary(setup.auxiliary, order.variables, with_flows, panels, log)
    if contents.areas and not tally:
        survey.unusual.look_at_areas(contents.areas)
    log.ready()
    if options.modelled and not options.published:
        parts += _modelled(contents, survey.reported(contents.areas), setup, log)

    groups, whole = apart_from_total(assemble(parts, order))
    if contents.plots:
        groups = replace(groups, plots=pl.concat(contents.plots))
    if groups.areas.width:
        groups = replace(groups, areas=beside_direct(groups, survey.series, options.level))
    for name in ("covariates", "balance"):  # which are only of the whole
        if getattr(whole, name).height:
            groups = replace(groups, **{name: getattr(whole, name)})
    names = tally.names if tally and states else table_names(labels, setup)
    survey.unusual.warn(log)
    warn_of_results(groups, survey.unusual, names, setup, log)
    explain_absences(groups, panels, setup, log)
    warn_of_denominators(contents.quantities, groups.plots, log)
    groups, whole = (with_sums_apart(each, setup.model) for each in (groups, whole))
    units = {name: unit for series in survey.series for name, unit in series.units.items()}
    tables = replace(groups, totals=whole.estimates)
    words = {each.name: each.words for each in contents.quantities if each.is_derived}
    if tables.sink.height:
        words |= {name: Term(name).words for name in tables.sink["variable"].unique()}
    if tally is None:
        return Analysis(tables, units, whole, names, outlines=outlines, labels=words)
    if tally.definition and tally.sample.designs.get("ti") and not setup.model.classes:
        samples = reported_samples(tally.sample, tally.standing, contents.quantities)
        if tally.margins.groups and not any(q.is_mixed or q.is_share for q in contents.quantities):
            samples += reported_samples(tally.margins, None, contents.quantities)
        tables = replace(tables, cells=cell_rows(samples, len(options.groupings)))
    return Analysis(tables, units, whole, names, tally.definition, outlines, words)


def _by_the_paper(series: Series, options: EstimateOptions) -> bool:
    return options.published and len(series.panels.years) > 1


def _published(series: Series, setup: Setup, log: Log) -> Iterator[AnnualTables]:
    from silvacast.annual.published.analysis import published_tables  # numba loads only if needed
    from silvacast.numerics.compiled import announcing

    with announcing(log):
        yield from published_tables(series, setup, log)


def _modelled(
    contents: Contents, reported: Reported, setup: Setup, log: Log
) -> Iterator[AnnualTables]:
    """A `filtered` estimate is the last of a fit to the panels up to its year."""
    options, quantities = setup.options, contents.quantities
    averaged = {term.measure for each in quantities if each.is_mean for term in each.terms}
    for population in contents.populations():
        fitted = {}
        for posteriors in fit_populations([population], setup, log, ahead=options.forecast):
            name = posteriors[0].variable
            if name not in averaged:
                yield from account_tables(posteriors, reported, options)
            if quantities:
                fitted[name] = posteriors
                yield from (AnnualTables(covariates=each.about.covariates) for each in posteriors)
            else:
                for each in posteriors:
                    yield from smoothed_tables(each, reported, options)
        derived = Derived(fitted, population)
        for posterior in derived.posteriors(quantities):
            yield from smoothed_tables(posterior, reported, options)
        for pool in derived.pools(quantities):
            yield from sink_tables(pool, reported, options)
    first, last = reported.span
    for year in range(first, last) if "filtered" in options.estimators else ():
        log.step("Filtering", year - first, last - first)
        for population in contents.populations():
            fits = fit_populations([population], setup, Log(), until=year)
            shown: Iterable[Posterior] = chain.from_iterable(fits)
            if quantities:
                derived = Derived({each[0].variable: each for each in fits}, population)
                shown = derived.posteriors(quantities)
            for posterior in shown:
                yield from filtered_tables(posterior, year, reported, options)
