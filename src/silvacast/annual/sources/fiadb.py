"""FIADB inventories to a sample. Several states become one region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.fiadb_designs import (
    PAIRED,
    region_designs,
    state_designs,
    state_evaluations,
)
from silvacast.annual.sources.host_range import visits_within
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.unclear_classes import settle_classes
from silvacast.annual.survey.intervals import PlotFlows
from silvacast.annual.survey.sample import Sample, numbered
from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.core.errors import InputError, count
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.fia.flows import FlowRecords
from silvacast.fia.groupings import ALL, FOREST, TOTAL, with_own_land
from silvacast.fia.inventory import Inventory
from silvacast.fia.measures import STREAMS
from silvacast.tables.groups import CROSSED, in_order

UNADJUSTED = -1  # the last basis, whose factor is 1
WITHIN_STATE = ("COUNTY", "COUNTYCD", "UNITCD")  # codes that every state uses anew


def fiadb_sample(
    inventories: Sequence[Inventory],
    measures: Sequence[str],
    setup: Setup,
    log: Log,
    flows: pl.DataFrame | None = None,
    differenced: bool = False,
) -> tuple[Sample, Sample, pl.DataFrame]:
    """Of the groups, and of the margins of crossed ones; and the visits, in their keys' order.

    The variables are the `measures`, or a model's classes. The sample that the model is fitted to
    also has the groups of its `flows`, and no design but the panels'. One that is `differenced`
    has the remeasured plots' yearly change.
    """
    options, model, inventory = setup.options, setup.model, _joined(inventories)
    visits = inventory.visits.sort("visit").with_row_index("number").cast({"number": pl.Int64})
    history = _history(visits, inventory.members)
    labels = visits.select("plot", "year", PLT_CN="visit")
    visits = visits.with_columns(
        pl.col("plot").rank("dense").cast(pl.Int64), remeasured=history.previous >= 0
    )
    evaluations = state_evaluations(inventory, visits, only_remeasured=differenced)
    by_state = state_designs(evaluations, options, log, panels_only=flows is not None)
    values = _numbered_values(inventory.values, visits, len(by_state) > 1, setup, log)
    values = values.filter(pl.col("variable").is_in([*measures, FOREST]) | bool(model.classes))
    present = values.select("group", "variable", "value", "held")
    if flows is not None:
        flowing = _numbered_flows(flows, visits, setup).select(present.columns)
        present = pl.concat([present, flowing])
    visits = _with_state_codes(visits, len(by_state) > 1, options.groupings)
    groups = _groups(present)
    if options.small_areas and not visits["group"].has_nulls():
        groups = _with_bare_areas(groups, visits, values, filtered=bool(options.where))
    values = with_own_land(values, groups, inventory.columns)
    values = values.filter(pl.col("group").is_in(groups).fill_null(True)).drop("held")

    panel_years = set(inventory.members["year"])
    variables, values, unmeasured = settle_classes(values, model, measures, panel_years, log)
    undated = _undated_deaths(inventory, setup, groups, variables)
    earlier_years = visits.filter(~pl.col("year").is_in(list(panel_years))).select("year").unique()
    unmeasured = pl.concat([unmeasured, undated.join(earlier_years, how="cross")], how="diagonal")
    region, areas = region_designs(by_state, log), ("area", *model.areas)
    known_area = (options.area or 0) * Conversion(options).area
    ratios = [known_area or options.per_acre * (name not in areas) for name in variables]
    sample = Sample(
        tuple(groups),
        tuple(variables),
        numbered(values.select("group", "visit", "basis", "variable", "value"), groups, variables),
        numbered(unmeasured, groups, variables),
        {name: by_year for name, by_year in region.items() if name != PAIRED},
        {} if options.components else region.get(PAIRED, {}),
        list(evaluations.values()),
        history,
        np.array(ratios, float),
        labels,
    )
    finished = Sample.differenced if differenced else replace
    plain = model.classes or setup.host_range is not None or flows is not None
    if inventory.margins.is_empty() or plain:
        return finished(sample), replace(sample, groups=()), visits
    margins = _numbered_values(inventory.margins, visits, len(by_state) > 1, setup, Log())
    margins = margins.filter(pl.col("variable").is_in([*measures, *[FOREST] * options.per_acre]))
    groups = _groups(margins)
    margins = with_own_land(margins, groups, inventory.columns)
    margins = margins.filter(pl.col("group").is_in(groups)).select(sample.values.columns)
    margins = numbered(margins, groups, variables)
    return finished(sample), finished(replace(sample, groups=tuple(groups), values=margins)), visits


def plot_flows(
    records: FlowRecords, sample: Sample, visits: pl.DataFrame, flowing: Sequence[str], setup: Setup
) -> PlotFlows:
    """For the `sample`, whose `visits` these are. Only the `flowing` variables have any."""
    own = visits.select("visit").join(records.intervals, "visit", "left", maintain_order="left")
    kinds = {"growth": "growth", "mortality": "mortality"}
    measured = [own[kinds.get(flow, "removals")].fill_null(False) for flow in STREAMS.values()]
    amounts = _numbered_flows(records.amounts, visits, setup).drop("held")
    return PlotFlows(
        own["start"].to_numpy(),
        own["end"].to_numpy(),
        np.column_stack(measured),
        numbered(amounts, sample.groups, sample.variables).filter(pl.col("group") >= 0),
        frozenset(n for n, name in enumerate(sample.variables) if name in flowing),
    )


def _numbered_flows(amounts: pl.DataFrame, visits: pl.DataFrame, setup: Setup) -> pl.DataFrame:
    if setup.host_range is not None:
        visits = visits.filter(visits_within(visits, setup.host_range))
    amounts = amounts.join(visits.select("visit", "number", "STATECD"), on="visit")
    amounts = _with_state_codes(amounts, visits["STATECD"].n_unique() > 1, setup.options.groupings)
    return amounts.with_columns(visit="number", held=True).drop("number", "STATECD")


def _joined(inventories: Sequence[Inventory]) -> Inventory:
    joined = replace(
        inventories[0],
        values=pl.concat([each.values for each in inventories], how="vertical_relaxed"),
        margins=pl.concat([each.margins for each in inventories], how="vertical_relaxed"),
        visits=pl.concat([each.visits for each in inventories], how="diagonal_relaxed"),
        members=pl.concat([each.members for each in inventories], how="vertical_relaxed"),
        strata=pl.concat([each.strata for each in inventories], how="vertical_relaxed"),
    )
    if joined.strata["stratum"].is_duplicated().any():
        raise InputError("Two of the sources hold the same state. Give each state once.")
    return joined


def _numbered_values(
    values: pl.DataFrame, visits: pl.DataFrame, several_states: bool, setup: Setup, log: Log
) -> pl.DataFrame:
    """With each visit's number and year, and only within any host's range."""
    values = values.join(visits.select("visit", "number", "year", "STATECD", "held"), on="visit")
    values = _with_state_codes(values, several_states, setup.options.groupings)
    if several_states and set(map(str.upper, setup.options.groupings)) & set(WITHIN_STATE):
        log.note("Each group is a state's two digits, and then three for its county or unit.")
    values = values.drop("visit", "STATECD").rename({"number": "visit"})
    if setup.host_range is None:
        return values
    return _within_range(values, visits.filter(visits_within(visits, setup.host_range)), setup, log)


def _with_state_codes(rows: pl.DataFrame, several_states: bool, by: Sequence[str]) -> pl.DataFrame:
    anew = [name.upper() in WITHIN_STATE for name in by]
    if not (several_states and any(anew)):
        return rows
    state = pl.col("STATECD").cast(pl.Int64).cast(pl.String).str.zfill(2)
    parts = [
        pl.col("group").str.split(CROSSED).list.get(n, null_on_oob=True) for n in range(len(by))
    ]
    coded = (
        pl.when((part != ALL) & own).then(state + part.str.zfill(3)).otherwise(part)
        for own, part in zip(anew, parts, strict=True)
    )
    code = pl.when(group=TOTAL).then("group").otherwise(pl.concat_str(coded, separator=CROSSED))
    return rows.with_columns(group=code)


def _with_bare_areas(
    groups: Sequence[str], visits: pl.DataFrame, values: pl.DataFrame, filtered: bool
) -> list[str]:
    """Also the areas whose plots had nothing, but for those that a filter shuts out."""
    allowed = values.filter("held", pl.col("group") != TOTAL) if filtered else visits.filter("held")
    return [*in_order(allowed["group"]), *[TOTAL] * (TOTAL in groups)]


def _groups(values: pl.DataFrame) -> list[str]:
    """Those that have anything in an evaluation. The total comes last."""
    present = values.filter("held", pl.col("variable") != FOREST, pl.col("value") != 0)["group"]
    groups = in_order(present.filter(present != TOTAL))
    check_limit("groups", len(groups), "`by`", "Group by another column, or filter with `where`.")
    if not groups:
        raise InputError(
            "No tree or acre matches the filters, or has any of what you ask for. Loosen "
            "`species`, `min_dbh`, `status` or `where`.",
            "species",
        )
    return groups + [TOTAL] * (TOTAL in present)


def _history(index: pl.DataFrame, members: pl.DataFrame) -> Visits:
    in_panels = members.filter("panel")["visit"].implode()
    previous = index["previous"].replace_strict(index["visit"], index["number"], default=-1)
    visits = Visits(
        year=index["year"].to_numpy(),
        previous=previous.to_numpy(),
        interval=index["interval"].to_numpy(),
        lost_in=index["lost_in"].fill_null(NEVER).to_numpy(),
        usable=(~index["held"] | index["visit"].is_in(in_panels)).to_numpy(),
    )
    return visits.past_the_unusable()


def _undated_deaths(
    inventory: Inventory, setup: Setup, groups: Sequence[str], variables: Sequence[str]
) -> pl.DataFrame:
    """The (group, variable) that the visits before the first panel do not measure.

    Those are mostly first visits, where crews dated deaths by other rules than they did later.
    """
    members = setup.model.variables(variables) if setup.model.classes else {}
    dated = [name for name, parts in members.items() if set(parts) & set(inventory.dated_classes)]
    return pl.DataFrame({"group": groups}).join(
        pl.DataFrame({"variable": pl.Series(dated, dtype=pl.String)}), how="cross"
    )


def _within_range(
    values: pl.DataFrame, inside: pl.DataFrame, setup: Setup, log: Log
) -> pl.DataFrame:
    """With the range's area known, a total is that area times the mean of the plots within it."""
    kept = values.filter(pl.col("visit").is_in(inside["number"].implode()))
    found = [
        frame.filter(
            "held", pl.col("variable") != FOREST, pl.col("variable") != "area", pl.col("value") > 0
        )
        for frame in (values, kept)
    ]
    if outside := found[0]["visit"].n_unique() - found[1]["visit"].n_unique():
        log.warn(
            f"The chosen trees also grow on {count(outside, 'plot visit')} outside the host's "
            "range, which are left out."
        )
    if not setup.options.area:
        log.note(
            "Plots outside the host's range count as zeros. Give the range's acres as `area` to "
            "gain precision."
        )
        return kept
    land = inside.select(
        "year", "held", visit="number", variable=pl.lit(FOREST), basis=UNADJUSTED, value=1.0
    )
    return pl.concat([kept.filter(pl.col("variable") != FOREST), land], how="diagonal_relaxed")
