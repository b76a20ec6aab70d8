"""One source's whole analysis, from its file to its tables.

`analyse_contents` has the stages: the design-based estimates, checks of the input, the model's fit
(model/fit.py), the joining of the tables, and warnings about them.
"""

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
from silvacast.annual.model.fit import fit_population
from silvacast.annual.options import EstimateOptions
from silvacast.annual.posterior.draws import Posterior
from silvacast.annual.posterior.tables import (
    Reported,
    account_tables,
    filtered_tables,
    sink_tables,
    smoothed_tables,
)
from silvacast.annual.quantities import Quantity, Term
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.auxiliary import Auxiliary, check_auxiliary
from silvacast.annual.sources.censoring import check_censored
from silvacast.annual.sources.mapping import find_outlines, table_names
from silvacast.annual.sources.population import Areas, Population, Tally
from silvacast.annual.sources.series import Contents, Series, read_series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.change import PairedChange, paired_change
from silvacast.annual.survey.panels import Panels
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
    """A run's tables, and what a report needs to explain them.

    Where groups divide one population, `whole_population` has the same tables for all of it.
    `names` explain the groups' codes, and the `definition` says which trees were counted.
    """

    tables: AnnualTables
    units: dict[str, str]  # by variable
    whole_population: AnnualTables | None = None
    names: Mapping[str, Names] = field(default_factory=dict)
    definition: str = ""
    outlines: Outlines | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # the derived variables, in words


