"""Puts a run's options to FIADB as a query, and says in words what the answer counts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from silvacast.annual.options import REMAINING, EstimateOptions
from silvacast.annual.quantities import Quantity, Term, divided
from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.setup import Setup
from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.options import several, split_commas
from silvacast.core.record import Log
from silvacast.core.typed_text import typed_name
from silvacast.fia.codes.measures import (
    ALL_CARBON,
    AREA,
    COMPONENTS,
    DOWN_WOOD,
    LAND_MEASURES,
    MEASURE_NAMES,
    OF_AREA,
    OF_TREES,
    POOL_PARTS,
    POOLS,
    RECORDED,
    ROOTS,
    is_averaged,
)
from silvacast.fia.database.store import Store
from silvacast.fia.selection.records import Query

LAND_NAMES = {
    "forest": "forest land",
    "timberland": "timberland",
    "all": "all sampled land and water",
}
NO_AMOUNT = r"CN$|CD\d?(_|$)|^ASPECT$"  # of COND's columns
MODELLED_PARTS = {"understory", "understory-roots", "down-dead", "litter", "soil"}


@dataclass(frozen=True)
class Request:
    """The `query` is for all that the `quantities` are made of, and the `setup` agrees with it."""

    query: Query
    quantities: list[Quantity]
    setup: Setup

    @property
    def measures(self) -> list[str]:
        """The query's measures, without the area that a model's classes may add."""
        measures = list(self.query.measures)
        return measures[:1] if self.query.classes else measures

    @property
    def differenced(self) -> bool:
        """Whether change is the difference between two visits, and not a sum of flows."""
        return self.quantities[0].top.differenced

    @property
    def densities(self) -> list[str]:
        """The parts of pools that the model fits an acre, as they come and go with their land."""
        parts = [name for name in self.measures if name in POOL_PARTS and name != ROOTS]
        return [] if self.query.per_acre else parts


def request_of(store: Store, setup: Setup, with_total: bool, log: Log) -> Request:
    """The run's options as a request. The `store` says which columns can be measures."""
    options = setup.options
    if typed_name(options.per or "", ["area", "acre", "hectare"]) in ("area", "acre", "hectare"):
        options = replace(options, per=None, per_acre=True)
    typed = split_commas(options.measures or "trees")
    asked = list(dict.fromkeys(_measure(text, store, "measure") for text in typed))
    divisor = _measure(options.per, store, "per") if options.per and not options.per_word else None
    named = [*asked, divisor] if divisor else asked
    of_trees = store.columns("TREE") if "TREE" in store.files else []
    cond_columns = frozenset(named) - {*MEASURE_NAMES, *of_trees}
    of_land = [name for name in named if name in (*LAND_MEASURES, *POOLS, *cond_columns)]
    _check_measures(named, of_land, options)

    differenced = bool(options.components and of_land and AREA not in of_land)
    tops = [
        Term(name, component, POOLS.get(name, ()), differenced)
        for name in asked
        for component in options.components or [""]
    ]
    quantities = divided(
        tops, Term(divisor, parts=POOLS.get(divisor, ())) if divisor else options.per_word
    )
    quantities = [_as_mean(each, cond_columns, options, log) for each in quantities]
    if differenced and options.per_acre:  # the change in all the forest, over its acres
        quantities = [replace(each, bottom=Term(AREA)) for each in quantities]
        options = replace(options, per_acre=False)
    query = _query(quantities, replace(setup, options=options), with_total)
    query = replace(query, cond_columns=cond_columns)
    _remark(quantities, query, log)
    return Request(query, quantities, replace(setup, options=options))


def _measure(text: str, store: Store, option: str) -> str:
    """The measure that `text` means: its name; or in capitals, a column of TREE or COND."""
    if (name := typed_name(text, MEASURE_NAMES)) in MEASURE_NAMES:
        return name
    trees, land = (store.columns(t) if t in store.files else [] for t in ("TREE", "COND"))
    amounts = [name for name in trees if not name.endswith(("CN", "CD"))]
    amounts += [name for name in land if not re.search(NO_AMOUNT, name)]
    if text.upper() not in amounts:
        known = [*MEASURE_NAMES, *amounts, *(COMPONENTS if option == "per" else ())]
        raise InputError(
            f"`{option}` '{text.lower()}' is unknown, and no TREE column of amounts, nor COND's. "
            f"{suggest(text.upper(), known)}",
            option,
        )
    return text.upper()


