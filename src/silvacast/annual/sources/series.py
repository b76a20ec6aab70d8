"""Recognises a source, and turns it into series of design-based estimates."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.annual.options import DESIGN_BASED, EstimateOptions
from silvacast.annual.sources.columns import ROLES
from silvacast.annual.sources.fiadb import fiadb_sample
from silvacast.annual.sources.host_range import rows_within
from silvacast.annual.sources.plot_table import is_published, plot_samples
from silvacast.annual.sources.published_estimates import moving_average, published_estimates
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.estimators import WINDOW
from silvacast.annual.survey.panels import Panels, from_estimates, from_sample
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.errors import InputError, check_choice
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.fia.inventory import Inventory, read_inventory
from silvacast.fia.measures import MEASURES
from silvacast.fia.records import Query
from silvacast.fia.store import find_stores
from silvacast.tables.file_kinds import is_fiadb
from silvacast.tables.read import read_table
from silvacast.tables.reading import Source
from silvacast.tables.sheet import Sheet
from silvacast.tables.where import expression, holds
from silvacast.tables.wide import lengthened


@dataclass(frozen=True)
class Series:
    """Some groups' estimates. `sample` is None where the source had no plots.

    Where the groups are parts of one population, the run `has_total`: a last group, TOTAL, to which
    the others add up in the `additive` variables.
    """

    estimates: Mapping[str, Estimates]
    panels: Panels
    sample: Sample | None
    units: Mapping[str, str]
    has_total: bool = False
    additive: tuple[str, ...] = ()


def read_series(
    sources: Sequence[Source], setup: Setup, log: Log, with_total: bool = False
) -> Iterator[Series]:
    """Several sources must be FIADB, and are pooled. FIADB's groups can come `with_total`."""
    log.step("Reading")
    paths = [Path(source) for source in sources if isinstance(source, str | PathLike)]
    if len(paths) == len(sources) and all(map(is_fiadb, paths)):
        return _fiadb(paths, setup, with_total, log)
    if len(sources) > 1:
        raise InputError("Only FIADB sources can be pooled. Put plot tables into one file.", "pool")
    sheet = read_table(sources[0], ROLES, setup.options, log)
    if not sheet.find("year", ranked=True):
        sheet = lengthened(sheet, "value")
    _refuse(setup.options, ("species", "min_dbh", "status"), "needs FIADB's tree records. Drop it")
    sheet = _filtered(sheet, setup.options.where) if setup.options.where else sheet
    return _published(sheet, setup) if is_published(sheet) else _plots(sheet, setup)


def _refuse(options: EstimateOptions, names: Sequence[str], why: str) -> None:
    for name in names:
        options.refuse_if(options.is_given(name), name, why)


def _fiadb(paths: Sequence[Path], setup: Setup, with_total: bool, log: Log) -> Iterator[Series]:
    if setup.host_range is None:
        _refuse(setup.options, ["area"], "is for plot tables: FIADB knows its own acres. Drop it")
    model, measures = setup.model, list(setup.options.measures or ["trees"])
    for measure in measures:
        check_choice("measure", measure, (*MEASURES, "area"))
    if model.classes and (len(measures) > 1 or measures == ["area"]):
        raise InputError(f"Model '{model.name}' takes one --measure of trees. Give one.", "measure")
    trees = {name: each.where for name, each in model.classes.items() if not each.area}
    for name in (name for name, condition in trees.items() if not condition):
        raise InputError(
            f"{model.file}, key classes.{name}.where: it is missing, so nothing in FIADB "
            'measures the class. Add a condition, such as where = "live".',
            "model",
        )
    query = Query(
        (*measures, *["area"] * len(model.areas)),
        tuple(map(str, several(setup.options.species))),
        model.min_dbh if setup.options.min_dbh is None else setup.options.min_dbh,
        setup.options.status or "live",
        setup.options.where,
        setup.options.by,
        trees,
        model.file,
        with_total and bool(setup.options.by),
    )
    inventories = []
    for path in paths:
        with tempfile.TemporaryDirectory(prefix="silvacast-") as scratch:
            inventories += [
                read_inventory(store, query) for store in find_stores(path, Path(scratch), log)
            ]
            log.inputs[:] = [file for file in log.inputs if not file.is_relative_to(scratch)]
    sample = fiadb_sample(inventories, measures, setup, log)
    if query.tree_measures:
        kind = "live and dead" if model.classes else query.status.replace("dead", "standing dead")
        log.note(f"Counted: {kind} trees on forest land, from {query.smallest_dbh:g} in. DBH.")
    units = {}
    for name in sample.variables:
        measure = "area" if name in model.areas else measures[0] if model.classes else name
        unit = (
            "acres"
            if measure == "area"
            else MEASURES[measure].unit + " an acre" * setup.options.per_acre
        )
        units[name] = f"{query.status} {unit}" if name == "trees" else unit
    additive = _additive(sample, inventories[0], setup) if query.with_total else ()
    return (
        replace(_series(part, units), has_total=query.with_total, additive=additive)
        for part in sample.in_parts()
    )


def _additive(sample: Sample, inventory: Inventory, setup: Setup) -> tuple[str, ...]:
    """Groups of trees add up an acre, but not in area. For groups of land it is the other way."""
    model = setup.model
    names = tuple(model.variables()) if model.classes else sample.variables
    areas = model.areas if model.classes else ["area"]
    if inventory.groups_share_land:
        return tuple(name for name in names if name not in areas)
    return tuple(name for name in names if name in areas or not setup.options.per_acre)


def _series(sample: Sample, units: Mapping[str, str]) -> Series:
    estimates = {name: sample.estimate(name) for name in sample.designs}
    return Series(estimates, from_sample(sample, estimates["panel"]), sample, units)


def _plots(sheet: Sheet, setup: Setup) -> Iterator[Series]:
    if setup.host_range is not None:
        sheet = rows_within(sheet, setup.host_range)
    if setup.options.by and setup.options.area:
        sheet.log.note("--area is taken as the area of each group.")
    if setup.options.where and setup.options.area:
        sheet.log.note("--area is taken as the area of the plots that --where keeps.")
    samples = plot_samples(
        sheet,
        setup.model,
        setup.options.by,
        setup.options.measures,
        setup.options.area or 1,
        setup.options.estimators,
        setup.options.window or WINDOW,
    )
    return (_series(sample, {}) for sample in samples)


def _published(sheet: Sheet, setup: Setup) -> Iterator[Series]:
    _refuse(
        setup.options,
        ("area", "per_acre", "measure", "host_range"),
        "needs plots, and these are estimates. Drop it",
    )
    sheet.log.note("Published estimates are taken to come from independent panels.")
    wanted = [name for name in DESIGN_BASED if name in ("panel", *setup.options.estimators)]
    for group, variables, panels in published_estimates(sheet, setup.model, setup.options.by):
        estimates = {
            name: moving_average(panels, name, setup.options.window or WINDOW) for name in wanted
        }
        yield Series(estimates, from_estimates([group], variables, panels), None, {})


def _filtered(sheet: Sheet, where: str) -> Sheet:
    condition = expression(where, sheet.headers, "--where")
    columns = {}
    for header in condition.meta.root_names():
        columns[header] = sheet.texts(header) if sheet.holds_text(header) else sheet.numbers(header)
    kept = holds(pl.DataFrame({**columns, "\x01": sheet.rows}), condition, "--where").fill_null(
        False
    )
    if not kept.any():
        raise InputError(f"--where matches no row of {sheet.name}. Loosen it.", "where")
    return sheet.only(kept)
