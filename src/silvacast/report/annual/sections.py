"""The sections of a report of yearly estimates. Each gives none where it has nothing to show."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import polars as pl

from silvacast.annual import AnnualResult
from silvacast.core.errors import count
from silvacast.report.annual import figures, labels
from silvacast.report.annual.finding import limits
from silvacast.report.annual.view import MODELLED, MOST_FIGURES, View
from silvacast.report.drawing import GREEN, GREY, ORANGE, WIDE, Picture
from silvacast.report.page import Section, Table, chance
from silvacast.report.words import name_in_words
from silvacast.tables.writing.display import decimals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PAIRED_YEARS = 6
PAPER = "Czaplewski and Thompson (2013), USDA Forest Service RMRS-RP-102WWW"
MEDIANS = (
    "Each change is the median of its own resamples, so it may differ a little from the difference "
    "between two years' estimates."
)
UNDATED = "These changes go by the dates of the visits, so a late loss may show only in part."
METHODS = {
    "panel": "A panel estimate uses one year's plots alone. It is unbiased, and noisy.",
    "ti": "The moving average (FIA's temporally indifferent estimator) pools several years' "
    "panels as if they were measured at once. It is precise, and lags behind change.",
    "default": "The smoothed estimate goes by each plot's own change. A plot's first visit tells "
    "the level, and each later visit tells how much has changed since. This is weighed against a "
    "model in which totals move slowly and sometimes leap. The intervals include the doubt about "
    "how fast things change. The filtered estimate of a year uses no later panel.",
    "accounts": "The smoothed estimate is for each year itself. Growth, deaths and removals are "
    "yearly rates on the stock, found from all the remeasured plots at once, with the recorded "
    "years of death, disturbance and cutting. Without such dates a sudden pulse is spread over "
    "nearby years. The rates carry the stock from year to year, and the plots' means give its "
    "level, so the stock and its flows always agree. The filtered estimate of a year uses no later "
    "panel.",
    "published": f"The filter is that of {PAPER}, with the parameters that fit best among a grid, "
    "and the model error scaled until the standardised residuals have mean square 1. Estimates are "
    "medians of 2,500 bootstrap resamples of the plots.",
}
SMALL_AREAS = (
    "A small area has too few plots for a precise figure. So the mean of its own plots is moved "
    "towards that of the other areas, the more so the fewer plots it has (Fay and Herriot 1979). "
    "It is taken to change as the other areas do, except as far as its own remeasured plots "
    "show otherwise. It may also change suddenly by itself, as after a fire. A "
    "disturbance that struck none of an area's plots is missed, unless a covariate shows it."
)
COVARIATES = (
    "Each plot's value is corrected by how far its covariates lie from their true means, and each "
    "path follows those means. A covariate that tells nothing gets a slope of zero."
)
MOST_AREAS = 120
MOST_COLUMNS = 7
BOX = 0.17  # half a box's width


def year_by_year(view: View) -> Iterator[Section]:
    key = {style: view.names[name] for style, name in figures.marks(view.estimators).items()}
    for style in set(key) & {"green", "dot"}:
        key[style] += f", with {view.level} interval"
    if view.result.truth.height:
        key["ink"] = "Known truth (simulated)"
    text, series = [], view.rows.n_unique([*view.keys, "variable"])
    if series > MOST_FIGURES:
        text.append(f"{MOST_FIGURES} of {series:,} series are drawn; the workbook has them all.")
    if view.total:
        yield Section("The whole, year by year", [], view.total.pictures(view.total.rows), key=key)
    title = "Each group, year by year" if view.total else "Year by year"
    yield Section(title, text, view.pictures(view.rows), key=key)
    latest = view.rows.filter(
        pl.col("year") >= view.end,
        (pl.col("year") == view.end) | (pl.col("estimator") == view.best),
    )
    latest = latest.with_row_index().sort(
        pl.col("index").min().over(*view.keys, "variable"), "index"
    )
    shown = labels.readable(view, latest.drop("index")).select(
        *view.keys, "variable", "estimator", "year", "estimate", "se", "lower", "upper", "unit"
    )
    table = _table(shown.rename({"se": "standard error"}), f"With {view.level} intervals")
    yield Section("The latest figures", tables=[table])


def _table(rows: pl.DataFrame, caption: str) -> Table:
    return Table(*labels.with_unit_in_caption(rows, caption))


def paper_figures(view: View) -> Iterator[Section]:
    bands, classes = view.result.bands, view.result.about.model.classes
    if not bands.height:
        return
    overall = pl.col("variable") == "healthy_trend_percent"
    panels = view.series(bands.filter(~overall, estimator="panel"))
    shading = (
        "The white line is the bootstrap median; the bands run from 16 to 84% and from 2 to 98%."
    )
    if panels:
        drawn = [
            figures.panel_bands(view.title(key), view.result.units.get(key[-1], ""), rows)
            for key, rows in panels
        ]
        yield Section("The panels alone", [shading], drawn)
    trends = [
        figures.trend_bands(
            view.title((*key[:-1], "Change in healthy trees")), "percent, by a linear trend", rows
        )
        for key, rows in view.series(bands.filter(overall))
    ]
    yield Section(
        "The overall change that each estimator sees", [shading] if classes else [], trends
    )
    text = [
        "Mortality of damaged trees is the year's dead over the year before's damaged trees. "
        "Change in damaged trees is one year's number over the year before's."
    ]
    yield Section("Derived rates", text, view.pictures(view.result.rates, "ratio"))


def change(view: View) -> Iterator[Section]:
    result = view.result
    odds = pl.col("chance_of_decline").map_elements(chance, pl.String)
    span = pl.format("{} to {}", "from_year", "to_year").alias("years")
    text, tables, names = [], [], [*view.keys, "variable"]
    if result.changes.height:
        if result.changes["estimator"].n_unique() > 1 or view.best not in MODELLED:
            names = [*view.keys, "estimator", "variable"]
        size, percent = pl.col("estimate").alias("change"), pl.col("percent").round(1)
        changes = result.changes.select(*names, span, size, "lower", "upper", percent, odds)
        caption = f"Between two years, with {view.level} intervals"
        tables.append(_table(labels.readable(view, changes), caption))
        if result.run.method == "published":
            text.append(MEDIANS)
    if result.trends.height:
        slope = pl.col("estimate").alias("slope")
        trends = result.trends.select(*names, span, slope, "lower", "upper", odds)
        tables.append(_table(labels.readable(view, trends, "trends"), "The linear trend"))
    if result.paired.height:
        text.append(
            "The paired change is the mean yearly difference between two visits of the same "
            "plots. It needs no model."
        )
        if result.paired["smoothed"].count():
            text[-1] += " The smoothed change beside it is over the same years, and should agree."
        tables.append(_table(labels.readable(view, _paired(view), "paired"), "Paired change"))
    if tables and result.units and view.best in MODELLED and result.balance.is_empty():
        text.append(UNDATED)
    if tables:
        yield Section("Change", text, tables=tables)


def _paired(view: View) -> pl.DataFrame:
    """The last years of one series; for several, the latest of each."""
    rows, series = view.result.paired, [*view.keys, "variable"]
    if rows.n_unique(series) > 1:
        rows = rows.unique(series, keep="last", maintain_order=True)
    elif rows.height > MOST_PAIRED_YEARS:
        rows = rows.tail(MOST_PAIRED_YEARS)
    columns = {"year": "remeasured up to", "interval": "years apart", "plots": "plots"}
    columns |= {"estimate": "paired change", "se": "standard error"}
    if rows["smoothed"].count():
        columns |= {"smoothed": "smoothed change", "smoothed_se": "its standard error"}
    return rows.select(*series, *columns).rename(columns)


def precision(view: View) -> Iterator[Section]:
    series = [*view.keys, "variable"]
    latest = view.rows.filter(pl.col("year") == view.end)
    peers = [name for name in ("ti", "panel") if name in latest["estimator"]]
    if view.best not in MODELLED or not peers:
        return
    errors = latest.pivot("estimator", index=[*series, "year"], values="se")
    if view.best not in errors.columns:
        return
    multiples = {
        f"times the {view.names[name].lower()}'s": (pl.col(view.best) / pl.col(name)).round(2)
        for name in peers
    }
    errors = errors.with_columns(pl.col(peers).replace(0, None)).drop_nulls(view.best)
    shown = errors.select(*series, "year", pl.col(view.best).alias("standard error"), **multiples)
    text = [f"The {view.best} estimate's standard error, beside the others'. Under 1 is better."]
    if "ti" in peers:
        text.append(
            "The moving average already uses every plot, so no method knows the level much "
            "better. But its standard error is that of an average over past years, and leaves out "
            f"how far that lags. The {view.best} estimate's is for the year itself."
        )
    yield Section("Precision", text, tables=[_table(labels.readable(view, shown), "Errors")])


def flows(view: View) -> Iterator[Section]:
    flows = view.result.flows
    if flows.height:
        unit = labels.unit(view, "", "flows")
        text = ["What moved in the year up to each date. The workbook also has the rates."]
        yield Section("Yearly flows", text, view.pictures(flows, unit))


def fit(view: View) -> Iterator[Section]:
    result = view.result
    if result.run.method == "published" and result.parameters.height:
        yield Section("The chosen parameters", tables=[Table(result.parameters)])
    if not result.diagnostics.height:
        return
    text = [
        "Precision gain is a typical panel's standard error over the model's: at 2, the model does "
        "as well as four times the plots.",
        "About one residual in twenty should lie outside the shaded band.",
    ]
    gains = pl.col("precision_gain", "latest_precision_gain").round(1)
    summary = result.diagnostics.select(
        *view.keys, "variable", "panels", "plots_seen", gains, pl.col("effective_draws").round()
    )
    tables = [Table(labels.readable(view, summary, "diagnostics"))]
    if result.residuals.is_empty():
        if summary["precision_gain"].count():
            yield Section("How well the model fits", text[:1], tables=tables)
        return
    odd = result.residuals.filter(pl.col("residual").abs() > 2.5).drop("pooled_se")
    tables.append(_table(labels.readable(view, odd), "The panels that surprise the model most"))
    yield Section("How well the model fits", text, [figures.residuals(result.residuals)], tables)


def model(view: View) -> Iterator[Section]:
    if view.result.flows.is_empty():
        return
    model = view.result.about.model
    rows = [
        (
            *(each and view.label(each) for each in (name, flow.source, flow.target)),
            f"{100 * flow.rate:g}%",
            "{:g} to {:g}%".format(*(100 * end for end in flow.range)),
        )
        for name, flow in model.flows.items()
    ]
    priors = pl.DataFrame(rows, ["flow", "from", "to", "usual", "95% range"], orient="row")
    text = [f"{model.about}."] if model.about else []
    yield Section(
        f"The model: {model.name}",
        text,
        [_diagram(view.result)],
        [Table(priors, "Yearly rates, before any panel")],
    )


def method(view: View) -> Iterator[Section]:
    used = [name for name in ("panel", "ti") if name in view.estimators]
    if view.best in MODELLED:
        used.append("accounts" if view.result.balance.height else view.result.run.method)
    if used:
        yield Section("Method", [METHODS[name] for name in used])


def borrowing(view: View) -> Iterator[Section]:
    """The sections on small areas and covariates."""
    areas, slopes = view.result.areas, view.result.covariates
    if areas.height:
        latest = areas.filter(pl.col("year") <= view.last).unique(
            [*view.keys, "variable"], keep="last", maintain_order=True
        )
        text = [
            SMALL_AREAS,
            "The direct estimate is the moving average of the area's own plots. 'Borrowed' is the "
            "weight that other areas have: at 0% the figure is all the area's own, and at 100% its "
            "plots had no say.",
        ]
        tables = [
            Table(_beside_direct(view, rows), _caption(view, variable, rows), MOST_AREAS)
            for (variable,), rows in latest.group_by("variable", maintain_order=True)
        ]
        yield Section("Each area, beside its own plots", text, tables=tables)
    if slopes.height:
        caption = "Change in the variable on a plot, for each unit of the covariate"
        yield Section("Covariates", [COVARIATES], tables=[Table(slopes, caption)])


def _caption(view: View, variable: str, rows: pl.DataFrame) -> str:
    return f"{view.label(variable)} in {rows['year'][0]}, in {labels.unit(view, variable)}"


def _beside_direct(view: View, rows: pl.DataFrame) -> pl.DataFrame:
    names = {"se": "standard error", "direct_se": "its standard error"}
    shares = {
        f"{part} borrowed, %": (100 * pl.col(f"{part}_borrowed")).round().cast(pl.Int64)
        for part in ("level", "trend")
    }
    columns = "plots", "estimate", "se", "direct", "direct_se"
    return rows.select(*view.keys, *columns, **shares).rename(names)


def official_figures(view: View) -> Iterator[Section]:
    """The latest official figures, as tables that can be quoted."""
    cells = view.result.cells
    if cells.is_empty():
        return
    text = [
        " ".join([f"Counted: {view.result.about.definition}.", *limits(view)]),
        "The sampling error is one standard error, in percent of the estimate. The column of "
        "plots counts those on which any of it was found.",
    ]
    if cells["thin"].any():
        text[1] += " A figure marked * has too few plots, or too large an error, to be trusted."
    tables = [
        Table(_cells(view, rows), f"{view.title_of(variable)}, in {view.result.units[variable]}")
        for (variable,), rows in cells.group_by("variable", maintain_order=True)
    ]
    what = "official estimate" if view.is_official else "moving average"
    yield Section(f"The {what} for {cells['year'][-1]}", text, tables=tables)


def _cells(view: View, cells: pl.DataFrame) -> pl.DataFrame:
    """A list of the cells, or a two-way table where there are two keys and few columns."""
    places = decimals(cells["estimate"].to_numpy(), 3)
    cells = cells.with_columns(pl.col(view.keys).replace("(all)", "All"))
    mark = pl.when("thin").then(pl.lit("*")).otherwise(pl.lit(""))
    if len(view.keys) != 2 or cells[view.keys[1]].n_unique() > MOST_COLUMNS:
        return cells.select(
            *view.keys,
            pl.col("estimate").round(places),
            pl.col("se_percent").round(1).alias("sampling error, %"),
            "plots",
            mark.alias(" "),
        )
    texts = [
        f"{estimate:,.{places}f}" if error is None else f"{estimate:,.{places}f} (±{error:.0f}%)"
        for estimate, error in cells.select("estimate", "se_percent").rows()
    ]
    cells = cells.with_columns(text=pl.lit(pl.Series(texts)) + mark)
    rows, columns = view.keys
    table = cells.pivot(columns, index=rows, values="text").fill_null("-")
    return table.select(pl.exclude("All"), pl.col("^All$"))


def _diagram(result: AnnualResult) -> Picture:
    """The model's classes, down the page. Flows between them go on the right, and others left."""
    model = result.about.model
    of_trees = [name for name in model.classes if name not in model.areas]
    heights = {name: -k for k, name in enumerate(of_trees)}

    def draw(axes: Axes) -> None:
        for name in heights:
            _draw_class(axes, result, heights, name)
        _draw_flows_between(axes, result, heights)
        axes.set(xlim=(-0.52, 0.86), ylim=(-len(heights) + 0.5, 0.5))
        axes.set_axis_off()

    return Picture("Classes and flows", draw, size=(WIDE[0], 0.4 + 0.62 * len(heights)))