def _check_measures(named: Sequence[str], of_land: Sequence[str], options: EstimateOptions) -> None:
    components = set(options.needed_components)
    if "seedlings" in named:
        others = set(named) - {"seedlings", AREA}
        options.refuse_if(others, "measure", "seedlings needs a run of its own")
        options.refuse_if(components, "component", "needs a measure of trees, not seedlings")
        for name in ("min_dbh", "status", "growing_stock", "model"):
            options.refuse_if(options.is_given(name), name, "does not apply to seedlings. Drop it")
    if DOWN_WOOD in named:
        why = f"{DOWN_WOOD} has plots of its own, and needs a run of its own"
        options.refuse_if(set(named) != {DOWN_WOOD}, "measure", why)
    if options.land == REMAINING:
        why = f"{REMAINING} is for the `component` of trees, or for `measure area` alone"
        options.refuse_if(of_land if components else named != [AREA], "land", why)
    if not components:
        return
    if not of_land:
        why = f"{listing(sorted(components - set(OF_TREES)))} is of land. Add `measure area`"
        options.refuse_if(components - set(OF_TREES), "component", why)
        return
    possible = OF_AREA if AREA in of_land else ("net-change",)
    if impossible := sorted(components - set(possible)):
        raise InputError(
            f"`component` {listing(impossible)} needs a measure of trees, not {listing(of_land)}. "
            f"For that, give `component {','.join(possible)}`.",
            "measure",
        )
    apart = len(named) > (1 if AREA in of_land else len(of_land))
    options.refuse_if(apart, "measure", f"{of_land[0]} needs a run of its own for its change")
    why = "does not apply to the change in area. For a share of the forest, give `per stock`"
    options.refuse_if(options.per_acre and AREA in of_land, "per_acre", why)


def _as_mean(
    quantity: Quantity, cond_columns: frozenset[str], options: EstimateOptions, log: Log
) -> Quantity:
    """The quantity, as a mean over the trees or acres that have a value if a sum means nothing."""
    column, of_land = quantity.top.measure, quantity.top.measure in cond_columns
    if column in MEASURE_NAMES or not is_averaged(column, of_land):
        return quantity
    if of_land:
        for name in ("per", "component"):
            why = f"does not apply to {column}, which does not add up. Drop it, for the mean"
            options.refuse_if(options.is_given(name), name, why)
    elif options.per or options.per_acre or options.components or options.is_given("model"):
        if not options.per:
            log.warn(f"This is a sum of {column} over trees. For their mean, give `per trees`.")
        return quantity
    return replace(quantity, bottom=Term(RECORDED + column))


def _query(quantities: Sequence[Quantity], setup: Setup, with_total: bool) -> Query:
    model, options = setup.model, setup.options
    terms = [term for each in quantities for term in each.terms]
    measures = [name for term in terms for name in term.parts or [term.measure]]
    if options.modelled and (parts := set(measures) & set(POOL_PARTS)):
        if parts & {ROOTS, "snags"}:  # see `model.derived`
            measures += ["carbon", ROOTS]
        if not (options.per_acre or options.area):
            measures.append(AREA)
    measures = list(dict.fromkeys(measures))
    if model.classes and (len(measures) > 1 or measures[0] in LAND_MEASURES or terms[0].parts):
        raise InputError(f"Model '{model.name}' takes one `measure` of trees. Give one.", "measure")
    trees = {name: each.where for name, each in model.classes.items() if not each.area}
    for name, condition in trees.items():
        if not condition:
            raise InputError(
                f"{model.file}, key classes.{name}.where: it is missing, so nothing in FIADB "
                'measures the class. Add a condition, such as where = "live".',
                "model",
            )
    return Query(
        measures=(*measures, *[AREA] * len(model.areas)),
        species=tuple(map(str, several(options.species))),
        min_dbh=model.min_dbh if options.min_dbh is None else options.min_dbh,
        status=options.status,
        land="forest" if options.land == REMAINING else options.land,
        evalids=options.evalids,
        where=options.condition,
        by=options.groupings,
        growing_stock=options.growing_stock,
        per_acre=options.per_acre or options.area is not None,
        components=() if terms[0].differenced else options.needed_components,
        classes=trees,
        model_file=model.file,
        with_total=with_total and bool(options.groupings),
        polygons=setup.polygons,
        covariates=setup.covariates.names if setup.covariates else (),
        remaining=options.land == REMAINING,
    )


