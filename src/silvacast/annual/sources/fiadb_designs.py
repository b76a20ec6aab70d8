"""FIADB's evaluations, to the designs of each state and of a region of states."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.survey.estimators import FEWEST_PAIRS, Evaluation, designs, paired_designs
from silvacast.annual.survey.post_stratification import Design, Strata, weighted_sum
from silvacast.core.errors import InputError, count, listing, year_listing
from silvacast.core.record import Log
from silvacast.fia.inventory import Inventory
from silvacast.fia.names import state_names

Designs = Mapping[str, Mapping[int, Design]]


PAIRED = "paired"  # among the estimators' designs, those of the remeasured plots


def state_evaluations(
    inventory: Inventory, visits: pl.DataFrame, only_remeasured: bool
) -> dict[int, dict[int, Evaluation]]:
    """By state and year. `visits` gives each visit's number and plot."""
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
    found: dict[int, dict[int, Evaluation]] = {}
    for (state, year), own in members.group_by("state", "evaluation", maintain_order=True):
        strata = inventory.strata.filter(state=state, evaluation=year)
        found.setdefault(state, {})[year] = _evaluation(own, strata)
    return found


def state_designs(
    evaluations: Mapping[int, Mapping[int, Evaluation]],
    options: EstimateOptions,
    log: Log,
    panels_only: bool,
) -> dict[int, Designs]:
    by_state: dict[int, Designs] = {}
    merged = 0
    for state, by_year in evaluations.items():
        found, thin = designs(by_year, () if panels_only else options.designs, options.window)
        by_state[state] = found if panels_only else found | {PAIRED: paired_designs(by_year)}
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


def region_designs(by_state: Mapping[int, Designs], log: Log) -> Designs:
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
        log.note(f"{listing(state_names(list(by_state)), 60)} are pooled into one region.")
    return region
