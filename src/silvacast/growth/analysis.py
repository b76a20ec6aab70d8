"""The work of fit, trees and project: from a source, through each group's fit, to a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from silvacast.core.arrays import IntArray
from silvacast.core.errors import InputError, check_range, listing, suggest
from silvacast.core.limits import check_limit
from silvacast.core.options import several, split_commas
from silvacast.core.record import Log
from silvacast.core.results import by_name, map_tables, stack_tables
from silvacast.growth.options import FitOptions, ProjectOptions, TreesOptions, YearlyOptions
from silvacast.growth.projection.biomass import TreeSizes, check_equations, tree_biomass
from silvacast.growth.projection.diameter_paths import DiameterTable, Paths
from silvacast.growth.projection.stand_totals import (
    YieldMeasures,
    projected_years,
    projection_tables,
)
from silvacast.growth.result import GrowthResult, GrowthTables
from silvacast.growth.sampling.default.chain import fit_default
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sampling.published.chain import fit_published
from silvacast.growth.sampling.summaries import fit_tables, measurements, warn_of_fit
from silvacast.growth.saved_fit import Fit, read_fit, save_fit
from silvacast.growth.sources.species_equations import read_equations
from silvacast.growth.sources.visits import Plots, Visits, read_visits
from silvacast.numerics.compiled import announcing
from silvacast.tables.groups import labelled, making_room, name_groups
from silvacast.tables.reading.file_kinds import is_saved_fit
from silvacast.tables.reading.options import Source
from silvacast.tables.writing.folders import check_folder
from silvacast.trees.biomass import power_law


def fit(source: Source | GrowthResult, options: FitOptions, log: Log) -> GrowthResult:
    fitted = _obtain_fit(source, options, log)
    return _result("fit", source, fitted, lambda *_: GrowthTables(), options, log)


def trees(source: Source | GrowthResult, options: TreesOptions, log: Log) -> GrowthResult:
    fitted, asked = _obtain_fit(source, options, log), options.names
    _check_names((posterior.visits for posterior in fitted.groups.values()), asked)

    def tables(group: str) -> GrowthTables:
        posterior = fitted.groups[group]
        diameters = DiameterTable(posterior, fitted.millimetres, options, log)
        chosen = _named_trees(posterior, asked) if asked else np.arange(len(posterior.visits.trees))
        if not len(chosen):
            return GrowthTables()
        return GrowthTables(trees=diameters.of(chosen, options.to_year, options.as_measured))

    return _result("trees", source, fitted, tables, options, log)


def project(source: Source | GrowthResult, options: ProjectOptions, log: Log) -> GrowthResult:
    listed = read_equations(options, log)
    check_equations(options, listed, log)
    volume = power_law(options.volume, "volume") if options.volume else None
    fitted = _obtain_fit(source, options, log)
    options.refuse_turnover_of(fitted.run.method)
    if options.recruitment is None:
        log.note("The projection is of today's trees alone: none is recruited (`recruitment`).")
    log.note("The biomass equation is taken to be right on average.")
    harvest_mm = options.harvest_dbh and options.harvest_dbh * fitted.millimetres

    def tables(group: str) -> GrowthTables:
        whose = f" of {fitted.by} {group}" if fitted.by else ""
        hectares = _hectares(fitted.plots.get(group), options.plot_size, whose, log)
        posterior = fitted.groups[group]
        paths = Paths(posterior, projected_years(posterior.visits, options.to_year), options.seed)
        biomass = tree_biomass(TreeSizes.of_fit(posterior, len(paths.years)), options, listed, log)
        measures = YieldMeasures(biomass, options.biomass_error, volume, harvest_mm, hectares)
        return projection_tables(paths, measures, options, whose, log)

    return _result("project", source, fitted, tables, options, log)


def _named_trees(fit: Posterior, names: Sequence[str]) -> IntArray:
    return np.flatnonzero(np.isin(fit.visits.trees, names))


def _drawn_trees(diameters: DiameterTable, options: FitOptions) -> IntArray:
    """The trees to chart: those asked for, or else a random few and all with a suspect value."""
    fit = diameters.fit
    if isinstance(options, TreesOptions) and options.names:
        return _named_trees(fit, options.names)
    return np.union1d(diameters.sample(), fit.visits.tree_of[fit.suspect])


def _hectares(plots: Plots | None, given: float | None, whose: str, log: Log) -> float | None:
    """The area that the trees stand on: by the option, or else by the file."""
    if plots is None or given is None:
        return given or (plots.hectares if plots else None)
    if plots.hectares and not math.isclose(plots.hectares, given, rel_tol=0.005):
        log.warn(
            f"`plot_size` {given:g} is used as the whole area{whose}, but the file's plots add up "
            f"to {plots.hectares:g} hectares. Drop the option to use that."
        )
    elif not plots.hectares and plots.number > 1:
        log.warn(
            f"`plot_size` {given:g} is taken as the area of all {plots.number} plots{whose} "
            f"together. If it is each one's, give {given * plots.number:g}, or add a plot_size "
            "column."
        )
    return given


def _result(
    verb: str,
    source: Source | GrowthResult,
    fit: Fit,
    tables: Callable[[str], GrowthTables],
    options: FitOptions,
    log: Log,
) -> GrowthResult:
    """The fit's tables, which every verb gives, with those that `tables` makes for each group."""
    by, parts = fit.by, [GrowthTables(excluded=fit.excluded)]
    to_year = options.to_year if isinstance(options, YearlyOptions) else None
    with announcing(log):
        for name, posterior in fit.groups.items():
            diameters = DiameterTable(posterior, fit.millimetres, options, log)
            group_tables = [
                GrowthTables(trajectories=diameters.of(diameters.sample(), to_year)),
                fit_tables(posterior, fit.millimetres, options.level),
                tables(name),
            ]
            if len(drawn := _drawn_trees(diameters, options)):
                measured = measurements(posterior, drawn, fit.millimetres)
                group_tables.append(
                    GrowthTables(measurements=measured, curves=diameters.of(drawn, to_year))
                )
            parts.append(labelled(stack_tables(group_tables), "group", name))
    stacked = stack_tables(parts)
    if by == "species":
        stacked = map_tables(stacked, lambda frame: frame.drop("species", strict=False))
    stacked = map_tables(stacked, lambda frame: name_groups(making_room(frame, by), by))
    if stacked.effects.height:
        log.note("The covariates' effects, in percent of growth, are in the table 'effects'.")
    log.note(f"Growth rates are in {fit.units} of diameter a year.")
    named = "an earlier fit" if isinstance(source, GrowthResult) else source
    given = {"source": named, **options.values(), "units": fit.units}
    options.warn_of_unused(log)
    run = log.close(f"growth {verb}", fit.run.method, given)
    return GrowthResult(
        run, **by_name(stacked), keys=(by,) if by else (), units=fit.units, _fit=fit
    )


