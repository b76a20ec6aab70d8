"""The report of yearly estimates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import polars as pl

from silvacast.annual import AnnualResult, Comparison
from silvacast.errors import listing, year_listing
from silvacast.report import annual_figures as figures
from silvacast.report.annual_figures import NAMES
from silvacast.report.model_diagram import diagram
from silvacast.report.page import Page, Picture, Section, Table, amount, chance
from silvacast.tables.options import several

MOST_FIGURES = 12
PAPER = "Czaplewski and Thompson (2013), USDA Forest Service RMRS-RP-102WWW"
METHODS = {
    "panel": "A panel estimate uses one year's plots alone. It is unbiased, and noisy.",
    "ti": "The moving average (FIA's temporally indifferent estimator) pools several years' "
    "panels as if they were measured at once. It is precise, and lags behind change.",
    "default": "The smoothed estimate weighs every panel against a model of yearly change, by a "
    "Kalman filter and smoother. Sampling variances are pooled over the years, remeasured plots "
    "are allowed to repeat their errors, and the intervals include the doubt about how fast things "
    "change. The filtered estimate of a year uses no later panel. Both are posterior medians.",
    "published": f"The filter is that of {PAPER}, with the parameters that fit best among a grid, "
    "and the model error scaled until the standardised residuals have mean square 1. Estimates are "
    "medians of 2,500 bootstrap resamples of the plots.",
}


def page(result: AnnualResult | Comparison) -> Page:
    if isinstance(result, Comparison):
        return _comparison(result)
    view = View(result)
    sections = [*view.series(), *view.paper_figures(), *view.change(), *view.flows(), *view.fit()]
    if result.flows.height:
        sections.append(_model(result))
    used = [name for name in ("panel", "ti") if name in view.estimators]
    used += [result.run.method] * (view.best in ("smoothed", "filtered"))
    if used:
        sections.append(Section("Method", [METHODS[name] for name in used]))
    places = f"{listing(result.run.places, 3)}: yearly" if result.run.places else "Yearly"
    title = f"{places} estimates, {year_listing(range(view.first, view.last + 1))}"
    return Page(title, view.finding(), sections)


def _model(result: AnnualResult) -> Section:
    model = result._model
    rows = [
        (
            name,
            flow.source,
            flow.target,
            f"{100 * flow.rate:g}%",
            "{:g} to {:g}%".format(*(100 * end for end in flow.range)),
        )
        for name, flow in model.flows.items()
    ]
    priors = pl.DataFrame(rows, ["flow", "from", "to", "usual", "95% range"], orient="row")
    text = [f"{model.about}."] * bool(model.about)
    return Section(
        f"The model: {model.name}",
        text,
        [diagram(model)],
        [Table(priors, "Yearly rates, before any panel")],
    )


def _verdict(scores: pl.DataFrame) -> str:
    keys = scores.columns[: scores.columns.index("model")]
    if keys and (groups := scores.n_unique(keys)) > 1:
        wins = scores.unique(keys, keep="first", maintain_order=True)["model"].to_list()
        counts = listing(f"'{name}' in {won}" for name, won in Counter(wins).most_common())
        return f"Among {groups} groups, the model that predicts the next panel best is {counts}."
    best, second = scores[:2].to_dicts()
    clear = second["se"] is not None and -second["behind_best"] > 2 * second["se"]
    verdict = "clearly better than" if clear else "best, though not clearly better than"
    return f"Model '{best['model']}' predicts the next panel {verdict} '{second['model']}'."


def _comparison(result: Comparison) -> Page:
    text = [
        "Each panel is predicted from the panels before it. The score is the mean log density of "
        "the predictions, so higher is better. A gap of under two standard errors may be chance."
    ]
    finding = _verdict(result.scores)
    return Page(
        "Models compared", finding, [Section("Scores", text, tables=[Table(result.scores)])]
    )


class View:
    """A result, and what the page needs to know of it."""

    def __init__(self, result: AnnualResult) -> None:
        self.result, self.keys = result, list(result.keys)
        self.rows = pl.concat([result.estimates, *[result.sums] * bool(result.sums.height)])
        self.estimators = self.rows["estimator"].unique(maintain_order=True).to_list()
        ranking = ("smoothed", "filtered", "ti", "sma", "lma", "ema", "panel")
        self.best = next(name for name in ranking if name in self.estimators)
        years = self.rows["year"].to_numpy()
        ahead = result.run.options["forecast"] * (self.best in ranking[:2])
        self.first, self.last = int(years.min()), int(years.max()) - ahead
        year = pl.col("year")
        modelled = year.filter(pl.col("estimator").is_in(ranking[:2])).max() - ahead
        self.end = modelled.fill_null(year.max()).over(*self.keys, "variable")  # of each series
        official = result.units and not result.run.options["window"] and not result.bands.height
        self.names = NAMES | ({"ti": "Official moving average"} if official else {})
        self.level = f"{result.run.options['level'] * 100:g}%"

    def title(self, key: tuple[Any, ...]) -> str:
        *groups, variable = key
        named = "".join(f"{name} {value}: " for name, value in zip(self.keys, groups, strict=True))
        described = self.result._model.classes.get(variable)
        about = described.about if described and not groups else ""
        return str(about or named + variable.replace("+", " + ").replace("_", " "))

    def each(self, rows: pl.DataFrame) -> list[tuple[tuple[Any, ...], pl.DataFrame]]:
        """Series for figures: all of them, or the largest groups' where there are too many."""
        found = list(rows.group_by(*self.keys, "variable", maintain_order=True))
        if self.keys and len(found) > MOST_FIGURES:
            sizes = dict(
                self.rows.group_by(self.keys)
                .agg(pl.col("estimate").mean())
                .rows_by_key(self.keys, unique=True)
            )
            found.sort(
                key=lambda item: -sizes[item[0][:-1] if len(self.keys) > 1 else item[0][0]][0]
            )
        return found[:MOST_FIGURES]

    def finding(self) -> str:
        own = self.result.estimates.filter(pl.col("year") <= self.end, estimator=self.best)
        found = self.each(own if own.height else self.rows.filter(estimator=self.best))
        key, rows = found[0]
        sentences = [self._sentence(key, rows)]
        damaged = [rows for other, rows in found if other == (*key[:-1], "damaged")]
        if damaged and damaged[0].height > 1:
            peak = damaged[0].sort("estimate").row(-1, named=True)
            sentences.append(
                f"Damaged trees were most numerous in {peak['year']}, at "
                f"{amount(peak['estimate'])}."
            )
        if filters := self._filters():
            sentences.append(f"The figures are limited to {listing(filters)}.")
        if self.keys and (groups := self.rows.n_unique(self.keys)) > 1:
            sentences.append(f"This is one of {groups:,} groups.")
        return " ".join(sentences)

    def _filters(self) -> list[str]:
        given = self.result.run.options
        species = listing(map(str, several(given.get("species"))))
        wording = {
            "species": f"species {species}",
            "min_dbh": f"trees from {given.get('min_dbh')} in. DBH",
            "where": f"records where {given.get('where')}",
        }
        return [text for option, text in wording.items() if given.get(option)]

    def _sentence(self, key: tuple[Any, ...], rows: pl.DataFrame) -> str:
        now, variable = rows.row(-1, named=True), key[-1]
        unit = self.result.units.get(variable, "")
        what = (
            f"{variable.replace('_', ' ')} {unit}"
            if variable in self.result._model.classes
            else unit
        )
        what += f" of {variable.replace('-', ' ')}" * (
            variable in ("basal-area", "biomass", "carbon") and bool(unit)
        )
        place = "".join(f" in {name} {value}" for name, value in zip(self.keys, key, strict=False))
        value = amount(now["estimate"])
        text = f"there were {value} {what}{place}" if unit else f"'{variable}'{place} was {value}"
        if now["upper"] is not None:
            text += f" ({self.level} interval {amount(now['lower'])} to {amount(now['upper'])})"
        text = f"In {now['year']} {text}"
        if not self.result.changes.height:
            return f"{text}, by the {self.names[self.best].lower()} estimate."
        changes = self.result.changes.filter(
            to_year=now["year"], **dict(zip([*self.keys, "variable"], key, strict=True))
        )
        for change in (
            changes.sort(pl.col("estimator") != self.best, "from_year").head(1).to_dicts()
        ):
            falls, size = change["estimate"] < 0, change["percent"]
            size = amount(abs(change["estimate"])) if size is None else f"{abs(size):.0f}%"
            odds = chance(change["chance_of_decline"] if falls else 1 - change["chance_of_decline"])
            way, noun = ("down", "decline") if falls else ("up", "rise")
            text += (
                f", {way} {size} since {change['from_year']}. The chance of a real {noun} is {odds}"
            )
        return text + "."

    def pictures(self, rows: pl.DataFrame, unit: str | None = None) -> list[Picture]:
        truth, found = self.result.truth, self.each(rows)
        return [
            figures.series(
                self.title(key),
                self.result.units.get(key[-1], "") if unit is None else unit,
                own,
                truth.filter(variable=key[-1]) if truth.height else truth,
                own.select(self.end.max()).item() if unit is None else self.last,
                alone=len(found) == 1,
            )
            for key, own in found
        ]

    def series(self) -> Iterator[Section]:
        key = {style: self.names[name] for style, name in figures.marks(self.estimators).items()}
        for style in set(key) & {"green", "dot"}:
            key[style] += f", with {self.level} interval"
        key |= {"ink": "Known truth (simulated)"} if self.result.truth.height else {}
        total = self.rows.n_unique([*self.keys, "variable"])
        text = [f"{MOST_FIGURES} of {total:,} series are drawn; the workbook has them all."] * (
            total > MOST_FIGURES
        )
        yield Section("Year by year", text, self.pictures(self.rows), key=key)
        latest = self.rows.filter(
            pl.col("year") >= self.end,
            (pl.col("year") == self.end) | (pl.col("estimator") == self.best),
        )
        latest = latest.with_row_index().sort(
            pl.col("index").min().over(*self.keys, "variable"), "index"
        )
        shown = latest.select(
            *self.keys,
            "variable",
            pl.col("estimator").replace(self.names),
            "year",
            "estimate",
            "se",
            "lower",
            "upper",
        )
        yield Section("The latest figures", tables=[Table(shown.rename({"se": "standard error"}))])

    def paper_figures(self) -> Iterator[Section]:
        bands, classes = self.result.bands, self.result._model.classes
        if not bands.height:
            return
        overall = pl.col("variable") == "healthy_trend_percent"
        panels = self.each(bands.filter(~overall, estimator="panel"))
        shading = (
            "The white line is the bootstrap median; the bands run from 16 to 84% and from "
            "2 to 98%."
        )
        if panels:
            drawn = [
                figures.panel_bands(self.title(key), self.result.units.get(key[-1], ""), rows)
                for key, rows in panels
            ]
            yield Section("The panels alone", [shading], drawn)
        trends = [
            figures.trend_bands(
                self.title((*key[:-1], "Change in healthy trees")),
                "percent, by a linear trend",
                rows,
            )
            for key, rows in self.each(bands.filter(overall))
        ]
        yield Section(
            "The overall change that each estimator sees", [shading] * bool(classes), trends
        )
        text = [
            "Mortality of damaged trees is the year's dead over the year before's damaged trees. "
            "Change in damaged trees is one year's number over the year before's."
        ]
        yield Section("Derived rates", text, self.pictures(self.result.rates, "ratio"))

    def change(self) -> Iterator[Section]:
        if not self.result.changes.height:
            return
        own = [*self.keys, *["estimator"] * (self.result.run.method == "published"), "variable"]
        odds = pl.col("chance_of_decline").map_elements(chance, pl.String)
        span = pl.format("{} to {}", "from_year", "to_year").alias("years")
        changes = self.result.changes.select(
            *own,
            span,
            pl.col("estimate").alias("change"),
            "lower",
            "upper",
            pl.col("percent").round(1),
            odds,
        )
        trends = self.result.trends.select(
            *own, span, pl.col("estimate").alias("slope"), "lower", "upper", odds
        )
        yield Section(
            "Change",
            tables=[Table(changes, "Between two years"), Table(trends, "The linear trend, a year")],
        )

    def flows(self) -> Iterator[Section]:
        flows, model = self.result.flows, self.result._model
        if flows.height:
            unit = self.result.units.get(next(c for c in model.classes if c not in model.areas), "")
            text = ["What moved in the year up to each date. The workbook also has the rates."]
            yield Section("Yearly flows", text, self.pictures(flows, f"{unit} a year"))

    def fit(self) -> Iterator[Section]:
        result = self.result
        if result.run.method == "published" and result.parameters.height:
            yield Section("The chosen parameters", tables=[Table(result.parameters)])
        if not result.diagnostics.height:
            return
        text = [
            "Precision gain is a panel's standard error over the model's: at 2, the model does as "
            "well as four times the plots. About one residual in twenty should lie outside the "
            "shaded band."
        ]
        gains = pl.col("precision_gain", "latest_precision_gain").round(1)
        summary = result.diagnostics.select(
            *self.keys, "variable", "panels", "plots_seen", gains, pl.col("effective_draws").round()
        )
        odd = result.residuals.filter(pl.col("residual").abs() > 2.5).drop("pooled_se")
        tables = [Table(summary), Table(odd, "The panels that surprise the model most")]
        yield Section(
            "How well the model fits", text, [figures.residuals(result.residuals)], tables
        )
