"""A result of yearly estimates, and what its page needs to know of it."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cached_property

import polars as pl

from silvacast.annual import AnnualResult
from silvacast.core.results import by_name
from silvacast.report.annual import figures
from silvacast.report.annual.places import THIN, Places, latest_rows
from silvacast.report.drawing import Picture
from silvacast.report.words import Words, name_in_words

MOST_FIGURES = 12
MODELLED = ("smoothed", "filtered")
RANKING = (*MODELLED, "ti", "sma", "lma", "ema", "panel")
OF_LAND = {
    "area gain": "Land gained",
    "area loss": "Land lost",
    "area net-change": "Net change in area",
}
SeriesKey = tuple[str, ...]  # the values of the groups' columns, and then the variable


class View:
    """A result, with what its report asks of it again and again.

    `best` is the estimator that leads, `ahead` the number of years forecast, and `end` each series'
    last year before any forecast.
    """

    def __init__(self, result: AnnualResult) -> None:
        self.result, self.keys = result, list(result.keys)
        self.rows = result.estimates
        if result.sums.height:
            self.rows = pl.concat([result.estimates, result.sums])
        self.estimators = self.rows["estimator"].unique(maintain_order=True).to_list()
        self.best = next(name for name in RANKING if name in self.estimators)
        years = self.rows["year"].to_numpy()
        self.ahead: int = result.run.options["forecast"] if self.best in MODELLED else 0
        self.first, self.last = int(years.min()), int(years.max()) - self.ahead
        self.end = self.end_within([*self.keys, "variable"])
        is_fiadb = any(fact[1:3] == ("found", "evaluations") for fact in result.run.reading)
        is_changed = result.run.options.get("window") or result.bands.height
        self.is_official = is_fiadb and not is_changed
        self.names = figures.NAMES | ({"ti": "Official moving average"} if self.is_official else {})
        self.words = Words(result)
        self.of_components = bool(result.run.options.get("component"))
        self.level = f"{result.run.options['level'] * 100:g}%"

    @property
    def variables(self) -> list[str]:
        return self.result.estimates["variable"].unique(maintain_order=True).to_list()

    def end_within(self, series: list[str]) -> pl.Expr:
        """Each series' last year before any forecast. `series` are the columns that name one."""
        year = pl.col("year")
        modelled = year.filter(pl.col("estimator").is_in(MODELLED)).max() - self.ahead
        return modelled.fill_null(year.max()).over(series or pl.lit(0))

    @cached_property
    def total(self) -> View | None:
        """The view of the whole population, where the groups divide one."""
        tables = self.result.about.whole_population
        if tables is None or tables.estimates.is_empty():
            return None
        about = replace(self.result.about, whole_population=None)
        return View(replace(self.result, keys=(), about=about, **by_name(tables)))

    @cached_property
    def places(self) -> Places | None:
        """The groups as places, if they have outlines. Changes are over any first `change`."""
        outlines = self.result.about.outlines
        if outlines is None or not (shapes := outlines.shapes()):
            return None
        latest = self.result.estimates.filter(pl.col("year") == self.end, estimator=self.best)
        changes = self.result.changes
        changes = changes.filter(estimator=self.best) if changes.height else changes
        asked = re.findall(r"\d{4}", str(self.result.run.options["change"]))
        span = (int(asked[0]), int(asked[1])) if asked else None
        rows = latest_rows(latest, changes, self.keys[0], span)
        diagnostics = self.result.diagnostics
        thin = pl.lit(False)
        if diagnostics.height and not self.result.run.options["small_areas"]:  # which borrow plots
            few = diagnostics.filter("thin").select("variable", name=self.keys[0])
            thin = pl.struct("variable", "name").is_in(few.to_struct().implode())
        verdict = pl.when(thin & pl.col("verdict").is_not_null()).then(pl.lit(THIN))
        rows = rows.with_columns(verdict=verdict.otherwise("verdict"))
        rows = rows.with_columns(code=pl.col("name").replace(self.result.about.codes))
        return Places(self.keys[0], rows, shapes, bool(outlines.counties)) if rows.height else None

    def of_series(self, table: pl.DataFrame, key: SeriesKey) -> pl.DataFrame:
        """A table's rows for one series."""
        if table.is_empty():
            return table
        names = [*self.keys, "variable"]
        return table.filter(pl.col(name) == value for name, value in zip(names, key, strict=True))

    def title(self, key: SeriesKey) -> str:
        """The title of a series' figure."""
        *groups, variable = key
        named = "".join(
            f"{value}: " if re.search(r"[A-Za-z]{3}", value) else f"{name} {value}: "
            for name, value in zip(self.keys, groups, strict=True)
        )
        described = self.result.about.model.classes.get(variable)
        about = described.about if described and not groups else ""
        return about or named + self.label(variable)

    def label(self, variable: str) -> str:
        """A variable in words. A column of the user's keeps its name, unless the model knows it."""
        if self.of_components or (self.result.units and variable in self.result.labels):
            return self.title_of(variable)
        model = self.result.about.model
        in_model = {*variable.split("+")} <= {*model.classes, *model.flows}
        if not (self.result.units or in_model or variable in self.words.names):
            return variable
        if self.result.units and not model.classes:
            return self.title_of(variable)
        text = name_in_words(variable).replace("-", " ").replace("+", " + ")
        return text[:1].upper() + text[1:]

    @property
    def kind_of_trees(self) -> str:
        """The words for the trees that were counted; none if they are the live ones."""
        counted = self.result.about.definition
        if "standing dead" not in counted or self.result.about.model.classes:
            return ""
        return (
            "live and standing dead" if counted.startswith(("live", "growing")) else "standing dead"
        )

    def counted(self, measure: str) -> str:
        """A measure of FIADB, with what its name alone does not say."""
        if measure in self.result.labels:
            return self.result.labels[measure]
        part = "above-ground" if measure in ("biomass", "carbon") else ""
        kind = self.kind_of_trees if measure != "area" else ""
        return " ".join(filter(None, [kind, part, measure.replace("-", " ")]))

    def title_of(self, variable: str) -> str:
        """'volume net-growth' is 'Net growth', with its measure where the unit does not tell it."""
        if words := self.result.labels.get(variable):
            return words[:1].upper() + words[1:]
        if variable in OF_LAND:
            return OF_LAND[variable]
        measure, _, component = variable.replace("-", "_").partition(" ")
        several = len({name.split()[0] for name in self.result.units}) > 1
        needs_measure = several or measure not in ("trees", "volume", "board_feet")
        measure = self.counted(variable.partition(" ")[0]) if self.result.units else measure
        if not component:
            title = measure
        elif needs_measure:
            title = f"{component} ({measure})"
        else:
            title = component
        title = title.replace("_", " ")
        return title[:1].upper() + title[1:]

    def series(self, rows: pl.DataFrame) -> list[tuple[SeriesKey, pl.DataFrame]]:
        """The series to draw: all of them, or the largest groups' where there are too many."""
        series: list[tuple[SeriesKey, pl.DataFrame]]
        series = list(rows.group_by(*self.keys, "variable", maintain_order=True))
        if self.keys and len(series) > MOST_FIGURES:
            means = self.rows.group_by(self.keys).agg(pl.col("estimate").mean())
            size_of_group = {row[:-1]: row[-1] for row in means.rows()}
            series.sort(key=lambda each: -size_of_group[each[0][:-1]])
        return series[:MOST_FIGURES]

    def pictures(self, rows: pl.DataFrame, unit: str | None = None) -> list[Picture]:
        truth, series = self.result.truth, self.series(rows)
        return [
            figures.series(
                self.title(key),
                self.result.units.get(key[-1], "") if unit is None else unit,
                points,
                truth.filter(variable=key[-1]) if truth.height else truth,
                points.select(self.end.max()).item() if unit is None else self.last,
                alone=len(series) == 1,
            )
            for key, points in series
        ]
