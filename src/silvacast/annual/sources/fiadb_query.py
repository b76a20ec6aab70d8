"""Puts a run's options to FIADB as a query, and says what the answer counts."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.sources.fiadb import fiadb_sample, plot_flows
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.tally import Tally
from silvacast.annual.survey.sample import Sample
from silvacast.annual.yearly_models.model_file import load_model
from silvacast.core.errors import InputError, listing, year_listing
from silvacast.core.options import several, split_commas
from silvacast.core.record import Log
from silvacast.core.typed_text import typed_name
from silvacast.fia.components import read_components, read_flows
from silvacast.fia.flows import FlowRecords
from silvacast.fia.inventory import Inventory, read_inventory
from silvacast.fia.keys import CUT_SHORT
from silvacast.fia.measures import COMPONENTS, MEASURES, measure_named
from silvacast.fia.names import Names, column_names
from silvacast.fia.records import IN_POLYGON, Query
from silvacast.fia.store import Store, find_stores
from silvacast.fia.tree_changes import COMPONENT, MIDPOINT

SAME_LAND = 0.05  # by how much the acres of two evaluations may differ
LAND_NAMES = {
    "forest": "forest land",
    "timberland": "timberland",
    "all": "all sampled land and water",
}


@dataclass
class Answers:
    """Each store's. One that cannot give its `stocks` or its `flows` adds none."""

    asked: list[Inventory] = field(default_factory=list)
    stocks: list[Inventory] = field(default_factory=list)
    flows: list[FlowRecords] = field(default_factory=list)
    names: dict[str, Names] = field(default_factory=dict)


def read_fiadb(paths: Sequence[Path], setup: Setup, with_total: bool, log: Log) -> Tally:
    measures = _measures(setup.options)
    query = _query(measures, setup, with_total)
    answers = _read(paths, query, with_total and _needs_flows(query, setup), log)
    inventories = answers.asked
    used = {evalid for each in inventories for evalid in each.members["evalid"].unique()}
    if unused := sorted(set(query.evalids) - used):
        log.warn(
            f"`evalid` {listing(unused)} has no effect: no such evaluation serves this measure."
        )
    changes = [f"{measure} {name}" for measure in measures for name in query.components]
    sample, margins, visits = fiadb_sample(inventories, changes or measures, setup, log)
    if setup.polygons:
        setup.polygons.warn_of_plots(visits.filter("held")[IN_POLYGON], public=True, log=log)
    query = _as_counted([each.query for each in inventories])
    log.note(f"Counted: {definition(query)}.")
    if measures == ["area"]:
        setup.options.warn_if_given(log, "on area", "per_acre")
    additive = _additive(sample, inventories[0], setup) if query.with_total else ()
    units = _units(sample, query, setup)
    fiadb = Tally(sample, visits, margins, definition(query), units, additive, answers.names)
    if len(answers.flows) < len(inventories):
        if answers.flows:
            log.note("Not every state has FIA's change tables, so the region's are not used.")
        return fiadb
    return replace(fiadb, stock=_with_flows(fiadb, answers, measures, setup, log))


def _needs_flows(query: Query, setup: Setup) -> bool:
    """A model file of the user's has rates of its own."""
    options = setup.options
    of_trees = query.tree_table == "TREE" and bool(query.tree_measures)
    usual = setup.model == load_model("trend", Log())
    return options.modelled and usual and of_trees and not query.counts_dead and query.land != "all"


def _read(paths: Sequence[Path], query: Query, with_flows: bool, log: Log) -> Answers:
    answers = Answers()
    for path in paths:
        with tempfile.TemporaryDirectory(prefix="silvacast-") as scratch:
            for store in find_stores(path, Path(scratch), log):
                read = _read_components if query.components else _read_stock
                read(store.remembering() if with_flows else store, query, with_flows, answers)
                inventory = answers.asked[-1]
                _record(store, inventory)
                states = inventory.members["state"].unique().to_list()
                for typed, column in zip(query.by, inventory.columns.by, strict=True):
                    if own := column_names(store, column, states):
                        earlier = answers.names.get(typed, own).of_code
                        answers.names[typed] = replace(own, of_code={**earlier, **own.of_code})
            log.inputs[:] = [file for file in log.inputs if not file.is_relative_to(scratch)]
    return answers


