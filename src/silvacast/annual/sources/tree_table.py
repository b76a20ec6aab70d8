"""A table with a row for each tree and visit, to each plot's stock and flows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from silvacast.annual.options import OF_TREE_TABLES, EstimateOptions
from silvacast.annual.sources.covariates import covariate_columns
from silvacast.annual.sources.design import in_units, read_design, with_shares, without_false_roles
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.table_checks import judge_columns
from silvacast.annual.sources.table_tally import PlotSums, table_tally
from silvacast.annual.sources.tally import Tally
from silvacast.annual.sources.tree_amounts import METRIC_UNITS, US_UNITS, TreeAmounts, own_amounts
from silvacast.annual.sources.tree_histories import ENDED, LIVE, SAME_TREE, STATE, tree_histories
from silvacast.annual.sources.tree_records import (
    HAS_TREE,
    read_records,
    trees_per_area,
    visit_facts,
)
from silvacast.census.read import Census
from silvacast.census.species import Region, region_of
from silvacast.census.unread import is_another_diameter, judge_unread, marks_the_dead
from silvacast.core.errors import InputError, count, listing, suggest
from silvacast.core.options import several, split_commas
from silvacast.core.typed_text import typed_name
from silvacast.fia.flows import HEAVY_LOSS, Dating
from silvacast.fia.measures import STREAMS
from silvacast.tables.groups import CROSSED
from silvacast.tables.sheet import Sheet
from silvacast.tables.where import meeting
from silvacast.tables.wide import dated_headers
from silvacast.trees.species_codes import members

OF_A_VISIT = ("row", "cluster", "stratum", "weight", "share", "land")
OF_A_TREE = ("row", "name", "dbh", "height", "state", "death_year", "baf", "plot_size", "species")
SMALLER_LIMIT = 1.4  # times; no census lacks all trees over such a range of sizes by chance


def is_tree_table(sheet: Sheet, options: EstimateOptions) -> bool:
    """It has diameters, and several rows for a plot's visit. A plot's mean diameter has one."""
    sizes = [*sheet.roles["dbh"], *sheet.roles["circumference"]]
    is_wide = any(sheet.goes_by(name, sizes) for _, name in dated_headers(sheet).values())
    if not (is_wide or sheet.has("dbh") or sheet.has("circumference") or options.census_years):
        return False
    if any(options.is_given(name) for name in OF_TREE_TABLES):
        return True
    roles = "stand", "stratum", "cluster", "plot", "year", "date"
    keys = {h for role in roles for h in sheet.candidates(role)[:1]}
    keys |= {h for by in options.groupings if (h := sheet.named(by))}
    return not keys or sheet.cells.n_unique(list(keys)) < 0.8 * sheet.cells.height


@dataclass(frozen=True)
class Measures:
    """By name, the header of each that is a column of the file; or else None."""

    headers: Mapping[str, str | None]
    metric: bool

    @property
    def units(self) -> dict[str, str]:
        known = METRIC_UNITS if self.metric else US_UNITS
        return {
            name: f"units of '{header}'" if header else known[name]
            for name, header in self.headers.items()
        }


def read_tree_table(sheet: Sheet, setup: Setup) -> Tally:
    options = setup.options
    options.refuse_if(setup.model.classes, "model", "has classes, which need FIADB or a plot table")
    census = read_records(without_false_roles(sheet, options.measures), options)
    census, chosen = _filtered(census, options)
    sheet, measures = census.sheet, _measures(census, options)
    region = region_of(sheet, census.rows["species"], several(options.species_code))
    own = {name: sheet.numbers(header) for name, header in measures.headers.items() if header}
    known = setup.covariates
    covariates = covariate_columns(sheet, known.names, known.file) if known else pl.DataFrame()
    rows = census.rows.with_columns(
        *read_design(sheet),
        *covariates,
        *(values.alias(f"amount {name}") for name, values in own.items()),
        **_labels(census, options),
        chosen=chosen,
    )
    visits = visit_facts(rows, [*OF_A_VISIT, *covariates.columns])
    rows = rows.join(
        visits.select("plot", "year", "visit"), on=["plot", "year"], maintain_order="left"
    )
    visits = in_units(sheet, with_shares(sheet, visits.with_columns(group=pl.lit(""))))
    census.record(
        rows.filter(HAS_TREE).n_unique(["plot", "name"]), visits["plot"].n_unique(), visits["year"]
    )
    _check_visits(sheet, rows, visits, options)

    plot = pl.lit(visits["plot"].rank("dense")).gather("visit").alias("plot")
    records = rows.filter(HAS_TREE, STATE.is_not_null()).select(
        *OF_A_TREE, "^amount .*$", "visit", "label", "chosen", plot
    )
    times = visits.select("visit", "time", "interval", "final")
    trees = _counted(
        tree_histories(sheet, records, times, options.min_dbh or 0), census, region, options
    )
    equations = TreeAmounts(sheet, trees, region, measures.metric, options)
    amounts = {
        name: own_amounts(sheet, trees, f"amount {name}", header)
        if header
        else pl.Series(equations.of(name))
        for name, header in measures.headers.items()
    }
    stocks = pl.concat(_stock(trees.with_columns(amount=a), name) for name, a in amounts.items())
    flows = None
    if rows["name"].count() and visits["interval"].count():
        dated = _with_dates(sheet, trees)
        flows = pl.concat(_flows(dated.with_columns(amount=a), name) for name, a in amounts.items())
    _judge_columns(census, rows, stocks.filter(variable=next(iter(amounts))))
    smallest = options.min_dbh or trees.select(pl.col("dbh").filter(LIVE).min()).item()
    sums = PlotSums(
        visits, stocks, flows, measures.units, "a hectare" if measures.metric else "an acre"
    )
    return table_tally(sheet, sums, f"live trees, from {smallest:.3g} {census.unit} DBH", setup)


def _measures(census: Census, options: EstimateOptions) -> Measures:
    """A column of the file is used in place of an equation."""
    sheet, found = census.sheet, dict[str, str | None]()
    for text in split_commas(options.measures or "trees"):
        name, header = typed_name(text, tuple(US_UNITS)), sheet.named(text)
        if name in ("trees", "basal-area") or (name in US_UNITS and not header):
            found[name] = None
        elif header and not census.is_wide:
            sheet.read_as(header, "amount")
            found[name if name in US_UNITS else header] = header
        else:
            cure = "Give each visit a row" if header else suggest(text, [*US_UNITS, *sheet.headers])
            raise InputError(
                f"{sheet.name} has no '{text}' for each tree and visit. {cure}", "measure"
            )
    return Measures(found, census.unit != "in")


def _describes_plots(census: Census, header: str | None) -> bool:
    """Whether a column has one value for each visit. A species describes trees all the same."""
    if header is None or header in census.sheet.candidates("species"):
        return False
    rows = census.rows.select("plot", "year", value=census.sheet.cells[header]).filter(
        census.rows.select(pl.col("state").is_not_null()).to_series()
    )
    is_role = any(header in each.values() for each in census.layout.values())
    is_year = header in census.sheet.candidates("year")
    return (is_year or not is_role) and rows.n_unique() == rows.n_unique(["plot", "year"])


def _of_the_visit(census: Census, values: pl.Series) -> pl.Series:
    """For each row, the first value that any row of its visit has."""
    rows = census.rows.select("plot", "year", value=values)
    return rows.select(pl.col("value").drop_nulls().first().over("plot", "year")).to_series()


def _filtered(census: Census, options: EstimateOptions) -> tuple[Census, pl.Series]:
    """A condition on plots drops them. One on trees gives which are chosen, and keeps the plots."""
    sheet = census.sheet
    plots = trees = pl.repeat(True, census.rows.height, eager=True)
    for condition in filter(None, several(options.where)):
        holds, used = meeting(sheet.quiet(), condition)
        of_plots = [header for header in used if _describes_plots(census, header)]
        for header in (header for header in used if not sheet.is_read(header)):
            sheet.read_as(header, "filter")
        if of_plots == used:
            plots &= _of_the_visit(census, holds.set(~holds, None)).fill_null(False)
            sheet.log.note("`where` chooses plots. The means, and any `area`, are of those alone.")
            continue
        trees &= holds
        if of_plots and not options.area:
            sheet.log.warn(
                f"`where` asks about both trees and plots ('{of_plots[0]}'), so the other plots "
                "count as empty. For the mean of the chosen plots, give each a `where` of its own."
            )
    return census.only(plots), trees.filter(plots)


def _labels(census: Census, options: EstimateOptions) -> dict[str, pl.Expr]:
    """Each row's group as its `label`, and the part of that which names its `land`."""
    sheet, parts, lands = census.sheet, [], []
    for by in options.groupings:
        header, labels = sheet.groups(by)
        if _describes_plots(census, header):
            lands.append(
                pl.lit(_of_the_visit(census, sheet.cells[str(header)]).fill_null("(blank)"))
            )
            parts.append(lands[-1])
        else:
            is_species = header in sheet.candidates("species")[:1]
            parts.append(pl.col("species").fill_null("(blank)") if is_species else pl.lit(labels))
    return {
        name: pl.concat_str(own, separator=CROSSED) if own else pl.lit("")
        for name, own in (("label", parts), ("land", lands))
    }


