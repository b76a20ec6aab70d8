"""A stand's figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.units import CM_PER_INCH
from silvacast.report.drawing import GREEN, GREY, INK, ORANGE, SMALL, WIDE, Picture, from_zero
from silvacast.report.stand.view import View
from silvacast.trees.national_equations import SMALLEST_POLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DWARFING = 5  # times as many trees


def histogram(
    view: View, title: str, rows: pl.DataFrame, colour: str, size: tuple[float, float] = SMALL
) -> Picture:
    """Its axes have room for both of the result's stand tables, so that two can be compared."""
    both = pl.concat(
        own.select("dbh", "trees", "upper") for own in (view.own.stand_table, view.own.present)
    )
    smallest = _smallest_shown(view, both["dbh"], both["trees"])
    both, rows = (own.filter(pl.col("dbh") >= smallest) for own in (both, rows))
    sizes, tallest = (
        both["dbh"].unique().sort().to_numpy(),
        both.select(pl.coalesce("upper", "trees").max()),
    )

    def draw(axes: Axes) -> None:
        axes.bar(rows["dbh"], rows["trees"], 0.86 * _width(sizes), color=colour, alpha=0.75)
        axes.vlines(
            rows["dbh"], rows["lower"].to_numpy(), rows["upper"].to_numpy(), color=INK, linewidth=1
        )
        ends = sizes[0] - _width(sizes) / 2, sizes[-1] + _width(sizes) / 2
        axes.update_datalim([(x, tallest.item()) for x in ends])
        axes.autoscale_view()
        axes.set_xticks(sizes[:: 1 + len(sizes) // 13])
        from_zero(axes)

    return Picture(
        title, draw, x=_size_label(view, smallest), y=f"trees{view.class_unit}", size=size
    )


def lost_and_left(view: View, rows: pl.DataFrame) -> Picture:
    """`rows` have the `lost` and `left` trees of each `dbh`."""
    smallest = _smallest_shown(view, rows["dbh"], rows["lost"] + rows["left"])
    rows = rows.filter(pl.col("dbh") >= smallest)
    sizes = rows["dbh"].to_numpy()

    def draw(axes: Axes) -> None:
        width = 0.86 * _width(sizes)
        axes.bar(sizes, rows["lost"], width, color=ORANGE, label="Killed, cut or damaged")
        axes.bar(sizes, rows["left"], width, rows["lost"], color=GREY, alpha=0.45, label="Unharmed")
        axes.set_xticks(sizes[:: 1 + len(sizes) // 13])
        axes.legend()
        from_zero(axes)

    return Picture(
        "Trees by size", draw, x=_size_label(view, smallest), y=f"trees{view.class_unit}", size=WIDE
    )


def growth(view: View) -> Picture:
    cores, curve, units = view.own.cores, view.own.growth, view.result.units

    def draw(axes: Axes) -> None:
        if cores.height:
            start = cores["dbh"] - cores["growth"]
            axes.plot(start, cores["growth"], "o", color=GREY, markersize=3.5)
        axes.plot(curve["dbh"], curve["growth"], color=GREEN, linewidth=2)
        from_zero(axes)

    return Picture(
        "Diameter growth over the period", draw, x=f"DBH at the start ({units})", y=units
    )


def _smallest_shown(view: View, dbh: pl.Series, trees: pl.Series) -> float:
    """Saplings are left out where their bars would flatten the timber's."""
    pole = SMALLEST_POLE * (1 if view.result.units == "in" else CM_PER_INCH)
    timber = trees.to_numpy()[dbh.to_numpy() >= pole].max(initial=0)
    return pole if 0 < DWARFING * timber < trees.to_numpy().max() else 0


def _size_label(view: View, smallest: float) -> str:
    return f"DBH ({view.result.units})" + ", without saplings" * bool(smallest)


def _width(sizes: FloatArray) -> float:
    return float(np.diff(sizes).min()) if len(sizes) > 1 else 2