def _draw_class(axes: Axes, result: AnnualResult, heights: dict[str, int], name: str) -> None:
    """Draws its box, its ageing into the next class, and its flows from and to the outside."""
    model = result.about.model
    y, tree_class = heights[name], model.classes[name]
    axes.barh(y, 2 * BOX, 0.62, -BOX, color="#e8f2ee", edgecolor=GREEN)
    axes.text(0, y, name_in_words(name), ha="center", va="center", fontsize=8.5)
    if tree_class.then:
        next_y = heights[tree_class.then]
        _arrow(axes, (0, y - 0.31), (0, next_y + 0.31 if next_y < y else next_y - 0.31), GREY)
        after = f"after {count(tree_class.years, 'year')}"
        axes.text(0.015, y - 0.5, after, va="center", fontsize=7, color=GREY)
    outer = {n: flow for n, flow in model.flows.items() if {flow.source, flow.target} == {name, ""}}
    for k, (label, flow) in enumerate(outer.items()):
        level = y + 0.56 * ((k + 0.5) / len(outer) - 0.5)
        near, far = (-BOX, level), (-BOX - 0.1, level)
        start, end = (near, far) if flow.source else (far, near)
        _arrow(axes, start, end, GREY)
        axes.text(-BOX - 0.11, level, name_in_words(label), ha="right", va="center", fontsize=8)


