"""FIADB inventories to a sample: its values, its designs, and any model's classes.

Several states become one region.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.host_range import visits_within
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.estimators import FEWEST_PAIRS, Evaluation, designs, paired_designs
from silvacast.annual.survey.intervals import PlotFlows
from silvacast.annual.survey.post_stratification import Design, Strata, weighted_sum
from silvacast.annual.survey.sample import Sample, numbered
from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.annual.yearly_models.model import Model
from silvacast.core.errors import InputError, count, listing, year_listing
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.fia.codes.measures import STREAMS
from silvacast.fia.codes.names import state_names
from silvacast.fia.selection.groupings import FOREST, with_own_land
from silvacast.fia.sums.flows import FlowRecords
from silvacast.fia.sums.inventory import Inventory
from silvacast.tables.groups import ALL, CROSSED, TOTAL, in_order

UNADJUSTED = -1  # the last basis, whose factor is 1
WITHIN_STATE = ("COUNTY", "COUNTYCD", "UNITCD")  # codes that every state uses anew
Designs = Mapping[str, Mapping[int, Design]]
PAIRED = "paired"  # among the estimators' designs, those of the remeasured plots
SHARED_OUT = 0.1  # up to this share of unclear trees is divided as the clearer ones are
PANEL = ["group", "year"]


def fiadb_sample(
    inventories: Sequence[Inventory],
    measures: Sequence[str],
    setup: Setup,
    log: Log,
    flows: pl.DataFrame | None = None,
    differenced: bool = False,
) -> tuple[Sample, Sample, pl.DataFrame]:
    """The groups' sample, that of the margins of crossed groups, and the visits in key order.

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
    evaluations = _state_evaluations(inventory, visits, only_remeasured=differenced)
    by_state = _state_designs(evaluations, options, log, panels_only=flows is not None)
    values = _numbered_values(inventory.values, visits, len(by_state) > 1, setup, log)
    if not model.classes:
        values = values.filter(pl.col("variable").is_in([*measures, FOREST]))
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
    variables, values, unmeasured = _settle_classes(values, model, measures, panel_years, log)
    undated = _undated_deaths(inventory, setup, groups, variables)
    earlier_years = visits.filter(~pl.col("year").is_in(list(panel_years))).select("year").unique()
    unmeasured = pl.concat([unmeasured, undated.join(earlier_years, how="cross")], how="diagonal")
    region, areas = _region_designs(by_state, log), ("area", *model.areas)
    known_area = (options.area or 0) * Conversion(options).area
    per_acre = [options.per_acre and name not in areas for name in variables]
    ratios = [known_area or (1 if is_per_acre else 0) for is_per_acre in per_acre]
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

    def finished(stock: Sample) -> Sample:
        return stock.differenced() if differenced else stock

    plain = model.classes or setup.host_range is not None or flows is not None
    if inventory.margins.is_empty() or plain:
        return finished(sample), replace(sample, groups=()), visits
    margins = _numbered_values(inventory.margins, visits, len(by_state) > 1, setup, Log())
    wanted = [*measures, FOREST] if options.per_acre else list(measures)
    margins = margins.filter(pl.col("variable").is_in(wanted))
    groups = _groups(margins)
    margins = with_own_land(margins, groups, inventory.columns)
    margins = margins.filter(pl.col("group").is_in(groups)).select(sample.values.columns)
    margins = numbered(margins, groups, variables)
    return finished(sample), finished(replace(sample, groups=tuple(groups), values=margins)), visits


