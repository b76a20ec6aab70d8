"""FIADB inventories to a sample. Several states become one region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from silvacast.annual.gaps import settle_classes
from silvacast.annual.host_range import visits_within
from silvacast.annual.options import Options
from silvacast.annual.survey.design import Design, Strata, weighted_sum
from silvacast.annual.survey.estimators import Evaluation, designs, paired_designs
from silvacast.annual.survey.sample import Sample, numbered
from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.errors import InputError, count, listing, year_listing
from silvacast.fia.design import FACTORS
from silvacast.fia.inventory import FOREST, TOTAL, Inventory
from silvacast.limits import check_limit
from silvacast.record import Log
from silvacast.tables.groups import in_order

UNADJUSTED = len(FACTORS)  # a basis whose factor is 1
WITHIN_STATE = ("COUNTY", "COUNTYCD", "UNITCD")  # codes that every state uses anew
Designs = Mapping[str, Mapping[int, Design]]


def fiadb_sample(
    inventories: Sequence[Inventory], measures: Sequence[str], options: Options, log: Log
) -> Sample:
    values, visits, members, strata = (
        pl.concat([getattr(each, name) for each in inventories], how="vertical_relaxed")
        for name in ("values", "visits", "members", "strata")
    )
    if strata["stratum"].is_duplicated().any():
        raise InputError("Two of the sources hold the same state. Give each state once.")
    index = visits.sort("visit").with_row_index("number").cast({"number": pl.Int64})
    history = _history(index, members)
    index = index.with_columns(
        pl.col("plot").rank("dense").cast(pl.Int64), remeasured=history.previous >= 0
    )
    members = members.join(index.select("visit", "number", "plot", "remeasured"), on="visit")
    members = members.sort("state", "evaluation", "number")
    evaluations, by_state, merged = [], {}, 0
    for (state,), own in members.group_by("state", maintain_order=True):
        by_year = {
            year: _evaluation(each, strata.filter(state=state, evaluation=year))
            for (year,), each in own.group_by("evaluation", maintain_order=True)
        }
        by_state[state], thin = designs(by_year, options.estimators, options.window)
        by_state[state]["paired"] = paired_designs(by_year)
        evaluations.append(by_year)
        merged += thin
    if merged:
        log.note(
            f"In single panels, {count(merged, 'stratum', 'strata')} had fewer than two plots and "
            "joined a neighbour. Every plot and acre is kept."
        )
    values = values.join(index.select("visit", "number", "year", "STATECD", "held"), on="visit")
    if len(by_state) > 1 and str(options.by).upper() in WITHIN_STATE:
        state = pl.col("STATECD").cast(pl.Int64).cast(pl.String).str.zfill(2)
        labelled = (
            pl.when(group=TOTAL).then("group").otherwise(state + pl.col("group").str.zfill(3))
        )
        values = values.with_columns(group=labelled)
        log.note("Each group is a state's two digits, and then three for its county or unit.")
    values = values.drop("visit", "STATECD").rename({"number": "visit"})
    if options.host_range is not None:
        values = _within_range(
            values, index.filter(visits_within(index, options.host_range)), options, log
        )
    present = values.filter("held", pl.col("variable") != FOREST, pl.col("value") != 0)["group"]
    groups = in_order(present.filter(present != TOTAL))
    check_limit("groups", len(groups), "--by", "Group by another column, or filter with --where.")
    if not groups:
        raise InputError(
            "No tree or acre matches the filters. Loosen --species, --min-dbh, --status or "
            "--where.",
            "where",
        )
    groups += [TOTAL] * (TOTAL in present)
    values = values.filter(pl.col("group").is_in(groups).fill_null(True)).drop("held")
    panel_years = set(members["year"])
    variables, values, unmeasured = settle_classes(
        values, options.model, measures, panel_years, log
    )
    undated = _undated_deaths(inventories[0], options, groups, variables)
    earlier_years = index.filter(~pl.col("year").is_in(list(panel_years))).select("year").unique()
    unmeasured = pl.concat([unmeasured, undated.join(earlier_years, how="cross")], how="diagonal")
    region, areas = _region(by_state, log), ("area", *options.model.areas)
    return Sample(
        tuple(groups),
        tuple(variables),
        numbered(values.select("group", "visit", "basis", "variable", "value"), groups, variables),
        numbered(unmeasured, groups, variables),
        {name: by_year for name, by_year in region.items() if name != "paired"},
        region["paired"],
        evaluations,
        history,
        np.array(
            [options.area or options.per_acre * (name not in areas) for name in variables], float
        ),
    )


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
    inventory: Inventory, options: Options, groups: Sequence[str], variables: Sequence[str]
) -> pl.DataFrame:
    """The (group, variable) that the visits before the first panel do not measure.

    Those are mostly first visits, where crews dated deaths by other rules than they did later.
    """
    members = options.model.variables(variables) if options.model.classes else {}
    dated = [name for name, parts in members.items() if set(parts) & set(inventory.dated_classes)]
    return pl.DataFrame({"group": groups}).join(
        pl.DataFrame({"variable": pl.Series(dated, dtype=pl.String)}), how="cross"
    )


def _within_range(
    values: pl.DataFrame, inside: pl.DataFrame, options: Options, log: Log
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
    if not options.area:
        log.note(
            "Plots outside the host's range count as zeros. Give the range's acres as --area to "
            "gain precision."
        )
        return kept
    land = inside.select(
        "year", "held", visit="number", variable=pl.lit(FOREST), basis=UNADJUSTED, value=1.0
    )
    return pl.concat([kept.filter(pl.col("variable") != FOREST), land], how="diagonal_relaxed")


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
            strata.select(*FACTORS, unadjusted=1.0).to_numpy(),
        ),
        whole=bool(members["official"].all()),
    )


def _region(by_state: Mapping[int, Designs], log: Log) -> Designs:
    """The states' sum, over the years that they share."""
    region: dict[str, dict[int, Design]] = {}
    for estimator in next(iter(by_state.values())):
        own = [state[estimator] for state in by_state.values()]
        shared = sorted(set.intersection(*map(set, own)))
        ones = [1.0] * len(own)
        region[estimator] = {year: weighted_sum([d[year] for d in own], ones) for year in shared}
        if rest := sorted(set().union(*own) - set(shared)):
            log.note(
                f"Not every state has a {estimator} estimate for {year_listing(rest)}; the region "
                "has none."
            )
    if not region["panel"]:
        raise InputError("No year has a panel of two or more plots in every state. Run them apart.")
    if len(by_state) > 1:
        log.note(f"The states with FIA codes {listing(by_state)} are pooled into one region.")
    return region
