"""The report of a growth fit, with Figures A1 and A2 of Valle (2011)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from silvacast.core.results import by_name
from silvacast.growth import GrowthResult
from silvacast.report.drawing import BLUE, GREEN, GREY, ORANGE, TINY, WIDE, Picture, band, from_zero
from silvacast.report.growth.overview import group_names, readable_projection, summary
from silvacast.report.page import MOST_ROWS, Page, Section, Table
from silvacast.report.words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GROUPS, MOST_TREES, MOST_IN_A_FIT = 4, 300, 12
METHODS = {
    "default": "Each tree has a lasting growth rate that depends on its species and size, a drift "
    "that fades, and yearly noise. The tape's error grows with the tree and allows for rounding, "
    "for wrong values and for lasting steps. Projections add good and bad years that all trees "
    "share.",
    "published": "The state-space model of Valle (2011, Ecological Applications, Appendix A): "
    "log-normal increments with a lasting effect for each tree, measured with normal error.",
}
EFFECT = "A covariate's effect on the logarithm of growth"
MEANINGS = {
    "mu": "A typical tree's yearly growth, as a logarithm: 0 is 1 mm",
    "var_process": "How much a tree's growth varies from year to year (variance of its logarithm)",
    "var_tree": "How much trees differ in their lasting growth (variance of its logarithm)",
    "var_measurement": "The square of the tape's usual error",
    "sd_tree": "How much trees of one size and species differ: at 0.7, twofold is usual",
    "sd_species": "How much species differ, on the same scale",
    "sd_plot": "How much plots differ beyond the covariates, on the same scale",
    "size_slope": "How much faster larger trees grow: at 0.5, twice the diameter adds 41%",
    "size_bend": "Below 0, that gain levels off among the largest trees",
    "size_power": "Below 0, a tree slows down as it grows; above 0, it speeds up",
    "sd_drift": "How far growth wanders over decades, in a tree that grows 1 mm a year",
    "sd_yearly": "How far it varies from year to year in such a tree",
    "scatter_power": "At 1, both are in proportion to a tree's growth; at 0, alike for all",
    "error_base": "The tape's usual error on the thinnest stem",
    "error_slope": "What each millimetre of diameter adds to that error",
    "gross_rate": "The share of values that are plainly wrong",
    "step_rate": "The share of visits from which the diameter stays shifted",
}
MOST_SPECIES, MOST_FIGURES = 25, 6


def page(result: GrowthResult) -> Page:
    names, of_trees = group_names(result), result.run.command == "growth trees"
    if of_trees and result.keys:
        names = [name for name in names if name in result.trees[result.keys[0]]]
    sections = [
        replace(section, title=view.prefix + section.title)
        for view in (View(result, name) for name in names[:MOST_GROUPS])
        for section in (view.tree_sections() if of_trees else view.sections())
    ]
    sections.append(Section("Method", [METHODS[result.run.method]]))
    opening = summary(result)
    if len(names) > 1 or of_trees:
        text = [f"The first {MOST_GROUPS} groups follow in full; the workbook has them all."]
        table = replace(opening.table, most_rows=opening.table.most_rows if of_trees else MOST_ROWS)
        title = "The trees" if of_trees else "All groups"
        sections.insert(0, Section(title, text if len(names) > MOST_GROUPS else [], [], [table]))
    if of_trees:
        title = "Each tree's diameter"
    elif result.projection.height:
        title = "Yield projection"
    else:
        title = "Tree growth"
    return Page(title, opening.finding, sections)


class View:
    """One group of a result."""

    def __init__(self, result: GrowthResult, name: str) -> None:
        self.result, self.name, self.words = result, name, Words(result)
        key = result.keys[0] if result.keys else None
        self.prefix = f"{key} {name}: " if key else ""
        self.tables: dict[str, pl.DataFrame] = {}  # those in which the group has rows
        for title, rows in by_name(result).items():
            if key and rows.width:
                rows = rows.filter(pl.col(key) == name).drop(key)
            if rows.height:
                self.tables[title] = rows

    def sections(self) -> Iterator[Section]:
        tables = self.tables
        if "projection" in tables:
            yield from self.projection()
        effects = tables.get("effects", pl.DataFrame())
        rates = Rates(tables["rates"], tables["rates_by_size"], effects, self.result.units)
        yield from rates.sections()
        yield self.curves("Trees chosen at random", tables["trajectories"]["tree"])
        yield from self.suspects()
        names = tables["parameters"]["parameter"].to_list()
        table = tables["parameters"].with_columns(
            pl.col("ess").round(),
            meaning=pl.col("parameter").replace_strict(MEANINGS, default=EFFECT),
        )
        yield Section(
            "Prior against posterior",
            ["Parameters are in millimetres and years."],
            [self.density(name) for name in names],
            [Table(table)],
            {"green": "Posterior", "grey": "Prior"},
        )
        slowest = tables["parameters"].sort("ess")["parameter"].head(3)
        rhat, ess = tables["parameters"].select(pl.max("rhat"), pl.min("ess")).row(0)
        text = [
            f"The largest R-hat is {rhat:.3f}, and the fewest effective draws are {ess:,.0f}. The "
            "aim is at most 1.01 and at least 400, in the tails too. These parameters mixed "
            "slowest; their four chains should overlap."
        ]
        yield Section("Convergence", text, [self.trace(name) for name in slowest])
        if "excluded" in tables:
            yield Section("Trees left out", tables=[Table(tables["excluded"], most_rows=15)])

    def tree_sections(self) -> Iterator[Section]:
        """The sections on the trees asked for; or else on every suspect one, and some others."""
        if self.result.run.options["tree"]:
            visits = self.tables["measurements"].select(
                "tree", "date", "row", "measured", "suspect"
            )
            table = Table(visits, f"As the field sheet has them: {self.measure}", MOST_TREES)
            yield replace(self.curves("Their curves", visits["tree"]), tables=[table])
            yield from self.suspects(visits["tree"])
            return
        yield from self.suspects()
        yield self.curves("Trees chosen at random", self.tables["trajectories"]["tree"])

    @property
    def measure(self) -> str:
        return f"{self.tables['measurements']['measure'][0]} in {self.result.units}"

    def suspects(self, trees: pl.Series | None = None) -> Iterator[Section]:
        """The suspect values of some `trees`, drawn already; or of all, with their curves."""
        if (rows := self.tables.get("suspects")) is None:
            return
        text = "These values are more likely faulty than not. Check them against the field sheets."
        rows = rows if trees is None else rows.filter(pl.col("tree").is_in(trees.implode()))
        table = Table(rows.drop("year", "kind", "measure"), self.measure.capitalize(), MOST_TREES)
        if trees is None:
            drawn = self.curves("Suspect measurements", rows["tree"])
            yield replace(drawn, text=[text, *drawn.text], tables=[table])
        elif rows.height:
            yield Section("Suspect measurements", [text], tables=[table])

    def curves(self, title: str, trees: pl.Series) -> Section:
        names = trees.unique(maintain_order=True)
        most = MOST_TREES if self.result.run.command == "growth trees" else MOST_IN_A_FIT
        measure = self.tables["measurements"]["measure"][0]
        key = {"green": f"True {measure}, with its interval", "dot": "Measured"}
        if "suspects" in self.tables:
            key["cross"] = "Suspect"
        text = (
            f"{most} of {len(names):,} trees are drawn. For any other, give `tree` to "
            "`command growth trees`."
        )
        pictures = [self.trajectory(name) for name in names[:most]]
        return Section(title, [text] if len(names) > most else [], pictures, key=key)

    def projection(self) -> Iterator[Section]:
        def figure(name: str, rows: pl.DataFrame) -> Picture:
            def draw(axes: Axes) -> None:
                band(axes, rows, "year", "estimate", GREEN)
                from_zero(axes)

            return Picture(name.replace("_", " ").capitalize(), draw, y=rows["unit"][0])

        rows = self.tables["projection"]
        pictures = [
            figure(str(name), each)
            for (name,), each in rows.group_by("variable", maintain_order=True)
        ]
        ends = rows.filter(
            (pl.col("year") == pl.col("year").min()) | (pl.col("year") == pl.col("year").max())
        )
        yield Section(
            "The projection", pictures=pictures, tables=[Table(readable_projection(ends))]
        )
        text = [
            "The four projections have the same mean increment and no mortality. Biomass rises "
            "faster than diameter, so the more that trees come to differ, the higher its mean."
        ]
        yield Section(
            "Biomass under four models of how growth varies",
            text,
            tables=[Table(self.tables["comparison"])],
        )
        if "harvest" in self.tables:
            waiting = (
                self.tables["harvest"]
                .filter(pl.col("years").ne_missing(0))
                .sort("years", nulls_last=True)
            )
            text = [
                "The years until each smaller tree reaches the harvest diameter, if it lives; the "
                "soonest first. Blank means over 150."
            ]
            yield Section("Years to harvest", text, tables=[Table(waiting, most_rows=15)])

    def trajectory(self, name: str) -> Picture:
        """A tree's curve, in the field sheet's terms and at the season of its last visit."""
        visits, curve = (
            self.tables[table].filter(tree=name) for table in ("measurements", "curves")
        )
        scale = visits["measured"][-1] / visits["dbh"][-1]
        curve = curve.with_columns(pl.col("dbh", "lower", "upper") * scale)
        visits = visits.with_columns(pl.col("year") - visits["year"][-1] % 1, pl.col("dbh") * scale)

        def draw(axes: Axes) -> None:
            band(axes, curve, "year", "dbh", GREEN)
            for suspect, mark, colour in ((False, "o", GREY), (True, "D", ORANGE)):
                points = visits.filter(suspect=suspect)
                axes.plot(points["year"], points["dbh"], mark, color=colour, markersize=3.8)

        measure = "DBH" if visits["measure"][0] == "diameter" else "Circumference"
        return Picture(f"Tree {name}", draw, y=f"{measure} ({self.result.units})", size=TINY)

    def density(self, name: str) -> Picture:
        posterior, prior = (
            self.tables["draws"][name].to_numpy(),
            self.tables["priors"][name].to_numpy(),
        )
        low, high = np.quantile(posterior, [0.001, 0.999])
        low, high = max(2 * low - high, 0 if prior.min() > 0 else -np.inf), 2 * high - low

        def draw(axes: Axes) -> None:
            for values, colour, bins in ((prior, GREY, 12), (posterior, GREEN, 60)):
                counts, edges = np.histogram(values, bins, (low, high))
                axes.plot(
                    (edges[1:] + edges[:-1]) / 2,
                    counts / len(values) / np.diff(edges),
                    color=colour,
                )
            axes.set_yticks([])
            axes.locator_params(axis="x", nbins=4, integer=False)
            from_zero(axes)

        return Picture(self.words.name(name), draw, size=TINY)

    def trace(self, name: str) -> Picture:
        chains = self.result.posterior(self.name)[name]  # (chain, draw)
        shown = np.arange(0, chains.shape[1], 1 + chains.shape[1] // 200)

        def draw(axes: Axes) -> None:
            for chain, colour in zip(chains, (GREEN, ORANGE, BLUE, GREY), strict=False):
                axes.plot(shown, chain[shown], color=colour, linewidth=0.6, alpha=0.8)

        return Picture(self.words.name(name), draw, x="draw", size=TINY)


@dataclass(frozen=True)
class Rates:
    """What a report says first of a group: how fast it grew, and what the covariates did."""

    rates: pl.DataFrame
    by_size: pl.DataFrame
    effects: pl.DataFrame
    units: str

    def sections(self) -> Iterator[Section]:
        text = [
            "The mean growth in diameter, from each tree's first visit to its last, with suspect "
            "values corrected. Trees with only one visit have none. A mean or a limit below zero "
            "is given as 0. The intervals treat these trees as a sample of a larger forest. In the "
            "figures, each point is a size class."
        ]
        table = Table(self.rates, f"Growth, in {self.units} a year", MOST_SPECIES)
        yield Section("How fast they grew", text, self._figures(), [table])
        if self.effects.height:
            text = [
                "The change in growth, among trees of one size and species. An interval that takes "
                "in 0 shows no sure effect. Only an experiment, with several plots of each "
                "treatment, shows a cause."
            ]
            yield Section("Covariates", text, tables=[Table(self.effects, "In percent of growth")])

    def _figures(self) -> list[Picture]:
        if "species" not in self.rates.columns or self.rates.height == 1:
            return [self._figure("Growth by size", self.by_size, WIDE)]
        several_sizes = self.by_size.filter(pl.len().over("species") > 1)["species"]
        names = [name for name in self.rates["species"] if name in several_sizes][:MOST_FIGURES]
        top = self.by_size.filter(pl.col("species").is_in(names))["upper"].to_numpy().max(initial=0)
        return [self._figure(name, self.by_size.filter(species=name), TINY, top) for name in names]

    def _figure(
        self, title: str, rows: pl.DataFrame, size: tuple[float, float], top: float = 0
    ) -> Picture:
        """Growth against size. Its axis reaches `top`, so that species can be compared."""

        def draw(axes: Axes) -> None:
            band(axes, rows, "dbh", "growth", GREEN, "o-")
            axes.update_datalim([(rows["dbh"][0], top)])
            axes.autoscale_view()
            from_zero(axes)

        return Picture(title, draw, x=f"DBH ({self.units})", y=f"{self.units} a year", size=size)
