"""The accounts in a report: each year's growth, deaths, removals and stock, and periods' totals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from silvacast.report.annual import labels
from silvacast.report.annual.view import View
from silvacast.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, TALL, Picture, short_number
from silvacast.report.page import Section, Table
from silvacast.tables.writing.display import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BARS = {"gross_growth": (1, GREEN), "mortality": (-1, ORANGE), "removals": (-1, BLUE)}
KEY = {"bar green": "Grew", "bar orange": "Died", "bar blue": "Cut or cleared", "bar grey": "Other"}
LAND_KEY = {"bar green": "Gained", "bar blue": "Lost", "bar grey": "Other"}
LAND_READING = (
    "Land is gained when trees take over a field, and lost when it is cleared for another use. "
    "Land that is harvested stays forest. 'Other' is all else that moved the area, such as plots "
    "that could not be visited again. Few plots change, and none says in which year, so a single "
    "year tells little."
)
READING = (
    "Each year's closing stock is its opening stock, plus growth, less deaths and removals. "
    "'Other' is all else that moved it, such as trees and land that passed into or out of what is "
    "counted. The last years rest on the fewest plots, and will move as new panels arrive."
)


def accounts(view: View) -> Iterator[Section]:
    """The whole population's accounts, by variable. Each group's are in the workbook."""
    whole = view.total or view
    if whole.keys or whole.result.accounts.is_empty():
        return
    for (measure,), rows in whole.result.accounts.group_by("variable", maintain_order=True):
        net = whole.result.balance.filter(variable=f"{measure} net-change")
        stock = whole.rows.filter(estimator="smoothed", variable=measure)
        unit = labels.unit(view, measure)
        title = (
            "live trees' carbon above ground" if view.result.sink.height else view.label(measure)
        )
        yield account_section(title.lower(), unit, view.level, rows, net, stock, view.last)


def account_section(
    title: str,
    unit: str,
    level: str,
    rows: pl.DataFrame,
    net: pl.DataFrame,
    stock: pl.DataFrame,
    last: int,
) -> Section:
    """One variable's section, from its accounts' `rows` and its `net` change and `stock`."""
    measure = rows["variable"][0]
    text = [gain_or_loss(net.filter(pl.col("year") <= last), unit)]
    shown = _rounded(rows, last)
    if measure == "area":
        text.append(LAND_READING)
        shown = shown.drop("mortality").rename({"gross_growth": "gained", "removals": "lost"})
    else:
        text.append(READING)
    if measure == "trees":
        text.append("In numbers of trees, growth is those that have newly come to be counted.")
    key = (LAND_KEY if measure == "area" else KEY) | {"dot": f"Net change, with {level} interval"}
    drawn = _picture(title[:1].upper() + title[1:], unit, rows, net, stock, last)
    return Section(
        f"The accounts: {title}",
        text,
        [drawn],
        [Table(shown, f"The accounts, in {unit}, rounded")],
        key,
    )


def _rounded(rows: pl.DataFrame, last: int) -> pl.DataFrame:
    """The accounts, rounded to the third digit of the largest flow."""
    largest = max(*(rows[name].to_numpy().max() for name in BARS), 1e-9)
    step = 10.0 ** (math.floor(math.log10(largest)) - 2)
    return rows.select(
        labels.year_label(last), (pl.exclude("variable", "year") / step).round() * step + 0.0
    )


def _picture(
    title: str, unit: str, rows: pl.DataFrame, net: pl.DataFrame, stock: pl.DataFrame, last: int
) -> Picture:
    """Each year's gains and losses as stacked bars, above the stock that results."""
    years = rows["year"].to_numpy()

    def draw(flows: Axes) -> None:
        grid = flows.figure.add_gridspec(2, 1, height_ratios=[3, 2])
        flows.set_subplotspec(grid[0])
        standing = flows.figure.add_subplot(grid[1], sharex=flows)
        gained, lost = 0.0 * years, 0.0 * years
        for name, (sign, colour) in (BARS | {"other": (1, GREY)}).items():
            height = sign * rows[name].to_numpy()
            flows.bar(years, height, 0.7, gained * (height > 0) + lost * (height < 0), color=colour)
            gained, lost = gained + height.clip(min=0), lost + height.clip(max=0)
        flows.vlines(net["year"], net["lower"], net["upper"], color=INK, linewidth=0.9, alpha=0.6)
        flows.plot(
            net["year"], net["estimate"], "o", color=INK, markersize=3.5, markeredgecolor="w"
        )
        flows.axhline(0, color=INK, linewidth=0.8)
        # A late year's long tail must not flatten the bars.
        reach = 0.6 * (gained.max() - lost.min())
        low, high = flows.get_ylim()
        low, high = max(low, lost.min() - reach), min(high, gained.max() + reach)
        flows.set_ylim(low, high)
        for cut, end, arrow in ((net["lower"] < low, low, "v"), (net["upper"] > high, high, "^")):
            beyond = net.filter(cut)["year"]
            (marks,) = flows.plot(beyond, [end] * len(beyond), arrow, color=INK, markersize=4)
            marks.set(clip_on=False, in_layout=False)  # an empty line would claim the whole figure

        year_ends = [*(years - 0.5), years[-1] + 0.5]
        standing.plot(year_ends, [*rows["opening"], rows["closing"][-1]], color=GREEN, linewidth=2)
        standing.fill_between(
            stock["year"], stock["lower"], stock["upper"], color=GREEN, alpha=0.16, linewidth=0
        )
        standing.set(title="The stock that results", ylabel=unit)
        standing.yaxis.set_major_formatter(short_number)
        if years[-1] > last:
            for axes in (flows, standing):
                axes.axvspan(last + 0.5, years[-1] + 0.5, color="white", alpha=0.45, zorder=3)
                axes.axvline(last + 0.5, color=GREY, linewidth=0.8, zorder=4)
            at = last + 0.5, 0.96
            flows.annotate(
                " forecast", at, xycoords=("data", "axes fraction"), fontsize=8, va="top", zorder=5
            )

    return Picture(
        f"{title}: gains and losses" if len(title) < 30 else "Gains and losses",
        draw,
        y=f"{unit} a year",
        size=TALL,
    )