def _obtain_fit(source: Source | GrowthResult, options: FitOptions, log: Log) -> Fit:
    """Fits a source, or opens it if it is a fit already. Saves the fit if that is asked."""
    if options.save:
        path = Path(options.save)
        check_folder(path.parent, [path.name], {path.name} if is_saved_fit(path) else set(), "save")
    if isinstance(source, GrowthResult):
        fit = _reopened(source._fit, options, log)
    elif isinstance(source, str | PathLike) and is_saved_fit(Path(source)):
        fit = _reopened(read_fit(Path(source)), options, log)
    else:
        fit = _fitted(source, options, log)
    if options.save:
        save_fit(fit, Path(options.save))
    for posterior in fit.groups.values():
        _check_year(posterior.visits, options, log)
    return fit


def _fitted(source: Source, options: FitOptions, log: Log) -> Fit:
    published = options.method == "published"
    groups, excluded, units, plots = read_visits(source, options, log)
    for visits in groups.values():  # before the long wait
        _check_year(visits, options, log)
    _check_names(groups.values(), options.names if isinstance(options, TreesOptions) else [])
    log.ready(tree=(name for visits in groups.values() for name in visits.trees))
    posteriors = {}
    with announcing(log):
        for name, visits in groups.items():
            if published:
                posterior = fit_published(visits, options.measurement_error, options.seed, log)
            else:
                posterior = fit_default(visits, options.measurement_error, options.seed, log)
            warn_of_fit(posterior, f" of {options.by} {name}" if options.by else "", log)
            posteriors[name] = posterior
    given = {"source": source, **options.values(FitOptions)}
    run = log.close("growth fit", options.method or "default", given)
    return Fit(posteriors, excluded, units, options.by, run, plots)


def _reopened(fit: Fit, options: FitOptions, log: Log) -> Fit:
    """An earlier fit, if the options agree with it. Its notes and warnings are logged again."""
    run = fit.run
    for name, asked, made in (
        ("units", options.units, fit.units),
        ("plot_table", options.plot_table is not None or None, bool(run.options.get("plot_table"))),
        ("by", options.by, fit.by),
        ("where", several(options.where) or None, several(run.options.get("where"))),
        ("method", options.method, run.method),
        ("measurement_error", options.measurement_error, run.options.get("measurement_error")),
        (
            "covariate",
            split_commas(options.covariate) or None,
            split_commas(run.options.get("covariate")),
        ),
    ):
        if asked not in (None, made):
            raise InputError(
                f"The fit was made {'with another' if made else 'without'} `{name}`. Drop the "
                "option, or give it with the original data in place of the fit.",
                name,
            )
    log.inputs += run.inputs
    log.notes += run.notes
    log.warnings += run.warnings
    log.left_out += run.left_out
    log.reading |= {(file, kind, name): text for file, kind, name, text in run.reading}
    log.simulated = run.simulated
    log.ready(tree=(name for posterior in fit.groups.values() for name in posterior.visits.trees))
    return fit


def _check_names(groups: Iterable[Visits], names: Sequence[str]) -> None:
    known = [name for visits in groups for name in visits.trees]
    for name in sorted(set(names) - set(known)):
        matches = [whole_name for whole_name in known if name in whole_name.split("/")]
        cure = f"Give its whole name: {listing(matches)}." if matches else suggest(name, known)
        raise InputError(f"`tree` '{name}' is not among the trees that were fitted. {cure}", "tree")


def _check_year(visits: Visits, options: FitOptions, log: Log) -> None:
    first, last = visits.time.min(), visits.time.max()
    to_year = options.to_year if isinstance(options, YearlyOptions) else None
    if isinstance(options, ProjectOptions):
        projected_years(visits, to_year)
    check_range("to_year", to_year, int(first), int(last) + 200)
    tree_years = len(visits.trees) * ((to_year or last) - first)
    check_limit("tree-years", tree_years, "The trees", "Give an earlier `to_year`.")
    if to_year is not None and to_year - last > 2 * (last - first):
        log.warn(
            f"{to_year} lies more than twice as far ahead as the record is long. The forest may "
            "change in ways that it does not show."
        )