def _record(store: Store, inventory: Inventory) -> None:
    """For "How your file was read"."""
    members, name = inventory.members, Path(store.name).name or store.name
    found = {
        "state": listing(members["state"].unique().sort()),
        "plot visits": f"{members['visit'].n_unique():,}",
        "panels": year_listing(set(members.filter("panel")["year"])),
        "evaluations": listing(members["evalid"].unique().sort(), 6),
        "counted": definition(inventory.query),
    }
    name += f" (state {found.pop('state')})"
    for kind, text in found.items():
        store.log.read(name, "found", kind, text)


def _read_stock(store: Store, query: Query, with_flows: bool, answers: Answers) -> None:
    flows, aside, why = None, Log(), ""
    if with_flows and {COMPONENT, MIDPOINT} <= set(store.files):
        try:
            flows = read_flows(replace(store, log=aside), query)
        except InputError as error:
            why = error.message.template
    elif with_flows:
        why = f"{store.name} lacks {COMPONENT} or {MIDPOINT}, which 'silvacast download' fetches."
    answers.asked.append(inventory := read_inventory(store, query))
    answers.stocks.append(inventory)
    if why:
        store.log.note(
            f"There are no accounts, and no use of the years of death and cutting: {why}"
        )
    elif flows and inventory.query.status == "live" and inventory.query.land != "all":
        answers.flows.append(flows)
        store.log.inputs += aside.inputs
        store.log.warnings += [
            text for text in aside.warnings if store.place(COMPONENT) in text or CUT_SHORT in text
        ]


def _read_components(store: Store, query: Query, with_flows: bool, answers: Answers) -> None:
    inventory, flows = read_components(store, query, with_flows)
    answers.asked.append(inventory)
    if flows is None:
        return
    answers.flows.append(flows)
    # An evaluation's last two digits give its type, and the rest its state and year.
    evalids = tuple(evalid // 100 * 100 + kind for evalid in query.evalids for kind in range(100))
    smallest = query.smallest_dbh("live")
    stock = replace(inventory.query, components=(), min_dbh=smallest, evalids=evalids)
    try:
        answers.stocks.append(read_inventory(replace(store, log=(aside := Log())), stock))
    except InputError as error:
        store.log.note(
            f"There are no accounts, as the stock cannot be estimated: {error.message.template}"
        )
    else:
        store.log.inputs += aside.inputs
        store.log.warnings += [text for text in aside.warnings if store.place("TREE") in text]


def _with_flows(
    asked: Tally, answers: Answers, measures: Sequence[str], setup: Setup, log: Log
) -> Tally:
    """The stock of every group that has any, or any flow."""
    records = FlowRecords(
        pl.concat(each.intervals for each in answers.flows),
        pl.concat(each.amounts for each in answers.flows),
    )

    def sampled(inventories: Sequence[Inventory]) -> Tally:
        sample, _, visits = fiadb_sample(inventories, measures, setup, Log(), records.amounts)
        additive = (
            _additive(sample, inventories[0], setup) if inventories[0].query.with_total else ()
        )
        return replace(asked, sample=sample, visits=visits, additive=additive)

    stock = None
    if len(answers.stocks) == len(answers.asked):
        stock = sampled(answers.stocks)
        if abs(_acres(stock.sample) / _acres(asked.sample) - 1) > SAME_LAND:
            log.note("There are no accounts, as FIA's evaluations of the stock cover other land.")
            stock = None
    stock = stock or sampled(answers.asked)
    return replace(stock, flows=plot_flows(records, stock.sample, stock.visits, setup))


def _acres(sample: Sample) -> float:
    return float(max(sample.designs["panel"].items())[1].expansion.sum())


def _measures(options: EstimateOptions) -> list[str]:
    """By their names; or in capitals, as columns of TREE."""
    known = (*MEASURES, "area")
    named = (typed_name(text, known) for text in split_commas(options.measures or "trees"))
    measures = list(dict.fromkeys(name if name in known else name.upper() for name in named))
    if options.components and (stocks := {"area", "seedlings"}.intersection(measures)):
        raise InputError(f"`component` needs a measure of trees, not {listing(stocks)}.", "measure")
    if "seedlings" in measures:
        options.refuse_if(
            set(measures) - {"seedlings", "area"}, "measure", "seedlings needs a run of its own"
        )
        for name in ("min_dbh", "status", "growing_stock", "model"):
            options.refuse_if(options.is_given(name), name, "does not apply to seedlings. Drop it")
    return measures


def _query(measures: Sequence[str], setup: Setup, with_total: bool) -> Query:
    model, options = setup.model, setup.options
    if model.classes and (len(measures) > 1 or measures[0] == "area"):
        raise InputError(f"Model '{model.name}' takes one `measure` of trees. Give one.", "measure")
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
        by=options.groupings,
        growing_stock=options.growing_stock,
        per_acre=options.per_acre or options.area is not None,
        components=options.components,
        classes=trees,
        model_file=model.file,
        with_total=with_total and bool(options.groupings),
        polygons=setup.polygons,
        covariates=setup.covariates.names if setup.covariates else (),
    )


