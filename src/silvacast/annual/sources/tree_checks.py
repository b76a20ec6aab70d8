"""Warns of what in a tree table would make its sums mislead."""

from __future__ import annotations

import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.sources.table_checks import judge_columns
from silvacast.annual.sources.tree_amounts import basal_area
from silvacast.annual.sources.tree_domain import describes_plots
from silvacast.annual.sources.tree_histories import LIVE
from silvacast.annual.sources.tree_records import trees_per_area
from silvacast.census.read import Census
from silvacast.census.unread import (
    Column,
    Doubt,
    Test,
    holds_plots,
    is_another_diameter,
    judge_unread,
    marks_the_dead,
)
from silvacast.core.errors import InputError, count, listing, year_listing
from silvacast.tables.sheet import Sheet

SMALLER_LIMIT = 1.4  # times; no census lacks all trees over such a range of sizes by chance
BASAL_AREAS = {True: (0.2, 200), False: (1, 870)}  # that an inventory's mean may have, if metric
JUMP, TIMES_USUAL_GROWTH = 1.5, 20


def check_visits(
    sheet: Sheet, rows: pl.DataFrame, visits: pl.DataFrame, options: EstimateOptions
) -> None:
    log, live = (
        sheet.log,
        rows.select("visit", "year", "dbh", "baf", "state").filter(LIVE).drop_nulls("dbh"),
    )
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
                f"{sheet.name}: the smallest tree of {year} is {high:.3g} across, and of other "
                f"years {low:.3g}. If the limit changed, give `min_dbh {high:.3g}`."
            )


def check_sizes(sheet: Sheet, trees: pl.DataFrame, visits: int, metric: bool) -> None:
    """Of the plots, and of trees whose diameters jump as when a decimal point has slipped."""
    dbh, before, growth = pl.col("dbh"), pl.col("before"), pl.col("growth").abs()
    live = trees.select("row", "state", "dbh", "before", "growth", "baf", "plot_size")
    live = live.filter(LIVE).with_columns(area=basal_area(dbh, metric) * trees_per_area(metric))
    mean, (least, most) = float(live["area"].sum()) / visits, BASAL_AREAS[metric]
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


def judge_tree_columns(census: Census, rows: pl.DataFrame, stocks: pl.DataFrame) -> None:
    """Those that describe plots as a plot table's are, and the others as a tree list's."""
    sheet = census.sheet
    unread = [header for header in sheet.unread() if header != "year"]
    of_plots = [header for header in unread if describes_plots(census, header)]
    tests: list[Test] = [marks_the_dead("status" in census.columns), is_another_diameter]
    tests = [*([] if census.is_wide else tests), _holds_plots]
    others = [header for header in unread if header not in of_plots]
    judge_unread(sheet, rows.with_columns(alive=LIVE), others, tests, "the stock")
    if of_plots and not sheet.has("cluster"):
        firsts = rows["visit"].is_first_distinct()
        sums = stocks.group_by("visit").agg(amount=pl.sum("value"))
        visits = rows.filter(firsts).join(sums, on="visit", how="left", maintain_order="left")
        visits = visits.select("plot", "year", pl.col("amount").fill_null(0), group=pl.lit(""))
        judge_columns(sheet.only(firsts), visits, of_plots)


def _holds_plots(column: Column) -> Doubt | None:
    """A place stays the same for all of a tree's visits."""
    named = column.rows.drop_nulls(["name", "value"])
    trees = named.n_unique(["plot", "name", "year"])
    is_lasting = named.n_unique(["plot", "name", "value"]) == named.n_unique(["plot", "name"])
    return (
        holds_plots(column) if column.sorts_rows and (is_lasting or trees < named.height) else None
    )
