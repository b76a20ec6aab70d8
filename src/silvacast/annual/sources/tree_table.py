"""A table with a row for each tree and visit, to each plot's stock and flows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import polars as pl

from silvacast.annual.options import OF_TREE_TABLES, EstimateOptions
from silvacast.annual.quantities import Quantity, Term, divided
from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.covariates import covariate_columns
from silvacast.annual.sources.design import in_units, read_design, with_shares, without_false_roles
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.table_tally import PlotSums, table_tally
from silvacast.annual.sources.tally import Tally
from silvacast.annual.sources.tree_amounts import METRIC_UNITS, US_UNITS, TreeAmounts, own_amounts
from silvacast.annual.sources.tree_checks import check_sizes, check_visits, judge_tree_columns
from silvacast.annual.sources.tree_domain import counted, filtered, group_parts
from silvacast.annual.sources.tree_flows import lost_midway, plot_flows, plot_stocks, with_dates
from silvacast.annual.sources.tree_histories import LIVE, STATE, tree_histories
from silvacast.annual.sources.tree_records import HAS_TREE, read_records, visit_facts
from silvacast.census.read import Census
from silvacast.census.species import region_of
from silvacast.core.errors import InputError, suggest
from silvacast.core.options import several, split_commas
from silvacast.core.typed_text import typed_name
from silvacast.fia.measures import OF_TREES, RECORDED
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.tables.wide import dated_headers

LENGTHS = {"mm": "millimetres", "cm": "centimetres", "in": "inches", "m": "metres", "ft": "feet"}
OF_A_VISIT = ("row", "cluster", "stratum", "weight", "share", "land")
OF_A_TREE = ("row", "name", "dbh", "height", "state", "death_year", "baf", "plot_size", "species")


def is_tree_table(sheet: Sheet, options: EstimateOptions) -> bool:
    """It has diameters, and several rows for a plot's visit. A plot's mean diameter has one."""
    sizes = [*sheet.roles["dbh"], *sheet.roles["circumference"]]
    is_wide = any(sheet.goes_by(name, sizes) for _, name in dated_headers(sheet).values())
    if not (is_wide or sheet.has("dbh") or sheet.has("circumference") or options.census_years):
        return False
    if any(options.is_given(name) for name in OF_TREE_TABLES):
        return True
    if options.where and not sheet.has("tree"):  # which may leave one row for each visit
        return False
    roles = "stand", "stratum", "cluster", "plot", "year", "date"
    keys = {h for role in roles for h in sheet.candidates(role)[:1]}
    keys |= {h for by in options.groupings if (h := sheet.named(by))}
    return not keys or sheet.cells.n_unique(list(keys)) < 0.8 * sheet.cells.height


def read_tree_table(sheet: Sheet, setup: Setup) -> Tally:
    options = setup.options
    why = f"{setup.model.name} has classes, which need FIADB or a plot table"
    options.refuse_if(setup.model.classes, "model", why)
    census = filtered(read_records(without_false_roles(sheet, options.measures), options), options)
    sheet, metric = census.sheet, census.unit != "in"
    region = region_of(sheet, census.rows["species"], several(options.species_code))
    quantities, measures = _quantities(census, options)
    rows, visits = _rows_and_visits(census, measures, setup)
    check_visits(sheet, rows, visits, options)

    plot = pl.lit(visits["plot"].rank("dense")).gather("visit").alias("plot")
    records = rows.select(*OF_A_TREE, "^(amount|part) .*$", "visit", "chosen", "marked", plot)
    records = records.filter(HAS_TREE, STATE.is_not_null())
    times = visits.select("visit", "time", "interval", "final")
    trees = tree_histories(sheet, records, times, options.min_dbh or 0)
    trees = counted(trees, census, region, options)
    check_sizes(sheet, trees, visits.height, metric)

    equations = TreeAmounts(sheet, trees, region, metric, options)
    amounts = {
        name: own_amounts(sheet, trees, f"amount {name}", header)
        if header
        else pl.Series(equations.of("trees" if name.startswith(RECORDED) else name))
        for name, header in measures.items()
    }
    known, conversion = METRIC_UNITS if metric else US_UNITS, Conversion(options, not metric)
    units = {}
    for name, header in measures.items():
        unit = _unit_of(header, census) if header else known.get(name, "trees")
        factor, units[name] = conversion.of(name, unit)
        amounts[name] *= factor / (1 if options.area else conversion.area)
    conversion.warn(measures, sheet.log)
    stocks = pl.concat(
        plot_stocks(trees.with_columns(amount=a), name) for name, a in amounts.items()
    )
    flows = recorded = None
    if rows["name"].count() and visits["interval"].count():
        dated = with_dates(sheet, trees)
        parts = {name: dated.with_columns(amount=each) for name, each in amounts.items()}
        flows = pl.concat(plot_flows(lost_midway(each), name) for name, each in parts.items())
        if options.components:
            recorded = pl.concat(plot_flows(each, name) for name, each in parts.items())
    judge_tree_columns(census, rows, stocks.filter(variable=next(iter(amounts))))

    per_area = conversion.per_area.strip()
    sums = PlotSums(visits, stocks, flows, units, per_area, recorded, quantities)
    smallest = options.min_dbh or trees.select(pl.col("dbh").filter(LIVE).min()).item()
    return table_tally(sheet, sums, f"live trees, from {smallest:.3g} {census.unit} DBH", setup)


def _rows_and_visits(
    census: Census, measures: Mapping[str, str | None], setup: Setup
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The census's rows with their amounts, groups and visits; and the visits with their design."""
    sheet, known = census.sheet, setup.covariates
    covariates = covariate_columns(sheet, known.names, known.file) if known else pl.DataFrame()
    rows = census.rows.with_columns(
        *read_design(sheet),
        *covariates,
        *group_parts(census, setup.options),
        *(sheet.numbers(h).alias(f"amount {name}") for name, h in measures.items() if h),
    )
    visits = visit_facts(rows, [*OF_A_VISIT, *covariates.columns])
    keys = ["plot", "year"]
    numbers = rows.select(keys).join(
        visits.select(*keys, "visit"), keys, "left", maintain_order="left"
    )
    rows = rows.with_columns(numbers["visit"])
    trees = rows.select("plot", "name", "dbh").filter(HAS_TREE).n_unique(["plot", "name"])
    census.record(trees, visits["plot"].n_unique(), visits["year"])
    return rows, in_units(sheet, with_shares(sheet, visits.with_columns(group=pl.lit(""))))