def _as_counted(queries: Sequence[Query]) -> Query:
    """A filter may match dead trees, or land without forest, in only some states."""
    first = queries[0]
    return replace(
        first,
        status=first.status if all(each.status == first.status for each in queries) else "all",
        land=first.land if all(each.land == first.land for each in queries) else "all",
    )


def definition(query: Query) -> str:
    """What is counted, in words."""
    land = LAND_NAMES[str(query.land)]
    if not query.tree_measures:
        return land
    if query.tree_table == "SEEDLING":
        return f"live seedlings on {land}"
    live = "live and dead" if query.classes else "growing-stock" if query.growing_stock else "live"
    trees = "; and ".join(
        f"{name} trees on {land}, from {query.smallest_dbh(status):g} in. DBH"
        for status, name in {"live": live, "dead": "standing dead"}.items()
        if query.status in (status, "all")
    )
    if not query.components:
        return trees
    return f"yearly change between two visits of {trees}" + (
        ", over the acres that were such land at both visits. As in EVALIDator, the trees of land "
        "that became or ceased to be so count too" * query.per_acre
    )


def _units(sample: Sample, query: Query, setup: Setup) -> dict[str, str]:
    model, units = setup.model, {}
    if query.components:
        per = " an acre" * query.per_acre + " a year"
        return {
            f"{measure} {component}": measure_named(measure).unit + per
            for measure in query.measures
            for component in COMPONENTS
        }
    for name in sample.variables:
        measure = "area" if name in model.areas else query.measures[0] if model.classes else name
        if measure == "area":
            units[name] = "acres"
        else:
            kind = "standing" if query.status == "all" else query.status
            unit = measure_named(measure).unit + " an acre" * setup.options.per_acre
            units[name] = f"{kind} {unit}" if name == "trees" else unit
    return units


def _additive(sample: Sample, inventory: Inventory, setup: Setup) -> tuple[str, ...]:
    """Groups of trees add up an acre, but not in area. For groups of land it is the other way."""
    model = setup.model
    names = tuple(model.variables()) if model.classes else sample.variables
    areas = model.areas if model.classes else ["area"]
    columns = inventory.columns
    return tuple(
        name
        for name in names
        if not (
            columns.about_trees(columns.by)
            if name in areas
            else columns.divides_land and setup.options.per_acre
        )
    )
