"""The sums on a table's plots, as one sample that all groups share, with their total."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.annual.quantities import Quantity
from silvacast.annual.sources.plots.design import VALUES, bare_sample, unit_visits
from silvacast.annual.sources.population import Tally
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.intervals import PlotFlows
from silvacast.annual.survey.sample import Sample, numbered
from silvacast.core.errors import InputError, listing, year_listing
from silvacast.core.limits import check_limit
from silvacast.fia.codes.measures import COMPONENTS, FLOWS, OF_TREES, STREAMS
from silvacast.fia.selection.groupings import FOREST
from silvacast.tables.groups import TOTAL, in_order
from silvacast.tables.reading.sheet import Sheet

MANY_PLOTS = 8
VALUE = pl.col("value")


@dataclass(frozen=True)
class PlotSums:
    """A table's sums on each visit. Values are for a unit of area, which `per_area` words.

    `visits` are as `design.in_units` gives them, and have a `visit` number and the `land` that
    they are on, as far as the groups tell it. `stocks` have visit, group, variable and value.
    `flows` have a stream, dating and year too; their visits need a `time` and an `interval`.
    `units` are by variable.
    """

    visits: pl.DataFrame
    stocks: pl.DataFrame
    flows: pl.DataFrame | None
    units: dict[str, str]
    per_area: str
    recorded: pl.DataFrame | None = None  # the flows for design-based components
    quantities: Sequence[Quantity] = ()


def table_tally(sheet: Sheet, sums: PlotSums, definition: str, setup: Setup) -> Tally:
    """The sums as a tally. With `component`, its sample is of the remeasured plots' change."""
    options, variables = setup.options, list(sums.units)
    listed = [sums.stocks] if sums.flows is None else [sums.stocks, sums.flows]
    lands = pl.concat(each.select("visit", "group") for each in listed).join(
        sums.visits.select("visit", "land"), on="visit"
    )
    lands = lands.select("group", "land").unique()
    are_places = bool(options.groupings and (lands["group"] == lands["land"]).all())
    if are_places:
        lands = sums.visits.select("land", group="land").unique()
    if lands.is_empty():
        raise InputError("No tree matches the filters. Loosen `species`, `min_dbh` or `where`.")
    groups = in_order(lands["group"])
    check_limit("groups", len(groups), "`by`", "Group by another column, or filter with `where`.")
    _warn_of_unvisited_lands(sheet, sums.visits)
    # Without an area, a group of plots has the mean of its own land, and such means do not add up.
    is_ratio = not options.area and sums.visits["land"].n_unique() > 1
    is_ratio &= not any(each.is_share for each in sums.quantities)
    maker = _Samples(
        sheet, setup, [*groups, TOTAL] if options.groupings else groups, lands if is_ratio else None
    )
    sample, numbers = maker.sample(sums.visits, sums.stocks, variables, paired=True)
    per_area = "" if options.area else f" {sums.per_area}"
    units = {
        name: unit and ("live trees" if unit == "trees" else unit) + per_area
        for name, unit in sums.units.items()
    }
    derived = {
        each.name: each.unit(sums.units, per_area)
        for each in sums.quantities
        if each.is_derived and all(sums.units.values())
    }
    tally = Tally(
        sample,
        _about_units(numbers, are_places, setup),
        replace(sample, groups=()),
        definition,
        {name: unit for name, unit in units.items() if unit} | derived,
        tuple(variables) if options.groupings and not is_ratio else (),
        quantities=sums.quantities,
    )
    if sums.flows is None:
        for name in ("component", "period"):
            why = f"needs trees that are named and measured twice, and {sheet.name} has none"
            options.refuse_if(options.is_given(name), name, why)
        return tally
    stock = replace(tally, flows=maker.flows(sums.flows, numbers, variables))
    if sums.recorded is None:
        return replace(tally, stock=stock)
    components = options.needed_components
    names = [f"{variable} {each}" for variable in variables for each in components]
    remeasured = _remeasured(sums.visits)
    sample, _ = maker.sample(remeasured, _yearly(sums.recorded, remeasured, components), names)
    units = {
        f"{name} {each}": f"{unit}{per_area} a year"
        for name, unit in sums.units.items()
        for each in OF_TREES
    }
    return replace(
        tally,
        sample=sample,
        margins=replace(sample, groups=()),
        definition=f"yearly change between two visits of {definition}",
        units=units | derived,
        stock=stock,
        standing=stock.sample,
    )


def unvisited_lands(visits: pl.DataFrame) -> pl.DataFrame:
    """Each land and year without a visit, where many were to be expected."""
    lands, years = (visits.group_by(key).agg(pl.len().alias(f"{key}s")) for key in ("land", "year"))
    absent = lands.join(years, how="cross").join(visits, on=["land", "year"], how="anti")
    return absent.filter(pl.col("lands") / visits.height * pl.col("years") > MANY_PLOTS)


def _warn_of_unvisited_lands(sheet: Sheet, visits: pl.DataFrame) -> None:
    if (absent := unvisited_lands(visits)).height:
        sheet.log.warn(
            f"{sheet.name}: group {listing(absent['land'].unique().sort(), 4)} has no plots in "
            f"{year_listing(set(absent['year']))}, so those panels are no fair sample of the "
            "whole. Estimate groups that were visited in different years one at a time, with "
            "`where`."
        )


