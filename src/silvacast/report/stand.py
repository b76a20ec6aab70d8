"""The report of a stand: one that a forester can print and attach to a tax file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from silvacast.report.drawing import GREEN, GREY, INK, SMALL, WIDE, from_zero, picture
from silvacast.report.page import Page, Picture, Section, Table, amount
from silvacast.stand import StandResult

MOST_STANDS = 8
TITLES = {
    "table": "Stand table",
    "forward": "The stand, projected forward",
    "back": "The stand, projected back",
    "basis": "Timber basis",
    "damage": "Damage appraisal",
}
METHODS = {
    "default": "Each tree is moved through a growth curve, with the scatter of single trees about "
    "it, so counts are never negative and no tree is lost. The intervals allow for the curve, for "
    "each tree's own growth, for deaths and, in a cruise, for the choice of plots. They take the "
    "mortality rate, the volume equations and the prices as given.",
    "published": "Trees move between classes by their growth-index ratios, and the past table is "
    "the least-squares solution (Cao and McCarty 2006, USDA Forest Service GTR SRS-92: 301-304).",
    "nonnegative": "Trees move between classes by their growth-index ratios (Cao and McCarty "
    "2006). The past table is the closest fit that has no negative count.",
    "table": "Each tallied tree is expanded to a unit of area and averaged over all plots, the "
    "empty ones too. Intervals are Student's t on the plots.",
    "basis": "A purchase's cost is shared among land, timber and improvements by their market "
    "values on that date. Inherited timber takes its market value at death, and a gift the donor's "
    "basis. This follows Form T (Timber), Parts I and II; it is not tax advice.",
    "damage": "The stand is projected back with its own growth and forward with the unaffected "
    "stand's. The loss is that expected stand, less what stands now.",
}


def page(result: StandResult) -> Page:
    verb, keys = result.run.command.split()[1], result.keys
    names = result.present[keys[0]].unique(maintain_order=True).to_list() if keys else [None]
    views = [View(result, name) for name in names[:MOST_STANDS]]
    sections = [
        replace(section, title=f"{keys[0]} {name}: {section.title}") if keys else section
        for name, view in zip(names, views, strict=False)
        for section in view.sections()
    ]
    method = [
        METHODS[name]
        for name in dict.fromkeys([result.run.method if verb != "table" else verb, verb])
        if name in METHODS
    ]
    sections.append(
        Section(
            "Method and assumptions",
            [*method, *_assumptions(result)],
            tables=[Table(result.prices, "Prices")],
        )
    )
    finding = views[0].finding()
    if keys:
        finding = f"{keys[0]} {names[0]}: {finding}"
    if len(names) > 1:
        finding += f" It is the first of {len(names):,}; the workbook has them all."
    return Page(TITLES[verb], finding, sections)


def _assumptions(result: StandResult) -> Iterator[str]:
    options = result.run.options
    if options.get("mortality") is not None:
        yield (
            f"Mortality is taken as {options['mortality']:.2%} of the trees a year, in every "
            "size and species."
        )
    if result.prices.height:
        yield "Every value, then and now, is at the one set of prices below."
    if result.cores.height:
        yield (
            f"Growth rests on {result.cores.height:,} cores, which are taken to be a fair "
            "sample of the trees of their size."
        )


class View:
    """One stand of a result."""

    def __init__(self, result: StandResult, name: str | None) -> None:
        self.result, self.verb = result, result.run.command.split()[1]
        key = result.keys[0] if result.keys else ""
        self.own = {
            title: table.filter(pl.col(key) == name).drop(key) if key in table.columns else table
            for title, table in result.tables.items()
        }
        self.level = f"{result.run.options['level'] * 100:g}%"
        years = result.run.options.get("years")
        self.when = "future" if self.verb == "forward" else "past"
        ago = (
            f"In {years:g} years"
            if self.verb == "forward" and years
            else f"{years:g} years ago"
            if years
            else ""
        )
        self.then = ago or ("After the period" if self.verb == "forward" else "At the start")

    def interval(self, row: dict[str, Any], money: bool = False) -> str:
        say = (lambda value: f"{value:,.0f}") if money else amount
        return (
            ""
            if row["lower"] is None
            else f" ({self.level} interval {say(row['lower'])} to {say(row['upper'])})"
        )

    def finding(self) -> str:
        if self.verb == "basis":
            items = self.own["appraisal"].rows_by_key("item", named=True, unique=True)
            basis, value = items["timber_basis"], items["timber_value"]
            return (
                f"The timber's basis is {basis['estimate']:,.0f}{self.interval(basis, True)}. Its "
                f"market value at the {self.result.run.options['acquired']} was "
                f"{value['estimate']:,.0f}, at the prices given."
            )
        if self.verb == "damage":
            row = self.own["appraisal"].row(-1, named=True)
            unit = row["unit"].replace("currency", "in value") + " of basal area" * (
                row["quantity"] == "basal_area"
            )
            return (
                f"Against the unaffected stand, the loss is {amount(row['loss'])} "
                f"{unit}{self.interval(row)}."
            )
        totals = self.own["totals"].filter(
            pl.col("quantity") != "value", pl.col("quantity") != "ingrowth"
        )
        now = totals.filter(when="now").to_dicts()
        rows = now if self.verb == "table" else totals.filter(when=self.when).to_dicts()
        start = (
            "The stand has"
            if self.verb == "table"
            else f"{self.then} the stand {'will have' if self.verb == 'forward' else 'had'}"
        )
        unit = rows[-1]["unit"] + " of basal area" * (len(rows) == 2)
        text = (
            f"{start} {amount(rows[0]['estimate'])} {rows[0]['unit']}, and "
            f"{amount(rows[-1]['estimate'])} {unit}{self.interval(rows[-1])}"
        )
        return text + f", against {amount(now[-1]['estimate'])} now" * (self.verb != "table") + "."

    def table(self, name: str, caption: str = "") -> Table:
        frame = self.own.get(name, pl.DataFrame())
        frame = frame.select(column for column in frame if column.count())
        words = [name for name in ("item", "quantity") if name in frame.columns]
        frame = frame.with_columns(pl.col(words).str.replace_all("_", " ")) if words else frame
        return Table(
            frame.rename(
                {"dbh": f"DBH ({self.result.units})", "se": "standard error"}, strict=False
            ),
            caption,
            200,
        )

    def sections(self) -> Iterator[Section]:
        if "appraisal" in self.own:
            yield Section("The figures", tables=[self.table("appraisal")])
        per = (
            f"Classes are per {'acre' if self.result.units == 'in' else 'hectare'}; totals are "
            "for the whole tract."
        )
        text = [per] * bool(self.result.run.options.get("area"))
        if self.verb == "table":
            species = [self.table("stand_table", "By species")] * (
                "species" in self.own["stand_table"].columns
            )
            tables = [self.table("totals", "Totals"), self.table("present", "By class"), *species]
            yield Section(
                "The stand", text, [self.histogram("Now", "present", GREEN, WIDE)], tables
            )
            return
        pair = [
            self.histogram(self.then, "stand_table", GREEN, SMALL),
            self.histogram("Now", "present", GREY, SMALL),
        ]
        tables = [
            self.table("totals", "Totals"),
            self.table("stand_table", self.then),
            self.table("present", "Now"),
        ]
        yield Section("Then and now", text, pair[:: -1 if self.verb == "forward" else 1], tables)
        if "mortality" in self.own:
            what = "loss" if self.verb == "damage" else f"{self.when} totals"
            rates = self.own["mortality"].with_columns(
                pl.col("mortality").map_elements(lambda rate: f"{rate * 100:g}% a year", pl.String)
            )
            yield Section(
                "What other mortality would change",
                [f"The {what} at other rates, in the same units."],
                tables=[Table(rates)],
            )
        text = [
            "The past table's survivors are projected forward again. A close match is needed, but "
            "does not prove the past table right."
        ]
        checked = "check" in self.own
        yield Section(
            "Growth" + ", and a check" * checked,
            text * checked,
            [self.growth()],
            [self.table("check")],
        )

    def histogram(self, title: str, name: str, colour: str, size: tuple[float, float]) -> Picture:
        rows, both = (
            self.own[name],
            pl.concat(
                [self.own[n].select("dbh", "trees", "upper") for n in ("stand_table", "present")]
            ),
        )
        sizes = both["dbh"].unique().sort().to_numpy()
        width = np.diff(sizes).min() if len(sizes) > 1 else 2

        def draw(axes: Axes) -> None:
            axes.bar(rows["dbh"], rows["trees"], 0.86 * width, color=colour, alpha=0.75)
            axes.vlines(
                rows["dbh"],
                rows["lower"].to_numpy(),
                rows["upper"].to_numpy(),
                color=INK,
                linewidth=1,
            )
            axes.update_datalim(
                [
                    (x, y)
                    for x in (sizes[0] - width / 2, sizes[-1] + width / 2)
                    for y in both.select(pl.coalesce("upper", "trees")).to_series()
                ]
            )
            axes.autoscale_view()
            axes.set_xticks(sizes[:: 1 + len(sizes) // 13])
            from_zero(axes)

        per = (
            ""
            if self.own["totals"]["unit"][0] == "trees" and not self.result.run.options.get("area")
            else " per acre"
            if self.result.units == "in"
            else " per hectare"
        )
        return picture(title, draw, x=f"DBH ({self.result.units})", y=f"trees{per}", size=size)

    def growth(self) -> Picture:
        def draw(axes: Axes) -> None:
            if (cores := self.own.get("cores")) is not None and cores.height:
                axes.plot(
                    cores["dbh"] - cores["growth"], cores["growth"], "o", color=GREY, markersize=3.5
                )
            axes.plot(
                self.own["growth"]["dbh"], self.own["growth"]["growth"], color=GREEN, linewidth=2
            )
            from_zero(axes)

        units = self.result.units
        return picture(
            "Diameter growth over the period", draw, x=f"DBH at the start ({units})", y=units
        )
