"""Figures of yearly estimates, among them the three of Czaplewski and Thompson (2013)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from silvacast.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SMALL,
    WIDE,
    Picture,
    band,
    from_zero,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMES = {
    "panel": "Single panel",
    "ti": "Moving average",
    "sma": "Simple moving average",
    "lma": "Linear moving average",
    "ema": "Exponential moving average",
    "filtered": "Filtered",
    "smoothed": "Smoothed",
}


def marks(estimators: list[str]) -> dict[str, str]:
    """The estimator that each style of mark draws. One moving average is enough for a figure."""
    models = [name for name in ("smoothed", "filtered") if name in estimators]
    averages = [name for name in ("ti", "sma", "lma", "ema") if name in estimators]
    by_style: dict[str, str] = dict(zip(("green", "blue"), models, strict=False))
    if averages:
        by_style["orange"] = averages[0]
    if "panel" in estimators:
        by_style["dot"] = "panel"
    return by_style


def series(
    title: str, unit: str, rows: pl.DataFrame, truth: pl.DataFrame, last: int, alone: bool
) -> Picture:
    """The paper's Figure 3: the estimators side by side."""

    def draw(axes: Axes) -> None:
        for style, name in marks(rows["estimator"].to_list()).items():
            points = rows.filter(estimator=name)
            years, estimates, lower, upper = points["year", "estimate", "lower", "upper"]
            if style == "green":
                band(axes, points, "year", "estimate", GREEN)
            elif style == "dot":
                axes.vlines(years, lower, upper, color=GREY, linewidth=1, alpha=0.6)
                axes.plot(years, estimates, "o", color=GREY, markersize=4)
            else:
                line, colour = ("--", ORANGE) if style == "orange" else ("-", BLUE)
                mark = line if points.height > 1 else "D"
                axes.plot(years, estimates, mark, color=colour, linewidth=1.6)
        if truth.height:
            axes.plot(truth["year"], truth["truth"], ":", color=INK, linewidth=1.8)
        from_zero(axes)
        if rows["year"].n_unique() == 1:
            axes.set_xlim(rows["year"][0] - 1, rows["year"][0] + 1)
        _mark_forecast(axes, rows, last)
        if (ceiling := 4 * rows["estimate"].to_numpy().max()) > 0:  # a ratio's tail can be endless
            axes.set_ylim(top=min(axes.get_ylim()[1], ceiling))

    return Picture(title, draw, y=unit, size=WIDE if alone else SMALL)


def _mark_forecast(axes: Axes, rows: pl.DataFrame, last: int) -> None:
    if (rows["year"] > last).any():
        axes.axvline(last, color=GREY, linewidth=0.8)
        axes.annotate(
            " forecast",
            (last, 0.96),
            xycoords=("data", "axes fraction"),
            color=GREY,
            fontsize=8,
            va="top",
        )
        # A forecast's long upper tail must not flatten the measured years.
        measured = (
            rows.filter(pl.col("year") <= last)["upper"].drop_nulls().to_numpy().max(initial=0)
        )
        if (ceiling := 1.6 * max(measured, rows["estimate"].to_numpy().max())) > 0:
            axes.set_ylim(top=min(axes.get_ylim()[1], ceiling))


def panel_bands(title: str, unit: str, rows: pl.DataFrame) -> Picture:
    """The paper's Figure 1: a white median within the 16-84% and 2-98% bands."""

    def draw(axes: Axes) -> None:
        axes.fill_between(rows["year"], rows["q02"], rows["q98"], color="#cfd4d1", linewidth=0)
        axes.fill_between(rows["year"], rows["q16"], rows["q84"], color=GREY, linewidth=0)
        axes.plot(rows["year"], rows["q50"], color="white", linewidth=1.6)
        from_zero(axes)

    return Picture(title, draw, y=unit)


def trend_bands(title: str, unit: str, rows: pl.DataFrame) -> Picture:
    """The paper's Figure 2: the overall change that each estimator sees."""

    def draw(axes: Axes) -> None:
        places = range(rows.height)
        axes.bar(places, rows["q98"] - rows["q02"], 0.45, rows["q02"], color="#cfd4d1")
        axes.bar(places, rows["q84"] - rows["q16"], 0.45, rows["q16"], color=GREY)
        axes.bar(places, 0, 0.45, rows["q50"], edgecolor="white", linewidth=2)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set_xticks(places, [NAMES[name].replace(" ", "\n", 1) for name in rows["estimator"]])
        axes.use_sticky_edges = False
        axes.margins(0.1)

    return Picture(title, draw, y=unit)


def residuals(rows: pl.DataFrame) -> Picture:
    def draw(axes: Axes) -> None:
        axes.axhspan(-2, 2, color=GREEN, alpha=0.08, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(rows["year"], rows["residual"], "o", color=GREY, markersize=4)
        axes.set_ylim(min(axes.get_ylim()[0], -3.5), max(axes.get_ylim()[1], 3.5))

    return Picture("Standardised residuals of the panels", draw)
