"""The report of growth, removals and mortality."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import polars as pl

from silvacast.core.errors import listing, year_listing
from silvacast.core.options import split_commas
from silvacast.report.annual import sections
from silvacast.report.annual.finding import Row, limits
from silvacast.report.annual.official import official_figures
from silvacast.report.annual.view import View
from silvacast.report.drawing import BLUE, GREEN, GREY, ORANGE, WIDE, band, from_zero, picture
from silvacast.report.page import Page, Picture, Section, Table, amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINES = {
    "gross-growth": ("green", GREEN, "-"),
    "mortality": ("orange", ORANGE, "--"),
    "removals": ("blue", BLUE, "-"),
}
METHOD = (
    "A plot's two visits show what grew, died and was cut in the five to ten years between them. "
    "The official estimate averages that over all the plots of a cycle, so it describes a time "
    "some years before its date. A single panel averages over its own plots' years.",
    "The smoothed estimate is for each year itself. It finds the yearly amounts that explain all "
    "the panels at once, with the recorded years of death, disturbance and cutting where there are "
    "any. Without such dates a sudden pulse is spread over nearby years. The last year rests on "
    "the fewest plots, and will move as new panels arrive. A run without --component estimates "
    "what stands, and uses no such dates. So in the last years its change may differ from the net "
    "change here, which shows a sudden loss sooner but is less precise.",
)


def components_page(view: View) -> Page:
    options = view.result.run.options
    subject = listing(name.replace("-", " ") for name in split_commas(options["component"]))
    species = split_commas(options["species"])
    if species and not any(character.isdigit() for character in "".join(species)):
        subject = f"{listing(species)} {subject}"
    subject += f" by {listing(view.keys)}" * bool(view.keys)
    years = year_listing(range(view.first, view.last + 1))
    title = ": ".join(filter(None, [listing(view.result.run.places, 3), f"{subject}, {years}"]))
    parts = (sections.year_by_year, official_figures, _balance, sections.change)
    return Page(
        title[:1].upper() + title[1:],
        components_finding(view),
        [
            *(section for part in parts for section in part(view)),
            Section("Method", METHOD[: 1 + (view.best == "smoothed")]),
        ],
    )


def components_finding(view: View) -> str:
    return " ".join([*_finding(view), *limits(view)])


def _finding(view: View) -> Iterator[str]:
    whole = view.total or view
    key, rows = whole.each(whole.rows.filter(pl.col("year") <= view.last))[0]
    own, name = rows.filter(estimator=whole.best), whole.title(key)
    now, unit = own.row(-1, named=True), view.result.units[key[-1]]
    how = "" if whole.best == "smoothed" else f", by the {whole.names[whole.best].lower()}"
    size = f"{amount(now['estimate'])} {unit}{_interval(view, now)}"
    yield f"{name} in {now['year']} was {size}{how}."
    if whole.best != "smoothed":
        return
    changes = whole.of_series(whole.result.changes, key)
    for change in changes.head(1).rows(named=True):
        since = change["from_year"]
        then = amount(own.filter(year=since)["estimate"][0])
        if change["lower"] <= 0 <= change["upper"]:
            yield f"In {since} it was {then}; the plots cannot tell the two apart for sure."
        else:
            yield f"That is {'up' if change['estimate'] > 0 else 'down'} from {then} in {since}."
    peak = own.sort("estimate").row(-1, named=True)
    if peak["year"] != now["year"] and peak["lower"] > own["estimate"].median():
        yield f"It was highest in {peak['year']}, at {amount(peak['estimate'])}."
    for official in rows.filter(estimator="ti", year=now["year"])["estimate"]:
        yield f"The official figure, which averages over earlier years, is {amount(official)}."
    if view.result.balance.height and "source" not in view.result.balance.columns:
        yield _gain_or_loss(view, view.result.balance.filter(_of(key[-1].split()[0])))


def _interval(view: View, row: Row) -> str:
    if row["upper"] is None:
        return ""
    return f" ({view.level} interval {amount(row['lower'])} to {amount(row['upper'])})"


def _of(measure: str) -> pl.Expr:
    return pl.col("variable").str.starts_with(f"{measure} ")


def _gain_or_loss(view: View, balance: pl.DataFrame) -> str:
    net = balance.filter(
        pl.col("variable").str.ends_with("net-change"), pl.col("year") <= view.last
    )
    now = net.row(-1, named=True)
    size = f"{amount(abs(now['estimate']))} {view.result.units[now['variable']]}"
    size = size.removesuffix(" a year")
    start = f"Counting growth, deaths and removals in {now['year']},"
    whose = "these trees" if limits(view) else "the forest"
    if now["upper"] is None or now["lower"] <= 0 <= now["upper"]:
        likely = "gain" if now["estimate"] > 0 else "loss"
        return f"{start} there was no clear gain or loss; the estimate is a {likely} of {size}."
    return f"{start} {whose} {'gained' if now['estimate'] > 0 else 'lost'} {size}."


def _balance(view: View) -> Iterator[Section]:
    balance = view.result.balance
    if balance.is_empty() or "source" in balance.columns:
        return
    key = {style: name.replace("-", " ").capitalize() for name, (style, _, _) in LINES.items()}
    for measure in dict.fromkeys(variable.split()[0] for variable in balance["variable"]):
        own = balance.filter(_of(measure))
        own = own.with_columns(component=pl.col("variable").str.split(" ").list.last())
        unit = view.result.units[f"{measure} mortality"]
        table = own.pivot("component", index="year", values="estimate")
        table = table.select("year", pl.col(*LINES, "net-change").round_sig_figs(3))
        text = [_gain_or_loss(view, own)]
        text += ["In numbers of trees, growth is those that have newly come to be counted."] * (
            measure == "trees"
        )
        yield Section(
            f"Growth against losses: {measure.replace('-', ' ')}",
            text,
            [_flows(own, unit), _net_change(own, unit)],
            [Table(table.rename(lambda name: name.replace("-", " ")), unit.capitalize())],
            key,
        )


def _flows(rows: pl.DataFrame, unit: str) -> Picture:
    def draw(axes: Axes) -> None:
        for name, (_, colour, style) in LINES.items():
            band(axes, rows.filter(component=name), "year", "estimate", colour, style)
        from_zero(axes)

    return picture("Growth, mortality and removals", draw, y=unit, size=WIDE)


def _net_change(rows: pl.DataFrame, unit: str) -> Picture:
    def draw(axes: Axes) -> None:
        band(axes, rows.filter(component="net-change"), "year", "estimate", GREY)
        axes.axhline(0, color=GREY, linewidth=0.8)

    return picture("Net change", draw, y=unit, size=WIDE)