def _draw_flows_between(axes: Axes, result: AnnualResult, heights: dict[str, int]) -> None:
    """Draws each flow between two classes in a lane of its own, the shortest nearest."""
    model = result.about.model
    ends = {n: (f.source, f.target) for n, f in model.flows.items() if f.source and f.target}
    lengths = {n: abs(heights[source] - heights[target]) for n, (source, target) in ends.items()}
    joined = dict.fromkeys(heights, 0)  # the flows drawn at each class so far
    for lane, label in enumerate(sorted(ends, key=lambda name: lengths[name])):
        x, levels = BOX + 0.62 * (lane + 1) / max(len(ends), 5), []
        top = max(heights[name] for name in ends[label])
        for name in ends[label]:
            joined[name] += 1
            share = joined[name] / (1 + sum(name in pair for pair in ends.values()))
            offset = 0.62 * (share - 0.5)
            levels.append(heights[name] + (offset if heights[name] == top else -offset))
        axes.plot([BOX, x, x], [levels[0], *levels], color=ORANGE, linewidth=1)
        _arrow(axes, (x, levels[1]), (BOX, levels[1]), ORANGE)
        words = name_in_words(label)
        axes.text(x + 0.006, sum(levels) / 2, words, rotation=90, va="center", fontsize=7.5)


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float], colour: str) -> None:
    look = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=look)
