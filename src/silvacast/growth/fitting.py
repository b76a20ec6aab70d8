"""Fits a source, or opens it if it is a fit already."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from silvacast.core.errors import InputError, check_range, listing, suggest
from silvacast.core.limits import check_limit
from silvacast.core.options import several, split_commas
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions, ProjectOptions, TreesOptions, YearlyOptions
from silvacast.growth.projection.stand_totals import projected_years
from silvacast.growth.result import GrowthResult
from silvacast.growth.sampling.default.chain import fit_default
from silvacast.growth.sampling.published.chain import fit_published
from silvacast.growth.sampling.summaries import warn_of_fit
from silvacast.growth.saved_fit import Fit, read_fit, save_fit
from silvacast.growth.sources.visits import Visits, read_visits
from silvacast.numerics.compiled import announcing
from silvacast.tables.file_kinds import is_saved_fit
from silvacast.tables.folders import check_folder
from silvacast.tables.reading import Source


def obtain_fit(source: Source | GrowthResult, options: FitOptions, log: Log) -> Fit:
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
    check_names(groups.values(), options.names if isinstance(options, TreesOptions) else [])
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
    """The fit's own remarks still hold."""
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
    log.ready(tree=(name for each in fit.groups.values() for name in each.visits.trees))
    return fit


def check_names(groups: Iterable[Visits], names: Sequence[str]) -> None:
    known = [name for visits in groups for name in visits.trees]
    for name in sorted(set(names) - set(known)):
        parts = [each for each in known if name in each.split("/")]
        cure = f"Give its whole name: {listing(parts)}." if parts else suggest(name, known)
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
