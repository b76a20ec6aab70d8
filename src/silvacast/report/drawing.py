"""The look of every figure. Each is small and separate, so that pages can reflow."""

from __future__ import annotations

import base64
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Told apart with any colour vision (Okabe and Ito). report.css repeats them for the keys.
GREEN, ORANGE, BLUE, GREY, INK = "#00795a", "#d55e00", "#0072b2", "#7a827e", "#1c2420"
TINY, SMALL, WIDE, MAP = (3.0, 2.0), (4.6, 2.9), (5.9, 3.0), (4.6, 3.8)
TALL = 5.9, 4.6
STYLE = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#b9c0bc",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": "#4c5651",
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "font.size": 9,
    "grid.color": "#e6eae7",
    "legend.frameon": False,
    "svg.hashsalt": "silvacast",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": "#4c5651",
    "ytick.color": "#4c5651",
    "ytick.major.size": 0,
}
_STYLE_IS_GLOBAL = threading.Lock()


@dataclass(frozen=True)
class Picture:
    """A figure with its labels. It is drawn only when it is shown."""

    title: str
    draw: Callable[[Axes], object]
    x: str = ""
    y: str = ""
    size: tuple[float, float] = SMALL

    @property
    def kind(self) -> str:
        """Its class in report.css."""
        return {TINY: "tiny", SMALL: "small", MAP: "small"}.get(self.size, "wide")

    @cached_property
    def address(self) -> str:
        """The figure as SVG, in a data URL."""
        from matplotlib.figure import Figure  # it is slow to load

        with styled():
            figure = self.draw_on(Figure(self.size, layout="constrained"))
            figure.savefig(
                svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None}
            )
        # Names are in comments, where a control character would spoil the file.
        well_formed = re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b"", svg.getvalue())
        return "data:image/svg+xml;base64," + base64.b64encode(well_formed).decode()

    def draw_on(self, figure: Figure) -> Figure:
        from matplotlib.ticker import FuncFormatter, MaxNLocator

        axes, title = figure.subplots(), self.title
        axes.set(
            title=title if len(title) < 48 else title[:45] + "...", xlabel=self.x, ylabel=self.y
        )
        axes.yaxis.set_major_formatter(FuncFormatter(short_number))
        axes.xaxis.set_major_locator(
            MaxNLocator(4 if self.size == TINY else 7, integer=True, steps=[1, 2, 5, 10])
        )
        axes.ticklabel_format(axis="x", useOffset=False)
        self.draw(axes)
        return figure


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib.style

    with _STYLE_IS_GLOBAL, matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        yield


def band(axes: Axes, rows: pl.DataFrame, x: str, y: str, colour: str, style: str = "-") -> None:
    """Draws a line, within the interval that the rows' `lower` and `upper` give."""
    axes.fill_between(rows[x], rows["lower"], rows["upper"], color=colour, alpha=0.16, linewidth=0)
    axes.plot(rows[x], rows[y], style, color=colour, linewidth=2)


def from_zero(axes: Axes) -> None:
    """Starts the vertical axis at zero, unless some value is negative."""
    if axes.dataLim.ymin >= 0:
        axes.set_ylim(0, axes.dataLim.ymax * 1.06 or 1)


def short_number(value: float, _: object) -> str:
    """A tick's label, such as 2.5M."""
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:g}{letter}"
    return f"{value:z,g}"
