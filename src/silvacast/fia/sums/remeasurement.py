"""Links each visit of a plot to the one before it, where their difference is the forest's own."""

from __future__ import annotations

import polars as pl

from silvacast.fia.sums.design import NO_PANEL, PERIODIC

NOT_SAMPLED_PLOT, NOT_SAMPLED_CONDITION = 3, 5  # PLOT_STATUS_CD and COND_STATUS_CD
REMEASURED, REPLACEMENT = 2, 3  # KINDCD
SAME_SHARE = 0.01  # of a plot; crews map a boundary no better than this


def link_visits(plots: pl.DataFrame, conditions: pl.DataFrame) -> pl.DataFrame:
    """One row for each annual visit, with:

    - `plot`, which all visits of one place share;
    - `previous`, the visit before, if both measured the same land by the same design;
    - `interval`, the years between them;
    - `lost_in`, the year of the next visit, if that one could not sample the same land.
    """
    unsampled = (
        conditions.filter(COND_STATUS_CD=NOT_SAMPLED_CONDITION)
        .group_by(visit="PLT_CN")
        .agg(unsampled=pl.col("CONDPROP_UNADJ").sum())
    )
    visits = plots.select(
        "KINDCD",
        "REMPER",
        "PLOT_STATUS_CD",
        visit="CN",
        year=pl.col("INVYR").cast(pl.Int64),
        previous="PREV_PLT_CN",
        breakpoint=pl.col("MACRO_BREAKPOINT_DIA").fill_null(0),
    )
    visits = visits.join(unsampled, on="visit", how="left").with_columns(
        unsampled=pl.when(PLOT_STATUS_CD=NOT_SAMPLED_PLOT)
        .then(1)
        .otherwise(pl.col("unsampled").fill_null(0))
    )
    annual = ~pl.col("KINDCD").is_in(PERIODIC).fill_null(False) & (pl.col("year") != NO_PANEL)
    pairs = visits.filter(annual).join(
        visits.filter(annual), left_on="previous", right_on="visit", suffix="_then"
    )
    pairs = pairs.filter(pl.col("year") > pl.col("year_then"))
    same_land = (pl.col("unsampled") - pl.col("unsampled_then")).abs() <= SAME_SHARE
    same_design = (pl.col("KINDCD").fill_null(REMEASURED) == REMEASURED) & (
        # Plots without forest often leave the macroplot's breakpoint blank.
        (pl.col("breakpoint") == pl.col("breakpoint_then"))
        | (pl.col("PLOT_STATUS_CD") != 1)
        | (pl.col("PLOT_STATUS_CD_then") != 1)
    )
    comparable = pairs.filter(same_land, same_design, pl.col("unsampled") < 1).select(
        "visit",
        "previous",
        interval=pl.when(pl.col("REMPER") > 0)
        .then("REMPER")
        .otherwise(pl.col("year") - pl.col("year_then")),
    )
    replaced = pl.col("KINDCD").eq_missing(REPLACEMENT)
    lost = (
        pairs.filter(~same_land | replaced)
        .group_by(visit="previous")
        .agg(lost_in=pl.col("year").min())
    )
    return (
        visits.select("visit", "year", plot=_first_visits(visits["visit"], pairs.filter(~replaced)))
        .join(comparable, on="visit", how="left")
        .join(lost, on="visit", how="left")
    )


def earlier_visits(links: pl.DataFrame, held: pl.Series) -> pl.DataFrame:
    """The (visit, year) that lead up to the `held` ones, and that no evaluation holds itself."""
    steps_back, reached = [links.clear()], links.filter(pl.col("visit").is_in(held.implode()))
    unheld = links.join(reached, on="visit", how="anti")
    while reached.height:
        reached = unheld.join(reached, left_on="visit", right_on="previous", how="semi")
        steps_back.append(reached)
    return pl.concat(steps_back).select("visit", "year").unique()


def _first_visits(visits: pl.Series, pairs: pl.DataFrame) -> pl.Series:
    """For each visit, the first visit of its plot."""
    while not (earlier := visits.replace(pairs["visit"], pairs["previous"])).equals(visits):
        visits = earlier
    return visits
