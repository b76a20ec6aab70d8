"""The small areas of a tally: each one's plots, and its acres."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.covariates import plot_covariates
from silvacast.annual.sources.population import Areas, Tally
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.areas import AreaVisits
from silvacast.annual.survey.post_stratification import Design
from silvacast.annual.survey.stratification import RegionVisits, region_visits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along, diagonal, ratio
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.geography.polygons import POLYGON
from silvacast.tables.groups import TOTAL

POOLED_VISITS = 20  # what all areas' gain from strata is worth, beside one area's own
PLACE_COLUMNS = r"(?i)\b(county(cd)?|unitcd|polygon|lat|lon)\b"


@dataclass(frozen=True)
class Area:
    """One small area, with its visits and the variances of its mean."""

    name: str
    members: IntArray  # its positions among the region's visits
    values: FloatArray  # (member, variable), with the forest last
    acres: float
    acres_error: float  # as a share of them
    stratified_variance: FloatArray  # (variable,)
    simple_variance: FloatArray  # (variable,)


def tally_areas(tally: Tally, setup: Setup, log: Log) -> Areas:
    sample = tally.sample
    used = region_visits(sample.visits, sample.evaluations, max(sample.designs["panel"]))
    areas = _with_mapped_acres(list(_areas(tally, used)), tally, used, setup, log)
    members = np.concatenate([area.members for area in areas])
    number = np.repeat(np.arange(len(areas)), [len(area.members) for area in areas])
    visit, size = used.visit[members], len(sample.visits.year)
    keys, earlier = number * size + visit, number * size + sample.visits.previous[visit]
    linked = (sample.visits.previous[visit] >= 0) & np.isin(earlier, keys)
    previous = np.where(linked, np.searchsorted(keys, earlier), -1)

    values, per_acre = np.concatenate([area.values for area in areas]), sample.ratios != 0
    plot_share = np.where(per_acre, values[:, -1:], 1)
    on_plots = plot_covariates(setup.covariates, tally.visits[visit]) if setup.covariates else None
    if on_plots is not None and tally.states:
        _check_all_land(setup, per_acre=bool(per_acre.any()), log=log)
    acres, errors = np.array([(area.acres, area.acres_error) for area in areas]).T[..., None]
    measured = {*setup.options.measures, *(sample.variables if tally.states else ())}
    return Areas(
        tuple(area.name for area in areas),
        sample.variables,
        AreaVisits(len(areas), number, sample.visits.year[visit], previous, used.acres[members]),
        ratio(values[:, :-1], plot_share, otherwise=np.nan),
        plot_share,
        np.where(per_acre, sample.ratios, acres),
        np.where(per_acre, 0, errors),
        np.where(per_acre, 1, _design_effects(areas)),
        visit,
        on_plots,
        _aliases(tally, setup),
        frozenset({"area"} & measured),
        places=not tally.visits["group"].has_nulls(),
    )


def _check_all_land(setup: Setup, per_acre: bool, log: Log) -> None:
    """Refuses plots on only a part of the land, as covariates' means are of all of it."""
    options, filters = setup.options, " ".join(several(setup.options.where))
    options.refuse_if(
        per_acre,
        "covariates",
        "are means over all land, and cannot correct a figure for an acre of forest. Drop "
        "`per_acre`, and estimate the total",
    )
    options.refuse_if(
        re.search(PLACE_COLUMNS, filters),
        "where",
        "chooses a place, but every plot of the state stays in the sample, and would be compared "
        "with the means of `covariates`. Give the place as `by`, with `small_areas`",
    )
    if filters:
        log.note("The means of `covariates` must be of all land, whatever `where` chooses.")


