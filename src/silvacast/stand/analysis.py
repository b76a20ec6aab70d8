"""Each verb's work: from its files, through every stand in them, to a result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import polars as pl
import polars.selectors as cs

from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.core.results import by_name, map_tables, stack_tables
from silvacast.stand.appraisal.basis import appraise
from silvacast.stand.appraisal.damage import damage_tables, marked_loss_tables
from silvacast.stand.cruise.assumptions import (
    state_assumptions,
    warn_of_few_plots,
    warn_of_implausible,
    warn_of_seedlings,
)
from silvacast.stand.cruise.cruise_tables import CruiseSummary, present_tables
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.options import BasisOptions, DamageOptions, ProjectionOptions, TableOptions
from silvacast.stand.projection.choice import projector_of
from silvacast.stand.projection.growth_fit import fit_growth
from silvacast.stand.projection.projector import Projector
from silvacast.stand.projection.tables import (
    other_mortality,
    past_tables,
    projected_tables,
    sensitivity,
)
from silvacast.stand.result import About, StandResult, StandTables
from silvacast.stand.sources.cores import GrowthRows, stand_growth, unaffected_growth
from silvacast.stand.sources.stands import Inputs, read_inputs
from silvacast.tables.groups import in_order, labelled, making_room, name_groups
from silvacast.tables.reading.options import Source

QUICK_STEMS = 2000  # a check of so few, in a few stands, goes through all the work
GROWTH_OPTIONS = (
    *("cores", "core_trees", "core_years", "core_units"),
    *("growth_kind", "bark_factor", "mortality", "mortality_error"),
)


def table(source: Source, options: TableOptions, log: Log) -> StandResult:
    def tables(tabulator: Tabulator) -> Iterator[StandTables]:
        by_species = tabulator.stand.has_species
        yield StandTables(stand_table=tabulator.by_class(tabulator.now, by_species=by_species))
        yield present_tables(tabulator, log)
        yield CruiseSummary(tabulator).tables()

    return _for_each_stand("table", read_inputs(source, options, log), tables, options, log)


def forward(source: Source, options: ProjectionOptions, log: Log) -> StandResult:
    options.refuse_if(
        options.tune, "tune", "matches a backward projection to today's table. Drop it"
    )
    inputs = read_inputs(source, options, log)
    growth = _growth(inputs, options)

    def tables(tabulator: Tabulator) -> Iterator[StandTables]:
        projector = projector_of(tabulator.merchandiser, growth, options, log)
        if projector.stand.ingrowth is None:
            log.note("No ingrowth is added, so the smallest classes come out too empty.")
        yield from projected_tables("future", projector.forward(), projector, tabulator)
        yield other_mortality(projector, tabulator, Projector.forward)

    return _for_each_stand("forward", inputs, tables, options, log)


def back(source: Source, options: ProjectionOptions, log: Log) -> StandResult:
    inputs = read_inputs(source, options, log)
    growth = _growth(inputs, options)

    def tables(tabulator: Tabulator) -> Iterator[StandTables]:
        projector = projector_of(tabulator.merchandiser, growth, options, log)
        past, again = projector.back()
        yield from past_tables(past, again, projector, tabulator)
        yield sensitivity(projector, tabulator, past)
        yield other_mortality(projector, tabulator, lambda other: other.back()[0])

    return _for_each_stand("back", inputs, tables, options, log)


def basis(source: Source, options: BasisOptions, log: Log) -> StandResult:
    inputs = read_inputs(source, options, log)
    if options.acquired == "gift":
        options.warn_if_given(log, "on the basis of a gift", "land_value", "improvements_value")
    if not options.area and any(each.per_area and not each.design.area for each in inputs.stands):
        raise InputError("A basis is for the whole tract. Give its `area`.", "area")
    growth = _growth(inputs, options)

    def tables(tabulator: Tabulator) -> Iterator[StandTables]:
        projector = projector_of(tabulator.merchandiser, growth, options, log)
        past, again = projector.back()
        yield from past_tables(past, again, projector, tabulator)
        yield sensitivity(projector, tabulator, past)
        yield appraise(tabulator, past, projector.standing(), options, log)
        yield other_mortality(projector, tabulator, lambda other: other.back()[0])

    return _for_each_stand("basis", inputs, tables, options, log)


def damage(source: Source, options: DamageOptions, log: Log) -> StandResult:
    inputs = read_inputs(source, options, log)
    log.note("The loss is an appraisal figure. It is not a deductible casualty loss.")
    if options.unaffected is None:
        unused = "years", *GROWTH_OPTIONS, "method", "unaffected_mortality"
        options.warn_if_given(log, "without `unaffected`", *unused)
        marked = partial(marked_loss_tables, options=options, log=log)
        return _for_each_stand(
            "damage", inputs, marked, replace(options, method="default", tune=False), log
        )
    options.warn_if_given(log, "with `unaffected`", "salvage", "salvage_value")
    growth = _growth(inputs, options)
    unaffected = unaffected_growth(options.unaffected, inputs.cruise, options)
    mortality = options.unaffected_mortality
    if mortality is None and (mortality := options.mortality):
        log.warn(
            "Both stands are given the same mortality, so no death counts as damage. Give "
            "`unaffected_mortality`."
        )

    def tables(tabulator: Tabulator) -> Iterator[StandTables]:
        projector = projector_of(tabulator.merchandiser, growth, options, log)
        curves = fit_growth(unaffected, projector.stand, options, log)
        return damage_tables(projector, tabulator, curves, options.survival(mortality))

    return _for_each_stand("damage", inputs, tables, options, log)


def _for_each_stand(
    verb: str,
    inputs: Inputs,
    tables: Callable[[Tabulator], Iterable[StandTables]],
    options: TableOptions,
    log: Log,
) -> StandResult:
    """The result that joins each stand's `tables`. A group that lacks cores is left out."""
    by = options.by
    by_stand, failures = {}, {}
    tabulators = [_tabulator(verb, stand, inputs, options, log) for stand in inputs.stands]
    if sum(len(stand.dbh) + QUICK_STEMS / 5 for stand in inputs.stands) > QUICK_STEMS:
        log.ready()
    for done, stand in enumerate(inputs.stands):
        log.step("Working through the stands", done, len(inputs.stands))
        try:
            by_stand[stand.name] = stack_tables(tables(tabulators.pop(0)))
        except InputError as error:
            failures[stand.name] = error
    for name, failure in failures.items():
        if not by_stand or failure.option != "cores":
            raise failure
        log.warn(f"Left out {by} {name}. {failure.message.template}")
    if inputs.empty:
        log.note(f"{by} {listing(inputs.empty)} has no live tree to count, so its totals are zero.")
        by_stand |= dict.fromkeys(inputs.empty, _zero_totals(next(iter(by_stand.values()))))
    names = in_order(pl.Series(list(by_stand)))
    joined = stack_tables(labelled(by_stand[name], "group", name) for name in names)
    if by == "species":
        joined = map_tables(joined, lambda frame: frame.drop("species", strict=False))
    joined = map_tables(joined, lambda frame: name_groups(making_room(frame, by), by))
    if (prices := inputs.product_tables.prices) is not None:
        joined = replace(joined, prices=_price_table(prices))
    method = options.method if isinstance(options, ProjectionOptions) else "default"
    options.warn_of_unused(log)
    log.ready()
    run = log.close(f"stand {verb}", method, {"source": inputs.source, **options.values()})
    about = About(inputs.grouping, inputs.cruise.region.names_of_codes)
    keys = (by,) if by else ()
    return StandResult(
        run, **by_name(joined), keys=keys, units=inputs.cruise.units.name, about=about
    )


