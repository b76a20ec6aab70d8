"""A table with a row for each tree and visit: each plot's stock and flows, and their checks."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import polars as pl

from silvacast.annual.options import OF_TREE_TABLES, EstimateOptions
from silvacast.annual.quantities import Quantity, Term, divided
from silvacast.annual.sources.conversion import Conversion
from silvacast.annual.sources.covariates import covariate_columns
from silvacast.annual.sources.plots.checks import judge_columns
from silvacast.annual.sources.plots.design import (
    in_units,
    read_design,
    with_shares,
    without_false_roles,
)
from silvacast.annual.sources.plots.tally import PlotSums, table_tally
from silvacast.annual.sources.population import Tally
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.trees.amounts import (
    METRIC_UNITS,
    US_UNITS,
    TreeAmounts,
    basal_area,
    column_amounts,
)
from silvacast.annual.sources.trees.domain import counted, describes_plots, filtered, group_parts
from silvacast.annual.sources.trees.histories import (
    LIVE,
    STATE,
    lost_midway,
    plot_flows,
    plot_stocks,
    tree_histories,
    with_dates,
)
from silvacast.annual.sources.trees.records import (
    HAS_TREE,
    read_records,
    trees_per_area,
    visit_facts,
)
from silvacast.census.read import Census
from silvacast.census.species import region_of
from silvacast.census.unread import (
    Column,
    Doubt,
    Test,
    holds_plots,
    is_another_diameter,
    judge_unread,
    marks_the_dead,
)
from silvacast.core.errors import InputError, count, listing, suggest, year_listing
from silvacast.core.options import several, split_commas
from silvacast.core.typed_text import typed_name
from silvacast.fia.codes.measures import OF_TREES, RECORDED
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.wide import dated_headers

LENGTHS = {"mm": "millimetres", "cm": "centimetres", "in": "inches", "m": "metres", "ft": "feet"}
OF_A_VISIT = ("row", "cluster", "stratum", "weight", "share", "land")
OF_A_TREE = ("row", "name", "dbh", "height", "state", "death_year", "baf", "plot_size", "species")
FEW_LARGE_ENOUGH = 0.02  # of the live trees
SMALLER_LIMIT = 1.4  # times; no census lacks all trees over such a range of sizes by chance
BASAL_AREAS = {"metric": (0.2, 200), "US": (1, 870)}  # that an inventory's mean may have
JUMP, TIMES_USUAL_GROWTH = 1.5, 20


def is_tree_table(sheet: Sheet, options: EstimateOptions) -> bool:
    """Whether it has diameters, and several rows for a visit. A plot's mean diameter has one."""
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
    sheet = without_false_roles(sheet, options.measures)
    census = filtered(read_records(sheet, options), options)
    sheet, metric = census.sheet, census.unit != "in"
    region = region_of(sheet, census.rows["species"], several(options.species_code))
    quantities, measures = _quantities(census, options)
    rows, visits = _rows_and_visits(census, measures, setup)
    _check_visits(sheet, rows, visits, census.unit, options)

    plot = pl.lit(visits["plot"].rank("dense")).gather("visit").alias("plot")
    records = rows.select(*OF_A_TREE, "^(amount|part) .*$", "visit", "chosen", "marked", plot)
    records = records.filter(HAS_TREE, STATE.is_not_null())
    times = visits.select("visit", "time", "interval", "final")
    trees = tree_histories(sheet, records, times, options.min_dbh or 0)
    trees = counted(trees, census, region, options)
    _check_sizes(sheet, trees, visits.height, metric)
    if metric and options.min_dbh:
        _check_min_dbh(sheet, trees, options.min_dbh)

    equations = TreeAmounts(sheet, trees, region, metric, options)
    amounts = {
        name: column_amounts(sheet, trees, f"amount {name}", header)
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
    _judge_tree_columns(census, rows, stocks.filter(variable=next(iter(amounts))))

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
    """The quantities, and the measures they are made of. Diameters and heights are averaged."""
    if of_land := sorted(set(options.needed_components) - set(OF_TREES)):
        raise InputError(f"`component` {of_land[0]} is of land, and needs FIADB.", "component")
    measures = _measures(census, split_commas(options.measures or "trees"))
    tops = [Term(name, each) for name in measures for each in options.components or [""]]
    if options.per and (census.sheet.named(options.per) or not options.per_word):
        other = _measures(census, [options.per])
        return divided(tops, Term(next(iter(other)))), measures | other
    quantities = divided(tops, options.per_word)
    if options.per or options.components:
        return quantities, measures
    for number, top in enumerate(tops):
        if _size_of(measures[top.measure], census):
            quantities[number] = Quantity(top.name, top, Term(RECORDED + top.name))
            measures[RECORDED + top.name] = None
    return quantities, measures


def _size_of(header: str | None, census: Census) -> str | None:
    """Which of a tree's sizes a column is, if any."""
    roles = (
        role
        for by_role in census.layout.values()
        for role, each in by_role.items()
        if each == header
    )
    return next((role for role in roles if role in ("dbh", "height")), None)


def _measures(census: Census, typed: Sequence[str]) -> dict[str, str | None]:
    """Each measure's header, as 'volume_m3', by its name; None for one that has an equation."""
    sheet, measures = census.sheet, dict[str, str | None]()
    for text in typed:
        name, header = typed_name(text, tuple(US_UNITS)), sheet.named(text)
        alike = [h for h in sheet.unread() if name in headers.parts(h)]
        if name in US_UNITS and not header and len(alike) == 1 and not census.is_wide:
            header = alike[0] if headers.parts(alike[0])[0] == name else None
        if name in ("trees", "basal-area") or (name in US_UNITS and not header):
            measures[name] = None
            if alike and name not in ("trees", "basal-area"):
                sheet.log.warn(
                    f"{sheet.name}: {name} is by an equation, and not from '{alike[0]}'. Give "
                    f"`measure {alike[0]}` to use that, in a file with a row for each visit."
                )
        elif header and not census.is_wide:
            sheet.read_as(header, "amount")
            measures[name if name in US_UNITS else header] = header
        else:
            cure = (
                "Give each visit a row." if header else suggest(text, [*US_UNITS, *sheet.headers])
            )
            raise InputError(
                f"{sheet.name} has no '{text}' for each tree and visit. {cure}", "measure"
            )
    return measures


def _unit_of(header: str, census: Census) -> str:
    """The unit that a header states, or else 'units'."""
    if _size_of(header, census):
        stated = headers.unit(header, tuple(LENGTHS))
        return LENGTHS[stated] if stated else "units"
    match = re.search(
        r"(?i)(?<![a-z])(kg|lbs?|mg|t|tons?|tonnes?|m3|m³|ft3|cuft|bf|mbf)\W*$", header
    )
    return match[1] if match else "units"


# Warns of what in a tree table would make its sums mislead.


def _check_visits(
    sheet: Sheet, rows: pl.DataFrame, visits: pl.DataFrame, unit: str, options: EstimateOptions
) -> None:
    """Warns of plots that lapsed, strata without plots, and a smallest diameter that changed."""
    log = sheet.log
    live = rows.select("visit", "year", "dbh", "baf", "state").filter(LIVE).drop_nulls("dbh")
    if live.is_empty():
        raise InputError(f"{sheet.name} has no live tree with a diameter. Check the columns.")
    if empty := visits.height - live["visit"].n_unique():
        log.note(f"{sheet.name}: {count(empty, 'visit')} found no live tree, and count as zeros.")
    longest = visits["interval"].max() or float("inf")
    lapsed = visits.filter("final", pl.col("year") + longest < pl.col("year").max() + 0.5)
    if lapsed.height:
        (log.warn if lapsed.height > 0.1 * visits["plot"].n_unique() else log.note)(
            f"{sheet.name}: {count(lapsed.height, 'plot')} had no visit when one was due "
            f"({listing(lapsed['plot'], 5)}), and count only until their last. If one was visited "
            "and found empty, give that visit a row without a tree, or the stock is too high."
        )
    strata = visits.group_by("year").agg(pl.n_unique("stratum"))
    if short := set(strata.filter(pl.col("stratum") < visits["stratum"].n_unique())["year"]):
        log.warn(
            f"{sheet.name}: a stratum has no plots in {year_listing(short)}. Another stratum's "
            "plots stand for its area then, which biases that panel if they differ."
        )
    limits = live.group_by("year").agg(pl.len(), pl.min("dbh")).filter(pl.col("len") >= 200)
    if limits.height > 1:
        (_, _, low), *_, (year, _, high) = limits.sort("dbh", "year").rows()
        if high > SMALLER_LIMIT * max(low, options.min_dbh or 0) and not live["baf"].count():
            log.warn(
                f"{sheet.name}: the smallest tree of {year} is {high:.3g} {unit} across, and of "
                f"other years {low:.3g}. If the limit changed, give `min_dbh {high:.3g}`."
            )


def _check_min_dbh(sheet: Sheet, trees: pl.DataFrame, min_dbh: float) -> None:
    """Warns if it looks like millimetres, as the file's diameters may be."""
    share = trees.select((pl.col("dbh").filter(LIVE) >= min_dbh).mean()).item() or 0
    if share < FEW_LARGE_ENOUGH:
        sheet.log.warn(
            f"`min_dbh` is in centimetres, whatever the file's unit. Only {share:.1%} of the live "
            f"trees are {min_dbh:g} cm thick."
        )


def _check_sizes(sheet: Sheet, trees: pl.DataFrame, visits: int, metric: bool) -> None:
    """Warns of an unlikely basal area, and of diameters that jump as if a decimal point slipped."""
    dbh, before, growth = pl.col("dbh"), pl.col("before"), pl.col("growth").abs()
    live = trees.select("row", "state", "dbh", "before", "growth", "baf", "plot_size")
    live = live.filter(LIVE).with_columns(area=basal_area(dbh, metric) * trees_per_area(metric))
    mean = float(live["area"].sum()) / visits
    least, most = BASAL_AREAS["metric" if metric else "US"]
    if not least < mean < most:
        unit, land = ("m² a hectare", "hectares") if metric else ("sq ft an acre", "acres")
        sheet.log.warn(
            f"{sheet.name}: a basal area of {mean:.3g} {unit} is unlike any forest's. Check the "
            f"plots' size (in {land}) and `units`."
        )
    times = pl.max_horizontal(dbh / before, before / dbh)
    jumps = live.filter(times > JUMP, growth > TIMES_USUAL_GROWTH * growth.median())
    if jumps.height:
        moved = jumps.select((pl.col("area") * (1 - (before / dbh) ** 2).abs()).sum()).item()
        (sheet.log.warn if moved > 0.005 * mean * visits else sheet.log.note)(
            f"{sheet.name}: {count(jumps.height, 'diameter')} jumped by half or more since the "
            f"visit before, and count as they stand. Check row {listing(jumps['row'].sort(), 5)}."
        )


def _judge_tree_columns(census: Census, rows: pl.DataFrame, stocks: pl.DataFrame) -> None:
    """Judges the unread columns: those of plots as a plot table's, the rest as a tree list's."""
    sheet = census.sheet
    unread = [header for header in sheet.unread() if header != "year"]
    of_plots = [header for header in unread if describes_plots(census, header)]
    tests: list[Test] = [_holds_plots]
    if not census.is_wide:
        tests = [marks_the_dead("status" in census.columns), is_another_diameter, _holds_plots]
    others = [header for header in unread if header not in of_plots]
    judge_unread(sheet, rows.with_columns(alive=LIVE), others, tests, "the stock")
    if of_plots and not sheet.has("cluster"):
        firsts = rows["visit"].is_first_distinct()
        sums = stocks.group_by("visit").agg(amount=pl.sum("value"))
        visits = rows.filter(firsts).join(sums, on="visit", how="left", maintain_order="left")
        visits = visits.select("plot", "year", pl.col("amount").fill_null(0), group=pl.lit(""))
        judge_columns(sheet.only(firsts), visits, of_plots)


def _holds_plots(column: Column) -> Doubt | None:
    """Doubts a column that may name plots. A place stays the same for all of a tree's visits."""
    named = column.rows.drop_nulls(["name", "value"])
    trees = named.n_unique(["plot", "name", "year"])
    is_lasting = named.n_unique(["plot", "name", "value"]) == named.n_unique(["plot", "name"])
    if column.sorts_rows and (is_lasting or trees < named.height):
        return holds_plots(column)
    return None
