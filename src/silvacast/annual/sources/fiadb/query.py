"""Reads each store's answer to a run's query, and joins the answers into one tally."""

from __future__ import annotations

import tempfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.fiadb.request import Request, definition, request_of, units_of
from silvacast.annual.sources.fiadb.sample import fiadb_sample, plot_flows
from silvacast.annual.sources.population import Tally
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.sample import Sample
from silvacast.annual.yearly_models.model_file import load_model
from silvacast.core.errors import InputError, listing, year_listing
from silvacast.core.record import Log
from silvacast.fia.codes.measures import AREA, COMPONENTS, is_averaged
from silvacast.fia.codes.names import Names, column_names, state_names
from silvacast.fia.database.keys import CUT_SHORT
from silvacast.fia.database.store import TABLES, Store, find_stores
from silvacast.fia.selection.groupings import FOREST
from silvacast.fia.selection.records import IN_POLYGON, Query
from silvacast.fia.sums.components import read_components, read_flows
from silvacast.fia.sums.flows import FlowRecords
from silvacast.fia.sums.inventory import Inventory, read_inventory
from silvacast.fia.sums.tree_changes import COMPONENT, missing_change_tables

SAME_LAND = 0.05  # by how much the acres of two evaluations may differ


@dataclass
class Answers:
    """Each store's answers. One that cannot give its `stocks` or its `flows` adds none."""

    asked: list[Inventory] = field(default_factory=list)
    stocks: list[Inventory] = field(default_factory=list)
    flows: list[FlowRecords] = field(default_factory=list)
    names: dict[str, Names] = field(default_factory=dict)


def read_fiadb(sources: Sequence[Path | Store], setup: Setup, to_smooth: bool, log: Log) -> Tally:
    """What was asked for, from which the official figures come.

    The model is fitted to the same tally, unless it needs another, which is then the `stock` of
    this one: as a rule the same trees with their flows. `standing` serves ratios to the stock.
    """
    with closing(_open_stores(sources, log)) as stores:
        first = next(stores)
        request = request_of(first, setup, with_total=to_smooth, log=log)
        answers = _read(chain([first], stores), request, to_smooth and _needs_flows(request))
    query, setup, inventories = request.query, request.setup, answers.asked
    used = {evalid for each in inventories for evalid in each.members["evalid"].unique()}
    if unused := sorted(set(query.evalids) - used):
        log.warn(
            f"`evalid` {listing(unused)} has no effect: no such evaluation serves this measure."
        )
    measures = request.measures
    changes = [f"{measure} {name}" for measure in measures for name in query.components]
    sample, margins, visits = fiadb_sample(
        inventories, changes or measures, setup, log, differenced=request.differenced
    )
    if setup.polygons:
        setup.polygons.warn_of_plots(visits.filter("held")[IN_POLYGON], public=True, log=log)
    query = _as_counted([each.query for each in inventories])
    log.note(f"Counted: {definition(query)}.")
    if measures == [AREA]:
        setup.options.warn_if_given(log, "on area", "per_acre")
    Conversion(setup.options).warn(measures, log)
    units = units_of(request, query, sample.variables)
    additive = _additive(sample, inventories[0], setup)
    tally = Tally(sample, visits, margins, definition(query), units, additive, answers.names)
    standing = None
    if request.differenced or any(each.is_mixed for each in request.quantities):
        standing = _sampled(tally, answers.stocks, request)
    stock = standing or tally
    if len(answers.flows) == len(inventories):
        stock = _with_flows(tally, answers, request, log)
    elif answers.flows:
        log.note("Not every state has FIA's change tables, so the region's are not used.")
    if request.densities:
        ratios = np.where(np.isin(measures, request.densities), 1, stock.sample.ratios)
        additive = tuple(name for name in stock.additive if name not in request.densities)
        dense = replace(stock.sample, ratios=ratios)
        stock = replace(stock, sample=dense, additive=additive, densities=True)
    return replace(
        tally,
        stock=None if stock is tally else stock,
        standing=standing.sample if standing else None,
        quantities=() if setup.model.classes else request.quantities,
    )