def _tabulator(
    verb: str, stand: Stand, inputs: Inputs, options: TableOptions, log: Log
) -> Tabulator:
    """A stand's tabulator, after the notes and warnings that need no projection."""
    merchandiser = Merchandiser(stand, inputs.product_tables, options, log)
    is_whole = not (options.by or options.min_dbh)
    warn_of_implausible(merchandiser, inputs.cruise.sheet.name, is_whole, log)
    warn_of_seedlings(stand, verb in ("back", "forward"), log)
    if verb in ("back", "forward", "basis"):
        warn_of_few_plots(stand, log)
    state_assumptions(merchandiser, log)
    return Tabulator(merchandiser, options.level, _tract_area(stand, options, log))


def _growth(inputs: Inputs, options: ProjectionOptions) -> GrowthRows | None:
    """The stand's cores or growth by class, or None if the period has no length."""
    if options.years == 0:
        options.warn_if_given(inputs.cruise.sheet.log, "with `years 0`", *GROWTH_OPTIONS)
        return None
    return stand_growth(inputs.cruise, options, single_trees=inputs.stands[0].exact)


def _tract_area(stand: Stand, options: TableOptions, log: Log) -> float | None:
    """The area that totals are for. The file's is used only for several strata, or a basis."""
    in_file = stand.design.area
    if options.area and in_file and abs(options.area / in_file - 1) > 0.005:
        log.warn(
            f"`area` {options.area:g} is used, but the areas in the file add up to {in_file:g}."
        )
    is_needed = len(stand.strata.names) > 1 or isinstance(options, BasisOptions)
    return options.area or (in_file if is_needed else None)


def _zero_totals(like: StandTables) -> StandTables:
    return StandTables(totals=like.totals.with_columns(cs.float().abs() * 0))


def _price_table(prices: pl.DataFrame) -> pl.DataFrame:
    """The prices as the result shows them, without the columns that say nothing."""
    optional = [name for name in ("grade", "min_dbh") if any(prices[name])]
    if set(prices["unit"]) - {"", "MBF"}:
        optional.append("unit")
    return prices.select(pl.col("species", "product").replace("", "any"), "price", *optional)