def plot_flows(
    records: FlowRecords, sample: Sample, visits: pl.DataFrame, flowing: Sequence[str], setup: Setup
) -> PlotFlows:
    """The flows on the `sample`, whose `visits` these are. Only `flowing` variables have any."""
    intervals = visits.select("visit").join(
        records.intervals, "visit", "left", maintain_order="left"
    )
    kinds = {"growth": "growth", "mortality": "mortality"}
    measured = [
        intervals[kinds.get(flow, "removals")].fill_null(False) for flow in STREAMS.values()
    ]
    amounts = _numbered_flows(records.amounts, visits, setup).drop("held")
    return PlotFlows(
        intervals["start"].to_numpy(),
        intervals["end"].to_numpy(),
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
    """The values with each visit's number and year, and only within any host's range."""
    values = values.join(visits.select("visit", "number", "year", "STATECD", "held"), on="visit")
    values = _with_state_codes(values, several_states, setup.options.groupings)
    if several_states and set(map(str.upper, setup.options.groupings)) & set(WITHIN_STATE):
        log.note("Each group is a state's two digits, and then three for its county or unit.")
    values = values.drop("visit", "STATECD").rename({"number": "visit"})
    if setup.host_range is None:
        return values
    return _within_range(values, visits.filter(visits_within(visits, setup.host_range)), setup, log)


def _with_state_codes(rows: pl.DataFrame, several_states: bool, by: Sequence[str]) -> pl.DataFrame:
    """The rows, with the state's code put before each county's or unit's in their `group`."""
    anew = [name.upper() in WITHIN_STATE for name in by]
    if not (several_states and any(anew)):
        return rows
    state = pl.col("STATECD").cast(pl.Int64).cast(pl.String).str.zfill(2)
    parts = [
        pl.col("group").str.split(CROSSED).list.get(n, null_on_oob=True) for n in range(len(by))
    ]
    coded = (
        pl.when((part != ALL) & is_anew).then(state + part.str.zfill(3)).otherwise(part)
        for is_anew, part in zip(anew, parts, strict=True)
    )
    code = pl.when(group=TOTAL).then("group").otherwise(pl.concat_str(coded, separator=CROSSED))
    return rows.with_columns(group=code)


def _with_bare_areas(
    groups: Sequence[str], visits: pl.DataFrame, values: pl.DataFrame, filtered: bool
) -> list[str]:
    """The groups, with the areas whose plots had nothing, but for those that a filter shuts out."""
    allowed = values.filter("held", pl.col("group") != TOTAL) if filtered else visits.filter("held")
    areas = in_order(allowed["group"])
    return [*areas, TOTAL] if TOTAL in groups else areas


def _groups(values: pl.DataFrame) -> list[str]:
    """The groups that have anything in an evaluation. The total comes last."""
    present = values.filter("held", pl.col("variable") != FOREST, pl.col("value") != 0)["group"]
    groups = in_order(present.filter(present != TOTAL))
    check_limit("groups", len(groups), "`by`", "Group by another column, or filter with `where`.")
    if not groups:
        raise InputError(
            "No tree or acre matches the filters, or has any of what you ask for. Loosen "
            "`species`, `min_dbh`, `status` or `where`.",
            "species",
        )
    return [*groups, TOTAL] if TOTAL in present else groups


def _history(numbered_visits: pl.DataFrame, members: pl.DataFrame) -> Visits:
    """Each visit's year, and its link to the plot's visit before."""
    in_panels = members.filter("panel")["visit"].implode()
    previous = numbered_visits["previous"].replace_strict(
        numbered_visits["visit"], numbered_visits["number"], default=-1
    )
    visits = Visits(
        year=numbered_visits["year"].to_numpy(),
        previous=previous.to_numpy(),
        interval=numbered_visits["interval"].to_numpy(),
        lost_in=numbered_visits["lost_in"].fill_null(NEVER).to_numpy(),
        usable=(~numbered_visits["held"] | numbered_visits["visit"].is_in(in_panels)).to_numpy(),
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
    """The values of the visits `inside` the host's range.

    With the range's area known, a total is that area times the mean of the plots within it.
    """
    kept = values.filter(pl.col("visit").is_in(inside["number"].implode()))
    of_trees = (pl.col("variable") != FOREST) & (pl.col("variable") != "area")
    stocked, stocked_inside = (
        frame.filter("held", of_trees, pl.col("value") > 0)["visit"].n_unique()
        for frame in (values, kept)
    )
    if outside := stocked - stocked_inside:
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


# FIADB's evaluations, to the designs of each state and of a region of states.


def _state_evaluations(
    inventory: Inventory, visits: pl.DataFrame, only_remeasured: bool
) -> dict[int, dict[int, Evaluation]]:
    """The evaluations by state and year. `visits` gives each visit's number and plot."""
    numbers = visits.select("visit", "number", "plot", "remeasured")
    members = inventory.members.join(numbers, on="visit").sort("state", "evaluation", "number")
    if only_remeasured:
        enough = pl.col("remeasured").sum().over("state", "evaluation") >= FEWEST_PAIRS
        members = members.filter("remeasured", enough)
        if lacking := set(inventory.members["state"]) - set(members["state"]):
            raise InputError(
                f"`component` needs plots that were measured twice, and state {listing(lacking)} "
                "has too few. Drop it, and compare two years with `change`.",
                "component",
            )
    by_state: dict[int, dict[int, Evaluation]] = {}
    for (state, year), of_year in members.group_by("state", "evaluation", maintain_order=True):
        strata = inventory.strata.filter(state=state, evaluation=year)
        by_state.setdefault(state, {})[year] = _evaluation(of_year, strata)
    return by_state


def _state_designs(
    evaluations: Mapping[int, Mapping[int, Evaluation]],
    options: EstimateOptions,
    log: Log,
    panels_only: bool,
) -> dict[int, Designs]:
    by_state: dict[int, Designs] = {}
    merged = 0
    for state, by_year in evaluations.items():
        by_estimator, thin = designs(
            by_year, () if panels_only else options.designs, options.window
        )
        by_state[state] = (
            by_estimator if panels_only else by_estimator | {PAIRED: paired_designs(by_year)}
        )
        merged += thin
    if merged:
        log.note(
            f"In single panels, {count(merged, 'stratum', 'strata')} had fewer than two plots and "
            "joined a neighbour. Every plot and acre is kept."
        )
    return by_state


def _evaluation(members: pl.DataFrame, strata: pl.DataFrame) -> Evaluation:
    strata = strata.sort("stratum")
    return Evaluation(
        visit=members["number"].to_numpy(),
        plot=members["plot"].to_numpy(),
        year=members["year"].to_numpy(),
        stratum=strata["stratum"].search_sorted(members["stratum"]).to_numpy().astype(np.int64),
        panel=members["panel"].to_numpy(),
        remeasured=members["remeasured"].to_numpy(),
        strata=Strata(
            strata["unit"].rank("dense").to_numpy().astype(np.int64),
            strata["acres"].to_numpy(),
            strata.select("^ADJ_FACTOR_.*$", unadjusted=1.0).to_numpy(),
        ),
        whole=bool(members["official"].all()),
    )


def _region_designs(by_state: Mapping[int, Designs], log: Log) -> Designs:
    """The sum of the states' designs, over the years that they share."""
    region: dict[str, dict[int, Design]] = {}
    for estimator in next(iter(by_state.values())):
        of_states = [state[estimator] for state in by_state.values()]
        shared = sorted(set.intersection(*map(set, of_states)))
        ones = [1.0] * len(of_states)
        region[estimator] = {
            year: weighted_sum([by_year[year] for by_year in of_states], ones) for year in shared
        }
        if rest := sorted(set().union(*of_states) - set(shared)):
            log.note(
                f"Not every state has a {estimator} estimate for {year_listing(rest)}; the region "
                "has none."
            )
    if not region["panel"]:
        raise InputError("No year has a panel of two or more plots in every state. Run them apart.")
    if len(by_state) > 1:
        log.note(f"{listing(state_names(list(by_state)), 60)} are pooled into one region.")
    return region


# Trees whose class the record leaves open. Their panel measures a sum of classes instead.


def _settle_classes(
    values: pl.DataFrame, model: Model, measures: Sequence[str], panel_years: set[int], log: Log
) -> tuple[list[str], pl.DataFrame, pl.DataFrame]:
    """The variables, their plot values, and the (group, year, variable) left unmeasured.

    In `values`, a tree that may be in any of several classes is listed under 'one+other'.
    Such a sum becomes a variable only if one of the `panel_years` needs it.
    """
    variable, unmeasured = pl.col("variable"), [values.select(*PANEL, "variable").clear()]
    if not model.classes:
        return list(measures), values, unmeasured[0]
    values = values.with_columns(variable.replace({"area": "+".join(model.areas)}))
    listed = {name: set(name.split("+")) for name in values["variable"].unique().sort()}
    unclear = sorted((name for name in listed if "+" in name), key=lambda name: -len(listed[name]))
    for name in unclear:
        clearer = [other for other, parts in listed.items() if parts < listed[name]]
        values = _share_out(values, name, clearer, panel_years, log)
    remaining = {
        name: values.filter(pl.col("value") != 0, variable=name).select(PANEL).unique()
        for name in unclear
    }
    remaining = {name: panels for name, panels in remaining.items() if panels.height}

    variables = model.variables()
    reported = {
        name: years
        for name, panels in remaining.items()
        if (years := panel_years & set(panels["year"]))
    }
    for name, years in reversed(reported.items()):
        touching = set().union(
            *(listed[other] for other in reported if listed[other] & listed[name])
        )
        for summed in (listed[name], touching):
            parts = tuple(each for each in model.classes if each in summed)
            if parts not in variables.values():
                variables["+".join(parts)] = parts
        log.note(
            f"In {year_listing(years)} the records do not tell {listing(name.split('+'))} apart; "
            "their sum is measured."
        )
    for name, panels in remaining.items():
        split = [
            key
            for key, parts in variables.items()
            if set() < set(parts) & listed[name] < listed[name]
        ]
        unmeasured.append(panels.join(pl.DataFrame({"variable": split}), how="cross"))
    summed_values = [
        values.filter(
            variable.is_in([name for name in listed if listed[name] <= set(parts)])
        ).with_columns(variable=pl.lit(key))
        for key, parts in variables.items()
    ]
    return (
        list(variables),
        pl.concat([*summed_values, values.filter(variable=FOREST)]),
        pl.concat(unmeasured),
    )


def _share_out(
    values: pl.DataFrame, name: str, clearer: list[str], panel_years: set[int], log: Log
) -> pl.DataFrame:
    """The values, with a small unclear class divided among the `clearer` ones in proportion."""
    totals = (
        values.filter(pl.col("variable").is_in(clearer))
        .group_by(*PANEL, "variable")
        .agg(total=pl.col("value").sum())
    )
    unclear, amount = values.filter(variable=name), pl.col("unclear")
    shares = (
        totals.with_columns(whole=pl.col("total").sum().over(PANEL))
        .join(unclear.group_by(PANEL).agg(unclear=pl.col("value").sum()), on=PANEL)
        .filter(amount > 0, amount <= SHARED_OUT * (amount + pl.col("whole")))
    )
    if shares.is_empty():
        return values
    if years := year_listing(panel_years & set(shares["year"])):
        log.note(
            f"In {years} a few trees may be {name.replace('+', ' or ')}; they are divided as the "
            "rest are."
        )
    divided = (
        unclear.drop("variable")
        .join(shares, on=PANEL)
        .with_columns(pl.col("value") * pl.col("total") / pl.col("whole"))
    )
    rest = [values.filter(pl.col("variable") != name), unclear.join(shares, on=PANEL, how="anti")]
    return pl.concat([*rest, divided.select(values.columns)])