def _remark(quantities: Sequence[Quantity], query: Query, log: Log) -> None:
    for each in quantities:
        per_tree = each.bottom and each.bottom.measure == "trees" and not each.top.parts
        if per_tree and query.measure(each.top.measure).of_boles and query.smallest_dbh("live") < 5:
            log.warn(
                f"Saplings count among the trees, but have no {each.top.words}. For the mean of "
                "the trees that can have any, give `min_dbh 5`."
            )
        if each.top.differenced:
            log.note(
                "The official change is the mean yearly difference between two visits of the same "
                "plots. It includes what came and went with land that entered or left the forest."
            )
    columns = {query.measure(name).column for name in query.land_measures}
    if columns & {POOL_PARTS[name].column for name in MODELLED_PARTS}:
        log.note(
            "Carbon in soil, litter, understory and down dead wood comes from FIA's models, and "
            "was not measured. The intervals leave out the error of those models."
        )
    if query.counts_snags:
        log.note("A killed tree moves to dead wood. Its carbon is released only as it decays.")


def definition(query: Query) -> str:
    """What is counted, in words."""
    land = LAND_NAMES[str(query.land)]
    if query.remaining:
        land = "land that was forest at both visits"
    if set(query.measures) & set(POOL_PARTS):
        return f"carbon on {land}"
    if not query.tree_measures:
        return f"yearly change between two visits of {land}" if query.components else land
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
    if query.per_acre and not query.remaining:
        trees += (
            ", over the acres that were such land at both visits. As in EVALIDator, the trees of "
            "land that became or ceased to be so count too"
        )
    return f"yearly change between two visits of {trees}"


def units_of(request: Request, query: Query, variables: Sequence[str]) -> dict[str, str]:
    """The unit of each quantity, and of whatever else has a row in the accounts."""
    model, options = request.setup.model, request.setup.options
    conversion = Conversion(options)
    bare = {name: conversion.of(name, query.measure(name).unit)[1] for name in query.measures}
    bare |= dict.fromkeys(POOLS, conversion.of("carbon", POOL_PARTS[ROOTS].unit)[1])
    per_area = conversion.per_area if options.per_acre else ""
    if query.components:
        units = {
            f"{measure} {component}": f"{bare[measure]}{per_area} a year"
            for measure in query.measures
            for component in (OF_AREA if measure == AREA else OF_TREES)
        }
    else:
        if "trees" in bare:
            bare["trees"] = f"{'standing' if query.status == 'all' else query.status} trees"
        units = {name: bare[name] + ("" if name == AREA else per_area) for name in request.measures}
    if model.classes:
        measure = conversion.of(query.measures[0], query.measure(query.measures[0]).unit)[1]
        return {
            name: bare[AREA] if name in model.areas else measure + per_area for name in variables
        }
    derived = [each for each in request.quantities if each.is_derived]
    if derived and not query.components:
        shown = {*query.flowing, *(each.name for each in request.quantities)}
        units = {name: unit for name, unit in units.items() if name in shown}
    pools = [each.top.measure for each in derived if each.top.parts]
    units |= {name: bare[name] + per_area for name in (POOLS if ALL_CARBON in pools else pools)}
    if request.differenced and derived[0].bottom == Term(AREA):
        per_area = conversion.per_area
    derived_units = {each.name: each.unit(bare, per_area) for each in derived}
    return derived_units | {name: unit for name, unit in units.items() if name not in derived_units}