def analyse(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    contents = read_series(sources, setup, log, to_smooth=not setup.options.published)
    return analyse_contents(contents, setup, log)


def analyse_contents(contents: Contents, setup: Setup, log: Log) -> Analysis:
    """The analysis of a source that has been read."""
    options = setup.options
    survey, parts = _survey(contents, setup, log)

    # Whatever could refuse the run comes before the slow fit.
    tally, order = survey.tally, row_order(survey.panels, contents.areas, setup)
    group_codes = [group for group in order.groups if group != TOTAL]
    states = tally.states if tally else []
    outlines = find_outlines(group_codes, states, setup, log)
    check_censored(survey.panels, setup, log)
    if setup.auxiliary:
        _check_auxiliary(setup.auxiliary, order.variables, survey, log)
    if contents.areas and not tally:
        survey.unusual.look_at_areas(contents.areas)
    log.ready()

    if options.modelled and not options.published:
        reported = survey.reported(contents.areas)
        parts += _smoothed(contents, reported, setup, log)
        if "filtered" in options.estimators:
            parts += _filtered(contents, reported, setup, log)

    tables, whole = apart_from_total(assemble(parts, order))
    if contents.plots:
        tables = replace(tables, plots=pl.concat(contents.plots))
    if tables.areas.width:
        tables = replace(tables, areas=beside_direct(tables, survey.series, options.level))
    for name in ("covariates", "balance"):  # which are only of the whole
        if getattr(whole, name).height:
            tables = replace(tables, **{name: getattr(whole, name)})

    names = tally.names if tally and states else table_names(group_codes, setup)
    survey.unusual.warn(log)
    warn_of_results(tables, survey.unusual, names, setup, log)
    explain_absences(tables, survey.panels, setup, log)
    warn_of_denominators(contents.quantities, tables.plots, log)

    tables, whole = with_sums_apart(tables, setup.model), with_sums_apart(whole, setup.model)
    tables = replace(tables, totals=whole.estimates)
    if tally and tally.definition and tally.sample.designs.get("ti") and not setup.model.classes:
        tables = replace(tables, cells=_cells(tally, contents.quantities, options))
    units = {name: unit for series in survey.series for name, unit in series.units.items()}
    labels = {each.name: each.words for each in contents.quantities if each.is_derived}
    if tables.sink.height:
        labels |= {name: Term(name).words for name in tables.sink["variable"].unique()}
    definition = tally.definition if tally else ""
    return Analysis(tables, units, whole, names, definition, outlines, labels)


@dataclass
class Survey:
    """What is kept of the design-based series, which are read a few groups at a time."""

    series: list[Series] = field(default_factory=list)
    paired: list[tuple[Series, PairedChange]] = field(default_factory=list)
    unusual: UnusualPanels = field(default_factory=UnusualPanels)

    @property
    def tally(self) -> Tally | None:
        return self.series[0].tally if self.series else None

    @property
    def panels(self) -> list[Panels]:
        return [series.panels for series in self.series]

    def add(self, series: Series, setup: Setup) -> None:
        """Keeps a series' estimates, its paired change and any unusual panels, but not its
        plots."""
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
        """The years and groups that the model's tables are to cover."""
        years = [int(year) for part in self.panels for year in part.years] or [0]
        groups = [group for part in self.panels for group in part.groups]
        if areas and areas.places:
            groups += areas.names
        return Reported(
            (min(years), max(years)),
            frozenset(groups),
            {group: change for series, change in self.paired for group in series.panels.groups},
        )


def _survey(contents: Contents, setup: Setup, log: Log) -> tuple[Survey, list[AnnualTables]]:
    """Goes through the series once. Gives what is kept of them, and the design-based tables.

    The paper's method runs here too, since it resamples the plots while they are at hand.
    """
    options, survey = setup.options, Survey()
    parts: list[AnnualTables] = []
    for series in contents.series:
        survey.add(series, setup)
        if _by_the_paper(series, options):
            parts += _published(series, setup, log)
        elif not options.modelled:
            parts += tabulation.change_tables(series, options)
    design_based = [series for series in survey.series if not _by_the_paper(series, options)]
    parts += tabulation.estimate_tables(design_based, options)
    parts += tabulation.paired_tables(survey.paired, options.level)
    return survey, parts


def _by_the_paper(series: Series, options: EstimateOptions) -> bool:
    return options.published and len(series.panels.years) > 1


def _published(series: Series, setup: Setup, log: Log) -> Iterator[AnnualTables]:
    from silvacast.annual.published.analysis import published_tables  # numba loads only if needed
    from silvacast.numerics.compiled import announcing

    with announcing(log):
        yield from published_tables(series, setup, log)


def _check_auxiliary(auxiliary: Auxiliary, variables: list[str], survey: Survey, log: Log) -> None:
    stock = survey.tally.stock if survey.tally else None
    with_flows = []
    if stock and stock.flows:
        with_flows = [stock.sample.variables[number] for number in sorted(stock.flows.variables)]
    check_auxiliary(auxiliary, variables, with_flows, survey.panels, log)


def _smoothed(
    contents: Contents, reported: Reported, setup: Setup, log: Log
) -> Iterator[AnnualTables]:
    """The default method's tables, from one fit to all the panels."""
    options, quantities = setup.options, contents.quantities
    averaged = {term.measure for each in quantities if each.is_mean for term in each.terms}
    for population in contents.populations():
        fitted = {}
        for posteriors in fit_population(population, setup, log, ahead=options.forecast):
            variable = posteriors[0].variable
            if variable not in averaged:
                yield from account_tables(posteriors, reported, options)
            if quantities:  # ratios and pools wait until all their variables are fitted
                fitted[variable] = posteriors
                yield from (AnnualTables(covariates=each.about.covariates) for each in posteriors)
            else:
                for posterior in posteriors:
                    yield from smoothed_tables(posterior, reported, options)
        derived = Derived(fitted, population)
        for posterior in derived.posteriors(quantities):
            yield from smoothed_tables(posterior, reported, options)
        for pool in derived.pools(quantities):
            yield from sink_tables(pool, reported, options)


def _filtered(
    contents: Contents, reported: Reported, setup: Setup, log: Log
) -> Iterator[AnnualTables]:
    """The `filtered` estimates before the last year: each from a fit to the panels up to it."""
    first, last = reported.span
    for year in range(first, last):
        log.step("Filtering", year - first, last - first)
        for population in contents.populations():
            fits = fit_population(population, setup, Log(), until=year)
            posteriors: Iterable[Posterior] = chain.from_iterable(fits)
            if contents.quantities:
                derived = Derived({each[0].variable: each for each in fits}, population)
                posteriors = derived.posteriors(contents.quantities)
            for posterior in posteriors:
                yield from filtered_tables(posterior, year, reported, setup.options)


def _cells(tally: Tally, quantities: Sequence[Quantity], options: EstimateOptions) -> pl.DataFrame:
    """The table `cells`: the latest official figures, with the margins of a crossed `by`."""
    samples = reported_samples(tally.sample, tally.standing, quantities)
    if tally.margins.groups and not any(each.is_mixed or each.is_share for each in quantities):
        samples += reported_samples(tally.margins, None, quantities)
    return cell_rows(samples, len(options.groupings))
