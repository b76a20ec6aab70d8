"""A result in a notebook: its figures for matplotlib, and its display."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from silvacast.core.errors import InputError, listing
from silvacast.core.messages import in_python, spell
from silvacast.core.results import Result
from silvacast.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, styled
from silvacast.report.jobs import report_of
from silvacast.report.page import template, worded
from silvacast.report.words import Words

COLOURS = {"green": GREEN, "blue": BLUE, "orange": ORANGE, "grey": GREY, "ink": INK}
MARKS: dict[str, dict[str, Any]] = {  # as report.css draws them in a key
    "orange": {"linestyle": "--"},
    "ink": {"linestyle": ":"},
    "dot": {"linestyle": "", "marker": "o", "markersize": 4, "color": GREY},
    "cross": {"linestyle": "", "marker": "D", "markersize": 4, "color": ORANGE},
}
KEY_HEIGHT = 0.45  # inches


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", dpi=130)
        return png.getvalue()


def figure(result: Result, title: str | None) -> Figure:
    """The report's first figure with this title, or else the first whose title contains it."""
    sections = report_of(result).page(result.for_people()).sections
    pictures = [(picture, section) for section in sections for picture in section.pictures]
    wanted = (title or "").casefold()
    chosen = [(p, s) for p, s in pictures if p.title.casefold() == wanted]
    chosen += [(p, s) for p, s in pictures if wanted in f"{s.title}: {p.title}".casefold()]
    if not chosen:
        titles = listing(dict.fromkeys(repr(picture.title) for picture, _ in pictures), 30)
        raise InputError(f"No figure is called '{title}'. This result has {titles or 'none'}.")
    picture, section = chosen[0]
    width, height = picture.size
    if section.key:
        height += KEY_HEIGHT
    with styled():
        drawn = picture.draw_on(ShownFigure((width, height), layout="constrained"))
        if section.key:
            drawn.legend(handles=_key(section.key), loc="outside lower center", ncols=2, fontsize=8)
        drawn.draw_without_rendering()  # which makes the ticks while the style holds
    return drawn


def _key(labels: Mapping[str, str]) -> list[Line2D | Patch]:
    handles: list[Line2D | Patch] = []
    for style, label in labels.items():
        colour = COLOURS.get(style.removeprefix("bar "))
        if style.startswith("bar "):
            handles.append(Patch(color=colour, label=label))
        else:
            look: dict[str, Any] = {"color": colour} | MARKS.get(style, {})
            handles.append(Line2D([], [], label=label, **look))
    return handles


def display(result: Result) -> str:
    """The finding and its short table, as HTML."""
    named, run = result.for_people(), result.run
    summary, words = report_of(result).summary(named), Words(named)
    return template("notebook.html").render(
        finding=spell(summary.finding, in_python),
        table=summary.table,
        caption=spell(summary.table.caption, in_python),
        run=run,
        words=words,
        warnings=[spell(words.remark(text), in_python) for text in run.warnings],
        notes=[spell(words.remark(text), in_python) for text in run.notes],
        tables=result.tables,
    )


def finding(result: Result) -> str:
    return worded(report_of(result).summary(result.for_people()).finding, result.run)
