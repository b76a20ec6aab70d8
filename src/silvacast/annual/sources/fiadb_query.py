"""Puts a run's options to FIADB as a query, and says what the answer counts."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from silvacast.annual.sources.fiadb import fiadb_sample
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.sample import Sample
from silvacast.core.errors import InputError, check_choice, listing
from silvacast.core.options import several, split_commas
from silvacast.core.record import Log
from silvacast.core.typed_text import typed_name
from silvacast.fia.inventory import Inventory, read_inventory
from silvacast.fia.measures import MEASURES
from silvacast.fia.records import Query
from silvacast.fia.store import find_stores

LAND_NAMES = {
    "forest": "forest land",
    "timberland": "timberland",
    "all": "all sampled land and water",
}


def read_fiadb(
    paths: Sequence[Path], setup: Setup, with_total: bool, log: Log
) -> tuple[Sample, dict[str, str], tuple[str, ...]]:
    """Also returns each variable's unit, and the variables in which groups add up."""
    known = (*MEASURES, "area")
    typed = split_commas(setup.options.measures or "trees")
    measures = list(dict.fromkeys(typed_name(text, known) for text in typed))
    for measure in measures:
        check_choice("measure", measure, known)
    query = _query(measures, setup, with_total)
    inventories = []
    for path in paths:
        with tempfile.TemporaryDirectory(prefix="silvacast-") as scratch:
            inventories += [
                read_inventory(store, query) for store in find_stores(path, Path(scratch), log)
            ]
            log.inputs[:] = [file for file in log.inputs if not file.is_relative_to(scratch)]
    used = {evalid for each in inventories for evalid in each.members["evalid"].unique()}
    if unused := sorted(set(query.evalids) - used):
        log.warn(
            f"--evalid {listing(unused)} has no effect: no such evaluation serves this measure."
        )
    sample = fiadb_sample(inventories, measures, setup, log)
    query = _as_counted([each.query for each in inventories])
    _note_what_is_counted(query, log)
    if measures == ["area"]:
        setup.options.warn_if_given(log, "on area", "per_acre")
    additive = _additive(sample, inventories[0], setup) if query.with_total else ()
    return sample, _units(sample, query, setup), additive


def _query(measures: Sequence[str], setup: Setup, with_total: bool) -> Query:
    model, options = setup.model, setup.options
    if model.classes and (len(measures) > 1 or measures[0] == "area"):
        raise InputError(f"Model '{model.name}' takes one --measure of trees. Give one.", "measure")
    trees = {name: each.where for name, each in model.classes.items() if not each.area}
    for name in (name for name, condition in trees.items() if not condition):
        raise InputError(
            f"{model.file}, key classes.{name}.where: it is missing, so nothing in FIADB "
            'measures the class. Add a condition, such as where = "live".',
            "model",
        )
    return Query(
        measures=(*measures, *["area"] * len(model.areas)),
        species=tuple(map(str, several(options.species))),
        min_dbh=model.min_dbh if options.min_dbh is None else options.min_dbh,
        status=options.status,
        land=options.land,
        evalids=options.evalids,
        where=options.condition,
        by=options.by,
        classes=trees,
        model_file=model.file,
        with_total=with_total and bool(options.by),
    )


def _as_counted(queries: Sequence[Query]) -> Query:
    """A filter may match dead trees, or land without forest, in only some states."""
    first = queries[0]
    return replace(
        first,
        status=first.status if all(each.status == first.status for each in queries) else "all",
        land=first.land if all(each.land == first.land for each in queries) else "all",
    )


def _note_what_is_counted(query: Query, log: Log) -> None:
    land = LAND_NAMES[str(query.land)]
    if not query.tree_measures:
        log.note(f"Counted: {land}.")
        return
    names = {"live": "live and dead" if query.classes else "live", "dead": "standing dead"}
    kinds = (
        f"{name} trees on {land}, from {query.smallest_dbh(status):g} in. DBH"
        for status, name in names.items()
        if query.status in (status, "all")
    )
    log.note(f"Counted: {'; and '.join(kinds)}.")


def _units(sample: Sample, query: Query, setup: Setup) -> dict[str, str]:
    model, units = setup.model, {}
    for name in sample.variables:
        measure = "area" if name in model.areas else query.measures[0] if model.classes else name
        if measure == "area":
            units[name] = "acres"
        else:
            kind = "standing" if query.status == "all" else query.status
            unit = MEASURES[measure].unit + " an acre" * setup.options.per_acre
            units[name] = f"{kind} {unit}" if name == "trees" else unit
    return units


def _additive(sample: Sample, inventory: Inventory, setup: Setup) -> tuple[str, ...]:
    """Groups of trees add up an acre, but not in area. For groups of land it is the other way."""
    model = setup.model
    names = tuple(model.variables()) if model.classes else sample.variables
    areas = model.areas if model.classes else ["area"]
    if inventory.groups_share_land:
        return tuple(name for name in names if name not in areas)
    return tuple(name for name in names if name in areas or not setup.options.per_acre)