def _open_stores(sources: Sequence[Path | Store], log: Log) -> Generator[Store]:
    """The sources' stores, one at a time. An unpacked zip is removed before the next is opened."""
    for source in sources:
        if isinstance(source, Store):
            yield replace(source, log=log)
            continue
        with stores_of(source, log) as stores:
            yield from stores


@contextmanager
def stores_of(source: Path, log: Log) -> Iterator[list[Store]]:
    """One source's stores. What a zip was unpacked to is removed afterwards, and forgotten."""
    with tempfile.TemporaryDirectory(prefix="silvacast-") as scratch:
        yield find_stores(source, Path(scratch), log)
        log.inputs[:] = [file for file in log.inputs if not file.is_relative_to(scratch)]


def _needs_flows(request: Request) -> bool:
    """Whether the model will use FIA's change tables. A user's model has rates of its own."""
    query, setup = request.query, request.setup
    is_usual = setup.options.modelled and setup.model == load_model("trend", Log())
    has_flows = bool(query.flowing and (query.components or not query.remaining))
    return is_usual and has_flows and not query.counts_dead and query.land != "all"


def _read(stores: Iterable[Store], request: Request, with_flows: bool) -> Answers:
    answers, query = Answers(), request.query
    needs_stock = any(each.is_mixed for each in request.quantities)
    for store in stores:
        if with_flows or needs_stock:
            store = store.remembering(dict.fromkeys(TABLES, ()))
        if query.components or query.remaining:
            inventory, flows = read_components(store, query, with_flows)
            stock = _read_stock(store, inventory, needs_stock) if flows or needs_stock else None
        else:
            inventory, flows = _read_with_flows(store, query, with_flows)
            stock = inventory
        _record(store, inventory)
        states = inventory.members["state"].unique().to_list()
        for typed, column in zip(query.by, inventory.columns.by, strict=True):
            if names := column_names(store, column, states):
                earlier = answers.names.get(typed, names).of_code
                answers.names[typed] = replace(names, of_code={**earlier, **names.of_code})
        answers.asked.append(_converted(inventory, request))
        if stock:
            answers.stocks.append(_converted(stock, request))
        if flows:
            answers.flows.append(replace(flows, amounts=_in_units(flows.amounts, request)))
    return answers


def _converted(inventory: Inventory, request: Request) -> Inventory:
    return replace(
        inventory,
        values=_in_units(inventory.values, request),
        margins=_in_units(inventory.margins, request),
        strata=inventory.strata.with_columns(
            pl.col("acres") * Conversion(request.setup.options).area
        ),
    )


def _in_units(values: pl.DataFrame, request: Request) -> pl.DataFrame:
    """The values in the run's units: an acre, or with `metric` a hectare.

    A model's classes are all of the first measure.
    """
    query, conversion = request.query, Conversion(request.setup.options)
    factors = {FOREST: 1.0}
    for name in query.measures:
        factor = conversion.of(name, query.measure(name).unit)[0]
        if not (name in query.cond_columns and is_averaged(name, of_land=True)):
            factor /= conversion.area
        factors |= dict.fromkeys([name, *(f"{name} {each}" for each in COMPONENTS)], factor)
    by_name = pl.col("variable").replace_strict(factors, default=factors[query.measures[0]])
    return values.with_columns(pl.col("value") * by_name)


def _record(store: Store, inventory: Inventory) -> None:
    """Logs what was read, for "How your file was read"."""
    members, name = inventory.members, Path(store.name).name or store.name
    if states := state_names(members["state"].unique().to_list()):
        name += f" ({listing(states)})"
    facts = {
        "plot visits": f"{members['visit'].n_unique():,}",
        "panels": year_listing(set(members.filter("panel")["year"])),
        "evaluations": listing(members["evalid"].unique().sort(), 6),
        "counted": definition(inventory.query),
    }
    for kind, text in facts.items():
        store.log.read(name, "found", kind, text)


