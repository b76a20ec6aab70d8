"""A model's classes and flows, drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

from silvacast.annual import AnnualResult
from silvacast.report.drawing import GREEN, GREY, ORANGE, WIDE, Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOX = 0.17  # half a box's width


def diagram(result: AnnualResult) -> Picture:
    """Classes run down the page. Flows between them arc on the right; the rest go off left."""
    model = result._model
    rows = {
        name: -k for k, name in enumerate(name for name in model.classes if name not in model.areas)
    }
    moves = [(name, flow.source, flow.target) for name, flow in model.flows.items()]

    def arrow(
        axes: Axes, start: tuple[float, float], end: tuple[float, float], colour: str
    ) -> None:
        axes.annotate(
            "",
            end,
            start,
            arrowprops={"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0},
        )

    def draw(axes: Axes) -> None:
        between = sorted(
            (move for move in moves if move[1] and move[2]),
            key=lambda move: abs(rows[move[1]] - rows[move[2]]),
        )
        for name, y in rows.items():
            axes.barh(y, 2 * BOX, 0.62, -BOX, color="#e8f2ee", edgecolor=GREEN)
            axes.text(0, y, name.replace("_", " "), ha="center", va="center", fontsize=8.5)
            if then := model.classes[name].then:
                years = model.classes[name].years
                arrow(
                    axes,
                    (0, y - 0.31),
                    (0, rows[then] + 0.31 * (1 if rows[then] < y else -1)),
                    GREY,
                )
                axes.text(
                    0.015,
                    y - 0.5,
                    f"after {years} year{'s' * (years > 1)}",
                    va="center",
                    fontsize=7,
                    color=GREY,
                )
            outer = [move for move in moves if {move[1], move[2]} == {name, ""}]
            for k, (label, source, _) in enumerate(outer):
                level = y + 0.56 * ((k + 0.5) / len(outer) - 0.5)
                near, far = (-BOX, level), (-BOX - 0.1, level)
                arrow(axes, near if source else far, far if source else near, GREY)
                axes.text(
                    -BOX - 0.11, level, label.replace("_", " "), ha="right", va="center", fontsize=8
                )
        used: dict[str, int] = dict.fromkeys(rows, 0)
        for lane, (label, source, target) in enumerate(between):
            x, levels = BOX + 0.62 * (lane + 1) / max(len(between), 5), []
            for name in (source, target):
                used[name] += 1
                share = used[name] / (1 + sum(name in move[1:] for move in between))
                levels.append(
                    rows[name]
                    + 0.62
                    * (share - 0.5)
                    * (1 if rows[name] == max(rows[source], rows[target]) else -1)
                )
            axes.plot([BOX, x, x], [levels[0], *levels], color=ORANGE, linewidth=1)
            arrow(axes, (x, levels[1]), (BOX, levels[1]), ORANGE)
            axes.text(
                x + 0.006,
                sum(levels) / 2,
                label.replace("_", " "),
                rotation=90,
                va="center",
                fontsize=7.5,
            )
        axes.set(xlim=(-0.52, 0.86), ylim=(-len(rows) + 0.5, 0.5))
        axes.set_axis_off()

    return Picture("Classes and flows", draw, size=(WIDE[0], 0.4 + 0.62 * len(rows)))
