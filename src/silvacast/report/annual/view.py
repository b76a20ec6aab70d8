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

MOST_FIGURES = 12
MODELLED = ("smoothed", "filtered")
RANKING = (*MODELLED, "ti", "sma", "lma", "ema", "panel")
AGES = {
    r"dead_1(?!\d)": "dead within the year",
    r"dead_(\d+)_(\d+)": r"dead \1 to \2 years",
    "dead_old": "dead longer",
    "fallen_early": "fallen within 5 years",
}
OF_LAND = {
    "area gain": "Land gained",
    "area loss": "Land lost",
    "area net-change": "Net change in area",
}
SeriesKey = tuple[str, ...]  # the values of the groups' columns, and then the variable


class View:
    """`best` is the estimator that leads, and `end` each series' last year before any forecast."""

    def __init__(self, result: AnnualResult) -> None:
        self.result, self.keys = result, list(result.keys)
        self.rows = pl.concat([result.estimates, *[result.sums] * bool(result.sums.height)])
        self.estimators = self.rows["estimator"].unique(maintain_order=True).to_list()
        self.best = next(name for name in RANKING if name in self.estimators)
        years = self.rows["year"].to_numpy()
        self.ahead: int = result.run.options["forecast"] * (self.best in MODELLED)
        self.first, self.last = int(years.min()), int(years.max()) - self.ahead
        self.end = self.end_within([*self.keys, "variable"])
        official = result.units and not result.run.options["window"] and not result.bands.height
        self.names = figures.NAMES | ({"ti": "Official moving average"} if official else {})
        self.of_components = bool(result.run.options.get("component"))
        self.level = f"{result.run.options['level'] * 100:g}%"

    @property
    def variables(self) -> list[str]:
        return self.result.estimates["variable"].unique(maintain_order=True).to_list()

    def end_within(self, series: list[str]) -> pl.Expr:
        """By the columns that name a series. One that ends early is forecast from its own end."""
        year = pl.col("year")
        modelled = year.filter(pl.col("estimator").is_in(MODELLED)).max() - self.ahead
        return modelled.fill_null(year.max()).over(series or pl.lit(0))

    @cached_property
    def total(self) -> View | None:
        """Of the whole population, where the groups divide one."""
        tables = self.result.about.whole_population
        if tables is None or tables.estimates.is_empty():
            return None
        about = replace(self.result.about, whole_population=None)
        return View(replace(self.result, keys=(), about=about, **by_name(tables)))

    @cached_property
    def places(self) -> Places | None:
        """Where the groups have outlines. Their changes are over any first --change."""
        outlines = self.result.about.outlines
        if outlines is None or not (shapes := outlines.shapes()):
            return None
        own = self.result.estimates.filter(pl.col("year") == self.end, estimator=self.best)
        changes = self.result.changes
        changes = changes.filter(estimator=self.best) if changes.height else changes
        asked = re.findall(r"\d{4}", str(self.result.run.options["change"]))
        span = (int(asked[0]), int(asked[1])) if asked else None
        rows = latest_rows(own, changes, self.keys[0], span)
        seen = self.result.diagnostics
        thin = pl.lit(False)
        if seen.height and not self.result.run.options["small_areas"]:  # which borrow plots
            few = seen.filter("thin").select("variable", name=self.keys[0])
            thin = pl.struct("variable", "name").is_in(few.to_struct().implode())
        verdict = pl.when(thin & pl.col("verdict").is_not_null()).then(pl.lit(THIN))
        rows = rows.with_columns(verdict=verdict.otherwise("verdict"))
        rows = rows.with_columns(code=pl.col("name").replace(self.result.about.codes))
        return Places(self.keys[0], rows, shapes, bool(outlines.counties)) if rows.height else None

    def of_series(self, table: pl.DataFrame, key: SeriesKey) -> pl.DataFrame:
        if table.is_empty():
            return table
        names = [*self.keys, "variable"]
        return table.filter(pl.col(name) == value for name, value in zip(names, key, strict=True))

    def title(self, key: SeriesKey) -> str:
        *groups, variable = key
        named = "".join(
            f"{value}: " if re.search(r"[A-Za-z]{3}", value) else f"{name} {value}: "
            for name, value in zip(self.keys, groups, strict=True)
        )
        described = self.result.about.model.classes.get(variable)
        about = described.about if described and not groups else ""
        return about or named + self.label(variable)

    def label(self, variable: str) -> str:
        """In words. A column of the user's keeps its name, unless the model knows it."""
        if self.of_components or (self.result.units and variable in self.result.labels):
            return self.title_of(variable)
        model = self.result.about.model
        if not (self.result.units or {*variable.split("+")} <= {*model.classes, *model.flows}):
            return variable
        if self.result.units and not model.classes:
            return self.title_of(variable)
        for code, words in AGES.items():
            variable = re.sub(code, words, variable)
        text = re.sub("[_-]", " ", variable).replace("+", " + ")
        return text[:1].upper() + text[1:]

    @property
    def kind_of_trees(self) -> str:
        """Unless they are the live ones. A filter on status decides it too."""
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
        named = several or measure not in ("trees", "volume", "board_feet")
        measure = self.counted(variable.partition(" ")[0]) if self.result.units else measure
        title = (component + f" ({measure})" * named if component else measure).replace("_", " ")
        return title[:1].upper() + title[1:]

    def each(self, rows: pl.DataFrame) -> list[tuple[SeriesKey, pl.DataFrame]]:
        """Series for figures: all of them, or the largest groups' where there are too many."""
        found: list[tuple[SeriesKey, pl.DataFrame]]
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