def _check_visits(
    sheet: Sheet, rows: pl.DataFrame, visits: pl.DataFrame, options: EstimateOptions
) -> None:
    log, live = sheet.log, rows.filter(LIVE).drop_nulls("dbh")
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
    limits = live.group_by("year").agg(pl.len(), pl.min("dbh")).filter(pl.col("len") >= 200)
    if limits.height > 1:
        (_, _, low), *_, (year, _, high) = limits.sort("dbh", "year").rows()
        if high > SMALLER_LIMIT * max(low, options.min_dbh or 0) and not live["baf"].count():
            log.warn(
                f"{sheet.name}: the smallest tree of {year} is {high:.3g} across, and of other "
                f"years {low:.3g}. If the limit changed, give `min_dbh {high:.3g}`."
            )


def _counted(
    trees: pl.DataFrame, census: Census, region: Region, options: EstimateOptions
) -> pl.DataFrame:
    """Adds the `trees` on a unit of area that each row counts for, which are 0 if it is not chosen.

    What a row lacks, or says of a dead tree, is as when the tree was last measured alive.
    """
    is_own = (LIVE & pl.col("taped")) | ~SAME_TREE
    carried = "chosen", "label", "baf", "plot_size"
    trees = trees.with_columns(
        *(
            pl.col(name).gather(pl.when(is_own).then(pl.int_range(pl.len())).forward_fill())
            for name in carried
        ),
        species=pl.col("species").drop_nulls().last().over("tree"),
    )
    by = [census.sheet.groups(name)[0] for name in options.groupings]
    if by and by == census.sheet.candidates("species")[:1]:  # the last word on a species holds
        trees = trees.with_columns(label=pl.col("species").fill_null("(blank)"))
    if options.species:
        wanted = pl.col("species").is_in(_species(census.sheet, region, options)).fill_null(False)
        trees = trees.with_columns(chosen=pl.col("chosen") & wanted)
    sure = pl.when(LIVE | pl.col("taped")).then("dbh").otherwise("before")
    number = trees_per_area(census.unit != "in")
    number = pl.when(ENDED & SAME_TREE).then(number.shift()).otherwise(number)
    counts = pl.col("chosen") & (sure >= (options.min_dbh or 0) - 1e-9)
    return trees.with_columns(trees=pl.when(counts).then(number).fill_null(0))


