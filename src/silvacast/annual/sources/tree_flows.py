"""Sums the trees' histories into each visit's stock, growth, deaths and cutting."""

from __future__ import annotations

import polars as pl

from silvacast.annual.sources.tree_histories import ENDED, LIVE, SAME_TREE, STATE
from silvacast.core.errors import count, listing
from silvacast.fia.flows import HEAVY_LOSS, Dating
from silvacast.fia.measures import STREAMS
from silvacast.tables.sheet import Sheet


def plot_stocks(trees: pl.DataFrame, variable: str) -> pl.DataFrame:
    trees = trees.select("visit", "label", "state", "amount", "trees")
    sums = trees.filter(LIVE, pl.col("trees") > 0).group_by(
        "visit", group="label", maintain_order=True
    )
    return sums.agg(value=pl.col("amount").dot("trees"), variable=pl.lit(variable))


def with_dates(sheet: Sheet, trees: pl.DataFrame) -> pl.DataFrame:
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


def lost_midway(trees: pl.DataFrame) -> pl.DataFrame:
    """With each lost tree's amount at the middle of its interval, grown as its size class's
    survivors grew. That is FIA's rule, and the model's: it takes growth as a rate on the mean of a
    plot's stock at its two visits, whenever the losses came."""
    amount, then, years = pl.col("amount"), pl.col("then"), pl.col("interval")
    trees = trees.with_columns(then=pl.when(SAME_TREE).then(amount.shift()))
    survived = LIVE & pl.col("explained") & (then > 0)
    gain, base = (
        pl.when(survived).then(each).sum().over("size") for each in (amount - then, then * years)
    )
    midway = then * (1 + (gain / base).fill_nan(0).clip(lower_bound=0) * years / 2)
    return trees.with_columns(amount=pl.when(ENDED, then > 0).then(midway).otherwise(amount))


def plot_flows(trees: pl.DataFrame, variable: str) -> pl.DataFrame:
    """Growth is the gain of the trees that lived or grew in, and of the lost until they were lost.

    A tree that passes out of `where`, or into another group, moves the stock by no flow.
    """
    now, label = pl.col("amount") * pl.col("trees"), pl.col("label")
    then = pl.when(SAME_TREE).then(now.shift()).fill_null(0)
    rows = trees.with_columns(now=now, then=then, source=pl.when(then != 0).then(label.shift()))
    # One that is chosen only for how it died was no part of the stock, and grew nothing for it.
    was_chosen = pl.when(SAME_TREE).then(pl.col("chosen").shift()).fill_null(True)
    rows = rows.with_columns(grew=LIVE | was_chosen).filter("explained", "chosen")
    keys = {"stream": list(STREAMS).index("growth"), "dating": Dating.NONE.value, "year": 0}
    growth = rows.filter("grew").select(
        "visit", group=pl.coalesce("source", label), **keys, value=pl.col("now") - pl.col("then")
    )
    losses = rows.filter(ENDED).select("visit", group=label, **{k: k for k in keys}, value="now")
    flows = pl.concat(each.cast(dict.fromkeys(keys, pl.Int64)) for each in (growth, losses))
    sums = flows.filter(pl.col("value") != 0).group_by("visit", "group", *keys, maintain_order=True)
    return sums.agg(pl.sum("value"), variable=pl.lit(variable))