def _read_with_flows(
    store: Store, query: Query, with_flows: bool
) -> tuple[Inventory, FlowRecords | None]:
    """The stock and, where the store can give them, its flows. A note says why it cannot."""
    flows, aside, why = None, Log(), ""
    flowing = replace(query, measures=tuple(query.flowing))
    if with_flows and (missing := missing_change_tables(store, flowing)):
        why = f"{store.name} lacks {' or '.join(missing)}, which `command download` fetches."
    elif with_flows:
        try:
            flows = read_flows(replace(store, log=aside), flowing)
        except InputError as error:
            why = error.message.template
    inventory = read_inventory(store, query)
    if why:
        dates = ", and no use of the years of death and cutting" if flowing.tree_measures else ""
        store.log.note(f"There are no accounts{dates}: {why}")
    if flows is None or inventory.query.status != "live" or inventory.query.land == "all":
        return inventory, None
    store.log.inputs += aside.inputs
    store.log.warnings += [
        text for text in aside.warnings if COMPONENT in text.upper() or CUT_SHORT in text
    ]
    return inventory, flows


def _read_stock(store: Store, components: Inventory, needed: bool) -> Inventory | None:
    """The stock of the trees or the land whose `components` were read."""
    query = components.query
    # An evaluation's last two digits give its type, and the rest its state and year.
    evalids = tuple(evalid // 100 * 100 + kind for evalid in query.evalids for kind in range(100))
    smallest = query.smallest_dbh("live") if query.tree_measures else None
    query = replace(query, components=(), min_dbh=smallest, evalids=evalids, remaining=False)
    aside = Log()
    try:
        stock = read_inventory(replace(store, log=aside), query)
    except InputError as error:
        if needed:
            raise
        store.log.note(
            f"There are no accounts, as the stock cannot be estimated: {error.message.template}"
        )
        return None
    store.log.inputs += aside.inputs
    table = store.place("TREE" if query.tree_measures else "COND")
    store.log.warnings += [text for text in aside.warnings if table in text]
    return stock


def _sampled(
    asked: Tally,
    inventories: Sequence[Inventory],
    request: Request,
    flows: pl.DataFrame | None = None,
) -> Tally:
    """The `asked` tally, with the sample of these inventories in place of its own."""
    sample, _, visits = fiadb_sample(inventories, request.measures, request.setup, Log(), flows)
    additive = _additive(sample, inventories[0], request.setup)
    return replace(asked, sample=sample, visits=visits, additive=additive)


def _with_flows(asked: Tally, answers: Answers, request: Request, log: Log) -> Tally:
    """The tally of the stock and its flows, for every group that has either."""
    records = FlowRecords(
        pl.concat(each.intervals for each in answers.flows),
        pl.concat(each.amounts for each in answers.flows),
    )
    stock = None
    if len(answers.stocks) == len(answers.asked):
        stock = _sampled(asked, answers.stocks, request, records.amounts)
        if abs(_acres(stock.sample) / _acres(asked.sample) - 1) > SAME_LAND:
            log.note("There are no accounts, as FIA's evaluations of the stock cover other land.")
            stock = None
    stock = stock or _sampled(asked, answers.asked, request, records.amounts)
    flowing = request.query.flowing
    return replace(
        stock, flows=plot_flows(records, stock.sample, stock.visits, flowing, request.setup)
    )


def _acres(sample: Sample) -> float:
    return float(max(sample.designs["panel"].items())[1].expansion.sum())


def _as_counted(queries: Sequence[Query]) -> Query:
    """One query for all states. A filter may match dead trees, or nonforest land, in only some."""
    first = queries[0]
    return replace(
        first,
        status=first.status if all(each.status == first.status for each in queries) else "all",
        land=first.land if all(each.land == first.land for each in queries) else "all",
    )


def _additive(sample: Sample, inventory: Inventory, setup: Setup) -> tuple[str, ...]:
    """The variables in which the groups add up to their total.

    Groups of trees add up an acre, but not in area. For groups of land it is the other way.
    """
    if not inventory.query.with_total:
        return ()
    model = setup.model
    names = tuple(model.variables()) if model.classes else sample.variables
    areas = model.areas if model.classes else inventory.query.land_measures
    columns = inventory.columns
    return tuple(
        name
        for name in names
        if not (name in areas and columns.about_trees(columns.by))
        if name in (AREA, *model.areas) or not (columns.divides_land and setup.options.per_acre)
    )