def _species(sheet: Sheet, region: Region, options: EstimateOptions) -> list[str]:
    """The file's labels that `species` means: by the label, or by FIA's names and codes."""
    chosen = []
    for term in split_commas(options.species):
        low, _, high = term.partition("-")
        spans = low.isdecimal() and high.isdecimal()
        codes = range(int(low), int(high) + 1) if spans else members(term, region.side)
        labels = [label for label in region.labels if label.lower() == term.lower()]
        labels = labels or [name for name, each in region.species.items() if each.code in codes]
        if not labels:
            raise InputError(
                f"{sheet.name} has no species '{term}'. It has "
                f"{listing(region.labels, 12) or 'none'}.",
                "species",
            )
        chosen += labels
    sheet.log.note(f"`species` is taken to mean {listing(sorted(set(chosen)), 20)}.")
    return chosen


def _stock(trees: pl.DataFrame, variable: str) -> pl.DataFrame:
    sums = trees.filter(LIVE, pl.col("trees") > 0).group_by(
        "visit", group="label", maintain_order=True
    )
    return sums.agg(value=pl.col("amount").dot("trees"), variable=pl.lit(variable))


def _with_dates(sheet: Sheet, trees: pl.DataFrame) -> pl.DataFrame:
    """Adds each loss's stream, dating and year. Heavy deaths in a single year were an event."""
    died, year, end = (
        STATE.eq_missing("dead") & pl.col("explained"),
        pl.col("death_year"),
        pl.col("time"),
    )
    first, last = (end - pl.col("interval")).floor(), end.floor()
    is_within = year.is_between(first - 1, last + 1).fill_null(False)
    if len(odd := trees.filter(ENDED, "explained", year.is_not_null(), ~is_within)["row"]):
        sheet.log.warn(
            f"{sheet.name}: the year of death in {count(len(odd), 'row')} ({listing(odd, 5)}) is "
            "not between the tree's last two visits, and is not used."
        )
    trees = trees.with_columns(year=pl.when(ENDED & is_within).then(year.clip(first, last)))
    at_risk = pl.col("explained").sum().over("visit")
    heavy = died.sum().over("visit") >= (HEAVY_LOSS * at_risk).clip(lower_bound=2)
    years = pl.when(died).then("year")
    at_once = heavy & (years.min() == years.max()).over("visit")
    stream = {name: number for number, name in enumerate(STREAMS)}
    return trees.with_columns(
        stream=pl.when(STATE == "cut").then(stream["harvest"])
        .when(heavy).then(stream["disturbance"])
        .otherwise(stream["deaths"]),
        dating=pl.when(pl.col("year").is_null()).then(Dating.NONE.value)
        .when((STATE == "cut") | at_once).then(Dating.EXACT.value)
        .otherwise(Dating.GUESSED.value),
        year=pl.col("year").fill_null(0),
    )  # fmt: skip


