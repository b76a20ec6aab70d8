"""The report of deaths and recruits, and that of a treatment."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING

import polars as pl

from silvacast.growth import TurnoverResult
from silvacast.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, WIDE, Picture, from_zero
from silvacast.report.page import Page, Section, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS, MOST_BARS, FEWEST_TREES = 25, 15, 30
SPAN = pl.format("{}–{}", "from_year", "to_year").alias("years")
RATES = {"mortality": ("lower", "upper"), "recruitment": ("recruitment_lower", "recruitment_upper")}
TURNOVER = (
    "Mortality is the share of the trees that dies in a year, and recruitment the share of them "
    "that is new. Both allow for each tree's own interval (Kohyama et al. 2018). Trees that were "
    "cut, or that the crews did not find again, are no deaths. The intervals are for other plots "
    "like these, and are wider where the plots differ."
)
CHANGE = (
    "Closing is opening, plus the survivors' growth and the ingrowth, less the trees that died or "
    "were cut, at their last size. 'Other' is trees that were missed or found late, and moves of "
    "the tape. The net change a year leaves that out."
)
TREATMENT = (
    "Each treatment's growth after the start, over its growth before, is set against the same "
    "ratio in the controls. So lasting differences between the plots drop out, and so does weather "
    "that they shared. Only trees that were measured in both periods count."
)


def page(result: TurnoverResult) -> Page:
    opening, level = summary(result), _level(result)
    by_interval = _rates(result, result.turnover, "By census interval")
    sections = []
    if result.before_after.height:
        picture = _growth(result)
        growth = result.growth.select(*result.keys, SPAN, "trees", "growth", "lower", "upper")
        caption = f"Growth in {result.units} a year, with {level} intervals among the trees"
        tables = [opening.table, Table(growth, caption)]
        sections.append(Section("Before and after", [TREATMENT], [picture], tables))
    tables = [by_interval]
    if result.overall.height < result.turnover.height:
        tables.insert(0, _rates(result, result.overall, "Over all intervals"))
    pictures = [_bars(result, name) for name in RATES]
    sections.append(Section("Deaths and recruits", [TURNOVER], pictures, tables))
    if result.change.height:
        sections.append(Section("Basal area and biomass", [CHANGE], tables=list(_changes(result))))
    title = "A treatment, before and after" if result.before_after.height else "Turnover"
    return Page(title, opening.finding, sections)


def summary(result: TurnoverResult) -> Summary:
    if result.before_after.height:
        caption = (
            f"Growth in {result.units} a year, and the effect with its {_level(result)} interval"
        )
        return Summary(" ".join(_effects(result)), Table(result.before_after, caption))
    many = result.turnover.height > MOST_ROWS and bool(result.keys)
    rows = result.overall if many else result.turnover
    table = _rates(result, rows, "Over all intervals" if many else "By census interval", MOST_ROWS)
    return Summary(" ".join(_of_groups(result) if result.keys else _of_all(result)), table)


def readable_tables(result: TurnoverResult) -> dict[str, pl.DataFrame]:
    rates = {name: f"{name} (share a year)" for name in RATES} | {"net": "net, a year"}
    growth = {name: f"{name} ({result.units} a year)" for name in ("before", "after", "growth")}
    tables = {
        name: rows.rename(growth if name in ("before_after", "growth") else rates, strict=False)
        for name, rows in result.tables.items()
    }
    if "change" in tables:
        tables["change"] = tables["change"].with_columns(pl.col("variable").str.replace("_", " "))
    return tables


def _level(result: TurnoverResult) -> str:
    return f"{result.run.options['level'] * 100:g}%"


def _of_all(result: TurnoverResult) -> Iterator[str]:
    """Sentences on the last interval, if the plots share a few censuses; or else on them all."""
    rows = result.turnover
    in_step = (rows["from_year"][1:] >= rows["to_year"][:-1]).all()
    few = in_step and rows.height <= 3
    row = (rows if few else result.overall).row(-1, named=True)
    span = f"From {row['from_year']} to {row['to_year']}"
    died = f"{row['deaths']:,} of {row['trees']:,} trees" if few else f"{row['deaths']:,} trees"
    if row["mortality"] is not None:
        yield (
            f"{span}, {died} died: {row['mortality']:.2%} a year ({_level(result)} interval "
            f"{100 * row['lower']:.2f} to {row['upper']:.2%})."
        )
    if row["recruitment"] is not None:
        yield f"Recruits numbered {row['recruits']:,}, or {row['recruitment']:.2%} a year."
    if few and rows.height > 1 and rows["mortality"][-2] is not None:
        earlier = rows.row(-2, named=True)
        yield "From {from_year} to {to_year}, mortality was {mortality:.2%}.".format(**earlier)


def _of_groups(result: TurnoverResult) -> Iterator[str]:
    rows = result.overall.drop_nulls("mortality")
    yield (
        f"From {rows['from_year'].min()!s} to {rows['to_year'].max()!s}, {rows['deaths'].sum():,} "
        f"trees died and {result.overall['recruits'].sum():,} were recruited."
    )
    ranked = rows.filter(pl.col("trees") >= FEWEST_TREES).sort("mortality")
    if ranked.height > 1:
        low, high = (
            f"{row['mortality']:.2%} for {', '.join(f'{key} {row[key]}' for key in result.keys)}"
            for row in (ranked.row(0, named=True), ranked.row(-1, named=True))
        )
        if ranked.height == rows.height:
            yield f"Yearly mortality ran from {low} to {high}."
        else:
            yield f"Yearly mortality, among groups that are not tiny, ran from {low} to {high}."


def _effects(result: TurnoverResult) -> Iterator[str]:
    start = result.run.options["start"]
    for row in result.before_after.drop_nulls("percent").head(3).rows(named=True):
        if abs(row["percent"]) < 0.5:
            pace = "about as fast as"
        elif row["percent"] < 0:
            pace = f"{-row['percent']:.0f}% slower than"
        else:
            pace = f"{row['percent']:.0f}% faster than"
        effect = (
            f"From {start:g} on, the trees of {row[result.keys[0]]} grew {pace} their own past and "
            f"{row['against']} suggest ({_level(result)} interval {row['lower']:+.0f} to "
            f"{row['upper']:+.0f}%)"
        )
        if row["lower"] <= 0 <= row["upper"]:
            yield f"{effect}, so the effect is not clear."
        else:
            yield f"{effect}."


def _rates(result: TurnoverResult, rows: pl.DataFrame, title: str, most: int = 60) -> Table:
    if result.keys and rows.height > most:
        size = pl.col("trees").sum().over(result.keys)
        rows = rows.sort(size, descending=True, maintain_order=True)
        title = f"{title}, the commonest first"
    columns = {name: [f"{n:,}" for n in rows[name]] for name in ("trees", "deaths", "recruits")}
    for name, ends in RATES.items():
        columns[f"{name}, %"] = [
            "" if rate is None else f"{100 * rate:.2f} ({100 * lower:.2f} to {100 * upper:.2f})"
            for rate, lower, upper in rows.select(name, *ends).rows()
        ]
    columns |= {
        name: [f"{n:,}" for n in rows[name]] for name in ("cut", "missed") if rows[name].sum()
    }
    frame = rows.select(*result.keys, SPAN).hstack(pl.DataFrame(columns))
    caption = f"{title}: yearly rates, with {_level(result)} intervals"
    return Table(frame, caption, most, frozenset(columns))


def _bars(result: TurnoverResult, rate: str) -> Picture:
    """A rate as bars: by interval, or for the commonest groups."""
    rows = result.turnover.with_columns(label=SPAN).tail(MOST_BARS)
    if result.keys:
        rows = result.overall.with_columns(label=pl.concat_str(result.keys, separator=", "))
        rows = rows.filter(pl.col("trees").rank("ordinal", descending=True) <= MOST_BARS)
    lower, upper = RATES[rate]
    rows = rows.drop_nulls(rate).with_columns(pl.col(rate, lower, upper) * 100)

    def draw(axes: Axes) -> None:
        places = range(rows.height)
        axes.barh(places, rows[rate], 0.6, color=ORANGE if rate == "mortality" else GREEN)
        axes.hlines(places, rows[lower], rows[upper], color=INK, linewidth=0.9)
        axes.set_yticks(places, [label[:28] for label in rows["label"]])
        axes.yaxis.set_inverted(True)
        axes.locator_params(axis="x", integer=False)
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")

    return Picture(rate.capitalize(), draw, x="% a year")


def _changes(result: TurnoverResult) -> Iterator[Table]:
    for (variable, unit), rows in result.change.group_by("variable", "unit", maintain_order=True):
        parts = ("opening", "growth", "ingrowth", "deaths", "cut", "other", "closing")
        if result.keys and rows.height > 60:
            size = pl.col("opening").sum().over(result.keys)
            rows = rows.sort(size, descending=True, maintain_order=True)
        shown = rows.select(
            *result.keys,
            SPAN,
            *(name for name in parts if name != "cut" or rows["cut"].sum()),
            pl.col("net").alias("net, a year"),
            *(["lower", "upper"] if rows["lower"].count() else []),
        )
        yield Table(shown, f"{str(variable).replace('_', ' ').capitalize()}, in {unit}")


def _growth(result: TurnoverResult) -> Picture:
    key, rows = result.keys[0], result.growth

    def draw(axes: Axes) -> None:
        colours = cycle((GREY, ORANGE, BLUE, GREEN, INK))
        for place, (name, colour) in enumerate(
            zip(result.before_after[key], colours, strict=False)
        ):
            points = rows.filter(pl.col(key) == name).sort("midpoint")
            years = points["midpoint"] + 0.04 * place
            axes.plot(years, points["growth"], "o-", color=colour, markersize=4, label=name)
            lower, upper = points["lower"].to_numpy(), points["upper"].to_numpy()
            axes.vlines(years, lower, upper, color=colour, linewidth=0.9)
        axes.axvline(
            result.run.options["start"], color=INK, linewidth=0.8, linestyle=":", label="Start"
        )
        axes.legend(fontsize=8)
        from_zero(axes)

    return Picture("Growth in diameter", draw, y=f"{result.units} a year", size=WIDE)