def gain_or_loss(net: pl.DataFrame, unit: str) -> str:
    """A sentence on the last year of a `net` change."""
    now = net.row(-1, named=True)
    way = "gain" if now["estimate"] > 0 else "loss"
    size = f"{amount(abs(now['estimate']))} {unit}"
    is_land = now["variable"].startswith("area ")
    flows = "land gained and lost" if is_land else "growth, deaths and removals"
    if now["upper"] is None or now["lower"] <= 0 <= now["upper"]:
        return (
            f"Counting only {flows} in {now['year']}, there was no clear gain or loss; the "
            f"estimate is a {way} of {size}."
        )
    return f"Counting only {flows} in {now['year']}, there was a {way} of {size}."


def usual_deaths_before_a_turn(accounts: pl.DataFrame) -> float | None:
    """The median year's deaths, if the last year had over twice as many and the stock fell."""
    if accounts.is_empty() or accounts["closing"][-1] >= accounts["opening"][-1]:
        return None
    usual = float(np.median(accounts["mortality"].to_numpy()))
    return usual if accounts["mortality"][-1] > 2 * usual else None


def periods(view: View) -> Iterator[Section]:
    rows = view.result.periods
    if rows.is_empty():
        return
    text = [
        *period_sentences(view),
        "The usual amount is what the median rate of the other years would have come to, on the "
        "stock that stood in these.",
    ]
    span = pl.format("{}–{}", "from_year", "to_year").alias("years")
    ends = {f"excess_{end}": f"its {end}" for end in ("lower", "upper")}
    shown = rows.select(
        *view.keys,
        "variable",
        span,
        pl.col("estimate").alias("total"),
        "lower",
        "upper",
        pl.col("usual", "excess", *ends).round_sig_figs(2),
    )
    shown = labels.readable(view, shown.rename(ends), "periods")
    caption = f"Totals, with {view.level} intervals"
    yield Section(
        "Over several years", text, tables=[Table(*labels.with_unit_in_caption(shown, caption))]
    )


def period_sentences(view: View) -> Iterator[str]:
    """A sentence on each period's total: of the first component asked for, or of mortality."""
    whole = view.total or view
    rows = whole.result.periods
    if whole.keys or rows.is_empty():
        return
    first = rows["variable"][0]
    measure = first.split()[0]
    if view.of_components:
        variable = first
    elif measure == "area":
        variable = "area loss"
    else:
        variable = f"{measure} mortality"
    name, unit = variable.split()[-1].replace("-", " "), labels.unit(view, variable, "periods")
    for row in rows.filter(variable=variable).rows(named=True):
        first_year, last_year = row["from_year"], row["to_year"]
        span = (
            f"In {first_year}" if first_year == last_year else f"From {first_year} to {last_year}"
        )
        total = (
            f"{amount(row['estimate'])} {unit} ({amount(row['lower'])} to {amount(row['upper'])})"
        )
        if row["excess"] is None:
            yield f"{span}, {name} came to {total}."
        elif row["excess_lower"] <= 0 <= row["excess_upper"]:
            yield f"{span}, {name} came to {total}, which is not clearly other than usual."
        else:
            least, most = sorted(abs(row[f"excess_{end}"]) for end in ("lower", "upper"))
            excess, way = amount(abs(row["excess"])), "more" if row["excess"] > 0 else "less"
            yield (
                f"{span}, {name} came to {total}. That is {excess} {way} than at the usual rate "
                f"({amount(least)} to {amount(most)})."
            )
