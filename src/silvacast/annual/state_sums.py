"""Joins the states of an overview into its tables, adds them up, and finds the surest changes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from statistics import NormalDist

import numpy as np
import polars as pl

from silvacast.annual.many_sources import each_source
from silvacast.annual.options import OverviewOptions
from silvacast.annual.posterior.draws import Summary
from silvacast.annual.result import ALL_STATES, draws_of
from silvacast.annual.sources.fiadb.query import stores_of
from silvacast.annual.state_update import StateFigures, StateUpdate
from silvacast.annual.survey.change import TwoYears
from silvacast.annual.tabulation import FEWEST_PLOTS, THIN, change_columns
from silvacast.core.arrays import tails
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.fia.codes.measures import ALL_CARBON
from silvacast.tables.reading.file_kinds import is_fiadb
from silvacast.tables.reading.options import Source

SERIES = ["table", "land", "by", "variable", "unit"]
SUMMED = ["before", "after", "before_variance", "after_variance", "change_variance", "plots"]
OFFICIAL = ("standard", "areas", "species", "regeneration", "carbon", "land")
MOST_CHANGES = 4
LEAST_SHARE = 0.03  # of the whole, below which a group's change is no news of the state


def overview_tables(
    sources: Sequence[Source], options: OverviewOptions, log: Log
) -> dict[str, pl.DataFrame]:
    """The tables of an `Overview`, by name."""
    for source in sources:
        if not (isinstance(source, str | PathLike) and is_fiadb(Path(source))):
            name = source if isinstance(source, str | PathLike) else "A data frame"
            raise InputError(
                f"{name} is no FIADB. An overview needs a state's folder, zip or SQLite file, "
                "which `command download` fetches. For any other inventory, use `command annual`."
            )
    by_source, failed = each_source(
        partial(_states, options=options, is_alone=len(sources) == 1),
        sources,
        options.scheduler,
        log,
    )
    states = [state for of_source in by_source.values() for state in of_source]
    codes = [code for state in states for code in state.codes]
    if len(set(codes)) < len(codes):
        raise InputError("Two of the sources hold the same state. Give each state once.")
    for state in states:
        log.absorb(state.log, f"{state.name}: " if len(states) > 1 else "")
        log.places.append(state.name)

    official = pl.concat(_of_state(pl.concat(each.official), each.name) for each in states)
    latest = official.filter(pl.col("year") == pl.col("year").max().over("state", *SERIES))
    missing = [(each.name, *pair) for each in states for pair in each.missing.items()]
    yearly = {
        name: pl.concat(_of_state(s.yearly[name], s.name) for s in states if name in s.yearly)
        for name in dict.fromkeys(name for state in states for name in state.yearly)
    }
    if len(states) > 1:
        latest = pl.concat([_official_sum(official, len(states), log), latest], how="diagonal")
        for name in [name for name in yearly if name != "counties"]:
            total = _yearly_sum(name, yearly[name], states, options.level)
            yearly[name] = pl.concat([total, yearly[name]])
        missing = [*_missing_from_sum(missing), *missing]
    rows = _with_changes(latest, options.level)
    return {
        **{name: _official_table(rows, name) for name in OFFICIAL},
        "changes": _surest_changes(rows, options.level),
        **yearly,
        "missing": pl.DataFrame(missing, ["state", "subject", "reason"], orient="row"),
        "failed": failed,
    }


def _states(
    sources: Sequence[Source], log: Log, options: OverviewOptions, is_alone: bool
) -> list[StateFigures]:
    states = []
    for source in sources:
        with stores_of(Path(str(source)), log) as stores:
            for store in stores:
                states.append(StateUpdate(store, options, is_alone and len(stores) == 1).work_out())
                log.inputs += states[-1].log.inputs  # where a zip's unpacked files are forgotten
                states[-1].log.inputs = []
    return states


def _of_state(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    return rows.select(pl.lit(name).alias("state"), pl.all())


def _official_sum(official: pl.DataFrame, states: int, log: Log) -> pl.DataFrame:
    """The states' summed official figures, in the latest year that all have.

    States are sampled apart, so their variances add.
    """
    year = pl.col("year")
    shared = official.filter(pl.col("state").n_unique().over(*SERIES, "year") == states)
    if shared.is_empty():
        raise InputError(
            "The states have no evaluation of the same year, so they cannot be added up. Download "
            "them again, or give each its own overview."
        )
    shared = shared.filter(year == year.max().over(SERIES))
    latest = official.group_by("state", maintain_order=True).agg(year.max())
    if (newer := latest.filter(year > (last := shared["year"].max()))).height:
        log.warn(
            f"The totals are for {last!s}, the latest year that every state has. There are newer "
            f"figures for {listing(newer['state'])}."
        )
    same_span = pl.col("from_year").n_unique().over(SERIES) == 1
    shared = shared.with_columns(from_year=pl.when(same_span).then("from_year").otherwise(year))
    sums = shared.group_by(*SERIES, "group", "year", "from_year", maintain_order=True).agg(
        pl.when(~pl.col(name).has_nulls()).then(pl.col(name).sum()) for name in SUMMED
    )
    return _of_state(sums, ALL_STATES)


def _missing_from_sum(missing: Sequence[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
    lacking: dict[str, list[str]] = {}
    for state, subject, _ in missing:
        lacking.setdefault(subject, []).append(state)
    return [
        (ALL_STATES, subject, f"The files of {listing(states)} do not give it.")
        for subject, states in lacking.items()
    ]


def _yearly_sum(
    name: str, rows: pl.DataFrame, states: Sequence[StateFigures], level: float
) -> pl.DataFrame:
    """The states' sum of one modelled table, in the years that all have.

    Estimates add, and the intervals come from the summed draws.
    """
    keys = ["variable", "year"]
    shared = rows.filter(pl.len().over(keys) == len(states))
    sums = shared.group_by(*keys, "unit", maintain_order=True).agg(pl.col(pl.Float64).sum())
    if sums.is_empty() or name == "accounts":
        return _of_state(sums, ALL_STATES).select(rows.columns)
    kept = pl.concat(pl.concat(s.draws).with_columns(source=pl.lit(s.name)) for s in states)
    kept = kept.join(sums, on=keys, how="semi")
    if name == "balance":
        kept = kept.with_columns(_table=pl.lit("balance"))
    for table in ["change", "uptake"] if name == "sink" else ["balance"]:
        draws = pl.concat(  # a year at a time, to bound the memory
            draws_of(year, table, ["source"]).group_by(*keys, "draw").agg(pl.sum("value"))
            for year in kept.partition_by("year")
        )
        lists = sums.join(draws.group_by(keys).agg("value"), on=keys, maintain_order="left")
        values = np.array(lists["value"].to_list())
        summary = Summary(level, median=True).of(values)
        prefix = f"{table}_" if name == "sink" else ""
        columns = {prefix + key: summary[key] for key in ("se", "lower", "upper")}
        if name == "sink":
            chance = "chance_of_gain" if table == "change" else "chance_of_sink"
            columns[chance] = (values > 0).mean(axis=1)
        sums = sums.with_columns(pl.Series(key, each) for key, each in columns.items())
    return _of_state(sums, ALL_STATES).select(rows.columns)


def _with_changes(rows: pl.DataFrame, level: float) -> pl.DataFrame:
    """The official rows, with standard errors and the change since the earlier evaluation."""
    both = TwoYears(*(rows[name].to_numpy() for name in SUMMED[:-1]))
    signed = rows["variable"].str.contains("net-").to_numpy()
    change = change_columns(both, signed, level)
    names = {"estimate": "change", "se": "change_se"}
    names |= {name: name for name in ("percent", "percent_lower", "percent_upper")}
    rows = rows.with_columns(
        *(pl.Series(new, change[old], nan_to_null=True) for old, new in names.items()),
        estimate="after",
        se=pl.col("after_variance").sqrt(),
        before_se=pl.col("before_variance").sqrt(),
    )
    compared, percents = pl.col("from_year") < pl.col("year"), pl.col("^percent.*$")
    size = pl.col("estimate").abs()
    return (
        rows.with_columns(
            pl.when(pl.col("before") > 0).then(percents).name.keep(),
            se_percent=pl.when(size > 0).then(100 * pl.col("se") / size),
        )
        .with_columns(thin=THIN)
        .select(
            *("table", "state", "land", "by", "group", "variable", "unit", "year", "estimate"),
            *("se", "se_percent", pl.col("plots").cast(pl.Int64), "thin"),
            pl.when(compared)
            .then(pl.col("from_year", "before", "before_se", *names.values()))
            .name.keep(),
        )
    )


def _official_table(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """One of the OFFICIAL tables. `species` comes from the rows that were read for `standard`."""
    is_whole = pl.col("group").is_null()
    if name == "standard":
        return rows.filter(is_whole, table=name).drop("table", "by", "group")
    if name == "species":
        rows = rows.filter(~is_whole, table="standard")
    else:
        rows = rows.filter(~is_whole if name == "areas" else True, table=name)
    rows = rows.drop("table", "land")
    if name in ("species", "regeneration"):
        return (
            rows.drop("by")
            .with_columns(pl.col("group").fill_null("All"))
            .rename({"group": "species"})
        )
    return rows if name == "areas" else rows.drop("by", "group")


def _surest_changes(rows: pl.DataFrame, level: float) -> pl.DataFrame:
    """The table `changes`: each state's surest change on each of a few topics.

    A topic of many figures offers many chances of a false alarm, so its bar is raised (Bonferroni).
    """
    variable, table, is_whole = pl.col("variable"), pl.col("table"), pl.col("group").is_null()
    larger = pl.max_horizontal("estimate", "before")
    share = larger / larger.filter(is_whole).first().over("state", *SERIES)
    topic = (
        pl.when(table == "standard", is_whole)
        .then(variable)
        .otherwise(table)
        .replace({"biomass": "volume", "volume diversion": "volume harvest"})
    )
    rows = rows.filter(
        pl.col("change_se") > 0,
        pl.col("plots") >= FEWEST_PLOTS,
        is_whole | (share >= LEAST_SHARE) & variable.is_in(["volume", "area", "seedlings"]),
        ~is_whole | (table != "areas"),
        (table != "carbon") | (variable == ALL_CARBON),
        pl.col("group").ne_missing("Not recorded"),
        pl.col("by") != "stand age",  # stands pass from class to class as the years go by
        land="forest",
    ).with_columns(topic=topic, z=(pl.col("change") / pl.col("change_se")).abs())
    tried = rows.select(pl.len().over("state", "topic")).to_series()
    bars = [NormalDist().inv_cdf(1 - tails(level)[0] / number) for number in tried]
    sure = rows.filter(pl.col("z") > pl.Series(bars, dtype=pl.Float64))
    # Biomass moves with volume, and speaks for it only where volume cannot.
    sure = sure.sort(variable == "biomass", -pl.col("z"), maintain_order=True)
    sure = sure.unique(["state", "topic"], keep="first", maintain_order=True)
    chosen = sure.sort("z", descending=True).group_by("state", maintain_order=True)
    return (
        chosen.head(MOST_CHANGES)
        .with_columns(by=pl.when(~is_whole).then("by"))
        .drop("table", "land", "topic", "thin")
        .rename({"z": "standard_errors"})
    )