def _areas(tally: Tally, used: RegionVisits) -> Iterator[Area]:
    """Each group as an area. A county has all its plots; an owner, those that ever had its land."""
    sample, places = tally.sample, tally.visits["group"].gather(used.visit)
    runs = sample.visits.first_visits()[used.visit]
    latest = np.searchsorted(used.visit, used.newest.visit)
    for part in sample.in_parts():
        for name, values in zip(
            part.groups, part.plot_values(used.visit, used.factors), strict=True
        ):
            if name == TOTAL:
                continue
            if places.has_nulls():
                inside = np.isin(runs, runs[any_along(values != 0, 1)])
            else:
                inside = (places == name).to_numpy()
            gaps = sample.of_group(sample.groups.index(name)).unmeasured_in(sample.years)[0]
            member_values = values[inside]
            years = np.searchsorted(sample.years, sample.visits.year[used.visit[inside]])
            member_values[:, :-1][gaps[years]] = np.nan
            acres_and_errors = _on_the_design(used.newest, inside[latest], values[latest, :-1])
            yield Area(name, np.flatnonzero(inside), member_values, *acres_and_errors)


def _on_the_design(
    design: Design, inside: BoolArray, values: FloatArray
) -> tuple[float, float, FloatArray, FloatArray]:
    """An area's acres and their relative error; and its mean's variance with strata and without.

    `values` is (visit, variable), and each variance is (variable,).
    """
    land = inside[:, None].astype(np.float64)
    acres = design.totals(land)
    residuals = land * (values - ratio(design.totals(values), acres))
    variances = diagonal(design.covariance(np.hstack([residuals, land])))
    error = ratio(np.sqrt(variances[-1:]), acres)
    return float(acres[0]), float(error[0]), variances[:-1], design.expansion**2 @ residuals**2


def _design_effects(areas: list[Area]) -> FloatArray:
    """Design effects as (area, variable), drawn towards the pooled one where few plots had any."""
    stratified = np.array([area.stratified_variance for area in areas])
    simple = np.array([area.simple_variance for area in areas])
    seen = np.array([(np.abs(area.values[:, :-1]) > 0).sum(axis=0) for area in areas])
    pooled = ratio(stratified.sum(axis=0), simple.sum(axis=0), otherwise=1)
    unpooled = ratio(stratified, simple, otherwise=1)
    return np.asarray(
        np.clip((POOLED_VISITS * pooled + seen * unpooled) / (POOLED_VISITS + seen), 0.2, 1)
    )


def _with_mapped_acres(
    areas: list[Area], tally: Tally, used: RegionVisits, setup: Setup, log: Log
) -> list[Area]:
    """The areas, with the mapped acres of each polygon among the plots, even if it holds none.

    One that reaches past the inventory, or holds far too few plots, has the acres of its plots.
    """
    polygons, options = setup.polygons, setup.options
    if polygons is None or [name.lower() for name in options.groupings] != [POLYGON]:
        return areas
    if not tally.states:  # a table's area is not in known acres
        return areas
    points = tally.visits[used.newest.visit].select("LON", "LAT").drop_nulls().to_numpy()
    scale, acres_per_plot = Conversion(options).area, used.newest.expansion.mean()
    mapped = {name: scale * acres for name, acres in polygons.acres_among(*points.T).items()}
    by_name = {area.name: area for area in areas}
    zeros = 0 * areas[0].simple_variance
    empty = Area("", areas[0].members[:0], areas[0].values[:0], 0, 0, zeros, zeros)
    for name, acres in mapped.items():
        area = by_name.get(name, None if options.where else replace(empty, name=name))
        if area and abs(area.acres - acres) < 3 * np.sqrt(acres * acres_per_plot):
            by_name[name] = replace(area, acres=acres, acres_error=0)
    if not options.where:
        polygons.warn_of_unestimated(by_name, log)
    return list(by_name.values())


def _aliases(tally: Tally, setup: Setup) -> dict[str, str]:
    """Each group's label by its other names: a county may be given by name, or by FIPS code."""
    if len(setup.options.groupings) != 1 or not tally.names:
        return {}
    (names,) = tally.names.values()
    labels = {names.of_code[code]: code for code in tally.sample.groups if code in names.of_code}
    codes = {code: labels[name] for code, name in names.of_code.items() if name in labels}
    short = {name.removesuffix(" County"): label for name, label in labels.items()}
    return labels | short | codes
