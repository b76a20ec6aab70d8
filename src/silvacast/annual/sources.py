"""Recognises a source, and turns it into series of design-based estimates."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.annual import from_table
from silvacast.annual.from_estimates import moving_average, published_estimates
from silvacast.annual.from_fiadb import fiadb_sample
from silvacast.annual.host_range import rows_within
from silvacast.annual.options import Options
from silvacast.annual.survey.estimators import DESIGN_BASED, WINDOW
from silvacast.annual.survey.panels import Panels, from_estimates, from_sample
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.errors import InputError, check_choice, flag
from silvacast.fia.inventory import Inventory, read_inventory
from silvacast.fia.records import Query
from silvacast.fia.store import find_stores, is_fiadb
from silvacast.fia.trees import MEASURES
from silvacast.record import Log
from silvacast.tables.options import Source
from silvacast.tables.read import read_table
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
    sources: Sequence[Source], options: Options, log: Log, with_total: bool = False
) -> Iterator[Series]:
    """Several sources must be FIADB, and are pooled. FIADB's groups can come `with_total`."""
    log.step("Reading")
    paths = [Path(source) for source in sources if isinstance(source, str | PathLike)]
    if len(paths) == len(sources) and all(map(is_fiadb, paths)):
        return _fiadb(paths, options, with_total, log)
    if len(sources) > 1:
        raise InputError("Only FIADB sources can be pooled. Put plot tables into one file.", "pool")
    sheet = read_table(sources[0], from_table.ROLES, options.reading, log)
    if not sheet.find("year", ranked=True):
        sheet = lengthened(sheet, "value")
    _refuse(options, ("species", "min_dbh", "status"), "needs FIADB's tree records. Drop it.")
    sheet = _filtered(sheet, options.where) if options.where else sheet
    return _published(sheet, options) if from_table.is_published(sheet) else _plots(sheet, options)


def _refuse(options: Options, names: Sequence[str], why: str) -> None:
    for name in names:
        if not any(getattr(options, name) is unset for unset in (None, (), False)):
            option = name.replace("measures", "measure")
            raise InputError(f"{flag(option)} {why}", option)


def _fiadb(paths: Sequence[Path], options: Options, with_total: bool, log: Log) -> Iterator[Series]:
    if options.host_range is None:
        _refuse(options, ["area"], "is for plot tables: FIADB knows its own acres. Drop it.")
    model, measures = options.model, list(options.measures or ["trees"])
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
        options.species,
        model.min_dbh if options.min_dbh is None else options.min_dbh,
        options.status or "live",
        options.where,
        options.by,
        trees,
        model.file,
        with_total and bool(options.by),
    )
    inventories = []
    for path in paths:
        with tempfile.TemporaryDirectory(prefix="silvacast-") as scratch:
            inventories += [
                read_inventory(store, query) for store in find_stores(path, Path(scratch), log)
            ]
            log.inputs[:] = [file for file in log.inputs if not file.is_relative_to(scratch)]
    sample = fiadb_sample(inventories, measures, options, log)
    if query.tree_measures:
        kind = "live and dead" if model.classes else query.status.replace("dead", "standing dead")
        log.note(f"Counted: {kind} trees on forest land, from {query.smallest_dbh:g} in. DBH.")
    units = {}
    for name in sample.variables:
        measure = "area" if name in model.areas else measures[0] if model.classes else name
        unit = (
            "acres" if measure == "area" else MEASURES[measure][2] + " an acre" * options.per_acre
        )
        units[name] = f"{query.status} {unit}" if name == "trees" else unit
    additive = _additive(sample, inventories[0], options) if query.with_total else ()
    return (
        replace(_series(part, units), has_total=query.with_total, additive=additive)
        for part in sample.in_parts()
    )


def _additive(sample: Sample, inventory: Inventory, options: Options) -> tuple[str, ...]:
    """Groups of trees add up an acre, but not in area. For groups of land it is the other way."""
    model = options.model
    names = tuple(model.variables()) if model.classes else sample.variables
    areas = model.areas if model.classes else ["area"]
    if inventory.groups_share_land:
        return tuple(name for name in names if name not in areas)
    return tuple(name for name in names if name in areas or not options.per_acre)


def _series(sample: Sample, units: Mapping[str, str]) -> Series:
    estimates = {name: sample.estimate(name) for name in sample.designs}
    return Series(estimates, from_sample(sample, estimates["panel"]), sample, units)


def _plots(sheet: Sheet, options: Options) -> Iterator[Series]:
    if options.host_range is not None:
        sheet = rows_within(sheet, options.host_range)
    if options.by and options.area:
        sheet.log.note("--area is taken as the area of each group.")
    if options.where and options.area:
        sheet.log.note("--area is taken as the area of the plots that --where keeps.")
    samples = from_table.plot_samples(
        sheet,
        options.model,
        options.by,
        options.measures,
        options.area or 1,
        options.estimators,
        options.window or WINDOW,
    )
    return (_series(sample, {}) for sample in samples)


def _published(sheet: Sheet, options: Options) -> Iterator[Series]:
    _refuse(
        options,
        ("area", "per_acre", "measures", "host_range"),
        "needs plots, and these are estimates. Drop it.",
    )
    sheet.log.note("Published estimates are taken to come from independent panels.")
    wanted = [name for name in DESIGN_BASED if name in ("panel", *options.estimators)]
    for group, variables, panels in published_estimates(sheet, options.model, options.by):
        estimates = {
            name: moving_average(panels, name, options.window or WINDOW) for name in wanted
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