def _flows(trees: pl.DataFrame, variable: str) -> pl.DataFrame:
    """Growth is the gain of the trees that lived or grew in, and of the lost until they were lost.

    A tree that passes out of `where`, or into another group, moves the stock by no flow.
    """
    now, label = pl.col("amount") * pl.col("trees"), pl.col("label")
    then = pl.when(SAME_TREE).then(now.shift()).fill_null(0)
    rows = trees.with_columns(now=now, then=then, source=pl.when(then != 0).then(label.shift()))
    rows = rows.filter("explained", "chosen")
    keys = {"stream": list(STREAMS).index("growth"), "dating": Dating.NONE.value, "year": 0}
    growth = rows.select(
        "visit", group=pl.coalesce("source", label), **keys, value=pl.col("now") - pl.col("then")
    )
    losses = rows.filter(ENDED).select("visit", group=label, **{k: k for k in keys}, value="now")
    flows = pl.concat(each.cast(dict.fromkeys(keys, pl.Int64)) for each in (growth, losses))
    sums = flows.filter(pl.col("value") != 0).group_by("visit", "group", *keys, maintain_order=True)
    return sums.agg(pl.sum("value"), variable=pl.lit(variable))


def _judge_columns(census: Census, rows: pl.DataFrame, stocks: pl.DataFrame) -> None:
    """Those that describe plots as a plot table's are, and the others as a tree list's."""
    sheet = census.sheet
    unread = [header for header in sheet.unread() if header != "year"]
    of_plots = [header for header in unread if _describes_plots(census, header)]
    tests = marks_the_dead("status" in census.columns), is_another_diameter
    others = [] if census.is_wide else [header for header in unread if header not in of_plots]
    judge_unread(sheet, rows.with_columns(alive=LIVE), others, tests, "the stock")
    if of_plots and not sheet.has("cluster"):
        firsts = rows["visit"].is_first_distinct()
        sums = stocks.group_by("visit").agg(amount=pl.sum("value"))
        visits = rows.filter(firsts).join(sums, on="visit", how="left", maintain_order="left")
        visits = visits.select("plot", "year", pl.col("amount").fill_null(0), group=pl.lit(""))
        judge_columns(sheet.only(firsts), visits, of_plots)