def _quantities(
    census: Census, options: EstimateOptions
) -> tuple[list[Quantity], dict[str, str | None]]:
    """And the measures that they are made of. Diameters and heights are averaged."""
    if of_land := sorted(set(options.needed_components) - set(OF_TREES)):
        raise InputError(f"`component` {of_land[0]} is of land, and needs FIADB.", "component")
    measures = _measures(census, split_commas(options.measures or "trees"))
    tops = [Term(name, each) for name in measures for each in options.components or [""]]
    if options.per and (census.sheet.named(options.per) or not options.per_word):
        other = _measures(census, [options.per])
        return divided(tops, Term(next(iter(other)))), measures | other
    quantities = divided(tops, options.per_word)
    for number, top in enumerate(tops if not (options.per or options.components) else ()):
        if _size_of(measures[top.measure], census):
            quantities[number] = Quantity(top.name, top, Term(RECORDED + top.name))
            measures[RECORDED + top.name] = None
    return quantities, measures


def _size_of(header: str | None, census: Census) -> str | None:
    """Which of a tree's sizes a column is, if any."""
    roles = (role for own in census.layout.values() for role, each in own.items() if each == header)
    return next((role for role in roles if role in ("dbh", "height")), None)


def _measures(census: Census, typed: Sequence[str]) -> dict[str, str | None]:
    """By name, the header of each that is a column, as 'volume_m3'. Others have equations."""
    sheet, found = census.sheet, dict[str, str | None]()
    for text in typed:
        name, header = typed_name(text, tuple(US_UNITS)), sheet.named(text)
        alike = [h for h in sheet.unread() if name in headers.parts(h)]
        if name in US_UNITS and not header and len(alike) == 1 and not census.is_wide:
            header = alike[0] if headers.parts(alike[0])[0] == name else None
        if name in ("trees", "basal-area") or (name in US_UNITS and not header):
            found[name] = None
            if alike and name not in ("trees", "basal-area"):
                sheet.log.warn(
                    f"{sheet.name}: {name} is by an equation, and not from '{alike[0]}'. Give "
                    f"`measure {alike[0]}` to use that, in a file with a row for each visit."
                )
        elif header and not census.is_wide:
            sheet.read_as(header, "amount")
            found[name if name in US_UNITS else header] = header
        else:
            cure = (
                "Give each visit a row." if header else suggest(text, [*US_UNITS, *sheet.headers])
            )
            raise InputError(
                f"{sheet.name} has no '{text}' for each tree and visit. {cure}", "measure"
            )
    return found


def _unit_of(header: str, census: Census) -> str:
    if _size_of(header, census):
        stated = headers.unit(header, tuple(LENGTHS))
        return LENGTHS[stated] if stated else "units"
    found = re.search(
        r"(?i)(?<![a-z])(kg|lbs?|mg|t|tons?|tonnes?|m3|m³|ft3|cuft|bf|mbf)\W*$", header
    )
    return found[1] if found else "units"