def _remeasured(visits: pl.DataFrame) -> pl.DataFrame:
    """The visits that end an interval, each with its `part` among those of its unit."""
    share = pl.col("share")
    return visits.drop_nulls("interval").with_columns(part=share / share.sum().over("unit", "year"))


def _yearly(flows: pl.DataFrame, visits: pl.DataFrame, components: Sequence[str]) -> pl.DataFrame:
    """Each visit's components a year, as the signed sums of its flows."""
    flows = flows.join(visits.select("visit", "interval"), on="visit", maintain_order="left")
    parts = []
    for name in components:
        signs = [COMPONENTS[name][FLOWS.index(flow)] for flow in STREAMS.values()]
        sign = pl.col("stream").replace_strict(dict(enumerate(signs)))
        parts.append(
            flows.select(
                "visit", "group", pl.col("variable") + f" {name}", VALUE * sign / pl.col("interval")
            )
        )
    return pl.concat(parts)


def _about_units(numbers: pl.DataFrame, are_places: bool, setup: Setup) -> pl.DataFrame:
    """The rows of `Tally.visits`. A cluster that lies in several places is in none."""
    names = setup.covariates.names if setup.covariates else ()
    return numbers.group_by("number").agg(
        pl.first("year", "visit"),
        *(pl.col(f"covariate {n}").dot("part").alias(name.upper()) for n, name in enumerate(names)),
        group=pl.when(are_places & (pl.col("land").n_unique() == 1)).then(pl.first("land")),
    ).sort("number")  # fmt: skip


@dataclass(frozen=True)
class _Samples:
    """Makes a table's samples. With `lands` (group, land), each group has its own land's mean."""

    sheet: Sheet
    setup: Setup
    groups: list[str]
    lands: pl.DataFrame | None

    def sample(
        self, visits: pl.DataFrame, values: pl.DataFrame, variables: list[str], paired: bool = False
    ) -> tuple[Sample, pl.DataFrame]:
        """The sample; and the `visits`, each with the `number` of its unit's visit in it."""
        options, units = self.setup.options, unit_visits(visits)
        alone = units.filter(pl.len().over("year") == 1)["year"]
        if len(alone) == units.height:
            raise InputError(
                f"{self.sheet.name} has no year with two plots, so there is no variance. Add "
                "plots, or name the parts of a large one with `column plot=HEADER`."
            )
        if len(alone) and paired:
            self.sheet.log.note(
                f"Only one plot was visited in {year_listing(set(alone))}, which makes no panel."
            )
        bare = bare_sample(units, options.area or 1, options.designs, options.window, paired)
        places = units.select("year", unit="plot", number=pl.int_range(pl.len()))
        visits = visits.cast({"unit": pl.Int64}).join(
            places, on=["unit", "year"], maintain_order="left"
        )
        if self.lands is not None:
            land = visits.select("visit", "land").join(self.lands, on="land", maintain_order="left")
            land = land.select("visit", "group", variable=pl.lit(FOREST), value=1.0)
            whole = visits.select("visit", group=pl.lit(TOTAL), variable=pl.lit(FOREST), value=1.0)
            values = pl.concat([self._with_total(values), land, whole], how="diagonal")
        else:
            values = self._with_total(values)
        return replace(
            bare,
            groups=tuple(self.groups),
            variables=tuple(variables),
            values=self._of_units(values, visits, variables).select(list(VALUES)),
            ratios=np.full(len(variables), float(self.lands is not None)),
        ), visits

    def flows(self, flows: pl.DataFrame, visits: pl.DataFrame, variables: list[str]) -> PlotFlows:
        """The flows of each unit's visit. A cluster's are those of its remeasured plots."""
        remeasured = _remeasured(visits)
        times = remeasured.group_by("number").agg(pl.col("time", "interval").dot("part"))
        times = visits.select(pl.col("number").unique().sort()).join(
            times, "number", "left", maintain_order="left"
        )
        end, length = times["time"].to_numpy(), times["interval"].to_numpy()
        return PlotFlows(
            end - length,
            end,
            np.repeat(~np.isnan(end)[:, None], len(STREAMS), axis=1),
            self._of_units(self._with_total(flows), remeasured, variables),
            frozenset(range(len(variables))),
        )

    def _with_total(self, values: pl.DataFrame) -> pl.DataFrame:
        if TOTAL not in self.groups:
            return values
        return pl.concat([values, values.with_columns(group=pl.lit(TOTAL))])

    def _of_units(
        self, values: pl.DataFrame, visits: pl.DataFrame, variables: list[str]
    ) -> pl.DataFrame:
        """The plots' values, summed into their units' visits by each plot's `part`."""
        values = values.join(
            visits.select("visit", "number", "part"), on="visit", maintain_order="left"
        )
        values = values.with_columns(
            VALUE * pl.col("part"), visit="number", basis=pl.lit(0, pl.Int64)
        )
        keys = [name for name in values.columns if name not in ("value", "number", "part")]
        sums = values.group_by(keys, maintain_order=True).agg(VALUE.sum())
        return numbered(sums, self.groups, variables)
