"""Maps of the groups that are places: the latest level, the change, and where that is sure."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, to_hex
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from silvacast.core.errors import listing
from silvacast.report.annual.places import SURE_FALL, SURE_RISE, THIN, UNSURE, Places, years_of
from silvacast.report.annual.view import View
from silvacast.report.drawing import BLUE, GREY, INK, MAP, ORANGE, Picture, short_number
from silvacast.report.page import Section

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

MOST_VARIABLES, MOST_NAMES = 3, 8
PIXELS = 1200  # across a map; finer bends of an outline are dropped
LOSSES = ("mortality", "removals", "harvest")
HATCH = "////"
NO_ESTIMATE = "#ffffff"


def maps(view: View) -> Iterator[Section]:
    if not (places := view.places):
        return
    outlines = projected(places.shapes)
    variables = places.rows["variable"].unique(maintain_order=True).to_list()
    for variable in variables[:MOST_VARIABLES]:
        rows, title = places.rows.filter(variable=variable), view.title_of(variable)
        is_loss = view.of_components and variable.endswith(LOSSES)
        pictures, text = [_level(view, outlines, rows, is_loss)], _captions(view, places, rows)
        if rows["change"].count():
            pictures += [_change(view, outlines, rows, is_loss), _verdicts(outlines, rows, is_loss)]
        yield Section(f"{title} on the map", text, pictures)


def _captions(view: View, places: Places, rows: pl.DataFrame) -> list[str]:
    text = [f"These are the {view.names[view.best].lower()} estimates."]
    unit = view.result.units.get(rows["variable"][0])
    is_ratio = rows["variable"][0] in view.result.labels and view.result.sink.is_empty()
    if unit and not is_ratio and not re.search("an acre|a hectare", unit):
        text.append(
            "They are totals, so a large area tends to be dark; `per_acre` compares stocking."
        )
    if rows["year"].n_unique() > 1:
        text.append(
            "Each area's figures end in the last year in which its own plots were measured."
        )
    if rows["change"].count():
        text.append(
            f"A change is sure where its {view.level} interval leaves out zero. Elsewhere it may "
            "be just as real, but the plots cannot tell."
        )
    if rows["change"].count() and not view.of_components:
        text.append("White areas hold too little for a percentage.")
    if THIN in rows["verdict"].to_list():
        text.append("In hatched areas the plots are too few to say much.")
    if unmapped := rows.filter(~pl.col("code").is_in(list(places.shapes)))["name"].to_list():
        text.append(f"There is no outline of {listing(unmapped, 5)}.")
    if places.of_counties:
        text.append("County outlines are the US Census Bureau's.")
    return [" ".join(text)]


def _level(view: View, outlines: Mapping[str, Path], rows: pl.DataFrame, is_loss: bool) -> Picture:
    values = rows.filter(pl.col("code").is_in(list(outlines)))["estimate"].to_numpy()
    edges = class_edges(values.min(initial=0), values.max(initial=0))
    unit = view.result.units.get(rows["variable"][0], "")
    title = f"{view.title_of(rows['variable'][0])}, {years_of(rows, 'year')}"
    return shaded(title, unit, outlines, rows, "estimate", "YlOrBr" if is_loss else "YlGn", edges)


def class_edges(low: float, high: float) -> Sequence[float]:
    """Round limits for a map's classes of colour."""
    locator = MaxNLocator(7, steps=[1, 2, 2.5, 5, 10])
    return locator.tick_values(low, high if high > low else low + 1)


def _change(view: View, outlines: Mapping[str, Path], rows: pl.DataFrame, is_loss: bool) -> Picture:
    """The map of change: brown where the forest fares worse, and blue-green where better.

    Any colour vision tells those apart. A flow may rise manyfold from almost nothing, so its change
    is an amount.
    """
    shown, column, unit = rows, "change", view.result.units.get(rows["variable"][0], "")
    sizeable = rows.filter(pl.col("estimate").abs() > 0.02 * pl.col("estimate").abs().mean())
    if sizeable["percent"].count() and not view.of_components:
        shown, column, unit = sizeable, "percent", "%"
    sizes = shown[column].drop_nulls().abs().to_numpy()
    reach = np.quantile(sizes, 0.97) if sizes.any() else 1
    edges = MaxNLocator(10, steps=[1, 2, 5, 10], symmetric=True).tick_values(-reach, reach)
    title = f"Change from {years_of(rows, 'from_year')} to {years_of(rows, 'to_year')}"
    return shaded(
        title, unit, outlines, shown, column, "BrBG_r" if is_loss else "BrBG", edges, ends="both"
    )


def shaded(
    title: str,
    unit: str,
    outlines: Mapping[str, Path],
    rows: pl.DataFrame,
    column: str,
    palette: str,
    edges: Sequence[float],
    ends: str = "neither",
) -> Picture:
    """A map whose places are coloured by a `column` of the rows."""
    scale = ScalarMappable(BoundaryNorm(edges, 256, extend=ends), colormaps[palette])  # type: ignore[arg-type]
    values = rows.select("code", column).drop_nulls()
    colours = map(to_hex, scale.to_rgba(values[column].to_numpy()))

    def draw(axes: Axes) -> None:
        _fill(axes, outlines, dict(zip(values["code"], colours, strict=True)), rows)
        bar = axes.figure.colorbar(
            scale, ax=axes, location="bottom", shrink=0.8, aspect=35, pad=0.02
        )
        bar.set_label(unit)
        bar.ax.xaxis.set_major_formatter(short_number)

    return Picture(title, draw, size=MAP)


def _verdicts(outlines: Mapping[str, Path], rows: pl.DataFrame, is_loss: bool) -> Picture:
    known = rows.drop_nulls("verdict").filter(pl.col("code").is_in(list(outlines)))
    worse, better = (SURE_RISE, SURE_FALL) if is_loss else (SURE_FALL, SURE_RISE)
    colours = {worse: ORANGE, UNSURE: "#e9ebe9", better: BLUE}
    sure = known.filter(pl.col("verdict").is_in([worse, better]))
    named = sure.sort(pl.col("verdict") != worse, -pl.col("percent").abs()).head(MOST_NAMES)

    def draw(axes: Axes) -> None:
        verdicts = known["code", "verdict"].rows()
        _fill(
            axes,
            outlines,
            {code: colours.get(outcome, NO_ESTIMATE) for code, outcome in verdicts},
            rows,
        )
        for code, name in named["code", "name"].rows():
            x, y = outlines[code].get_extents().get_points().mean(axis=0)
            label = axes.text(x, y, re.sub(r"[\x00-\x1f]", "", name).removesuffix(" County")[:20])
            label.set(ha="center", va="center", fontsize=7.5, color=INK)
            label.set_path_effects([withStroke(linewidth=2, foreground="white")])
        key = [Patch(color=colour, label=verdict) for verdict, colour in colours.items()]
        if THIN in known["verdict"]:
            key.append(Patch(facecolor=NO_ESTIMATE, edgecolor=GREY, hatch=HATCH, label=THIN))
        axes.figure.legend(handles=key, loc="outside lower center", ncols=2 if len(key) > 3 else 3)

    return Picture("Where the change is sure", draw, size=MAP)


def _fill(
    axes: Axes, outlines: Mapping[str, Path], colours: Mapping[str, str], rows: pl.DataFrame
) -> None:
    thin = set(rows.filter(verdict=THIN)["code"])
    for code, outline in outlines.items():
        patch = PathPatch(outline, edgecolor="#6b736f", linewidth=0.35, hatch_linewidth=0.4)
        patch.set(facecolor=colours.get(code, NO_ESTIMATE), hatch=HATCH if code in thin else "")
        axes.add_artist(patch)
        axes.update_datalim(outline.vertices)
    axes.set(aspect="equal", xmargin=0.01, ymargin=0.01)
    axes.autoscale_view()
    axes.set_axis_off()


def projected(shapes: Mapping[str, BaseGeometry]) -> dict[str, Path]:
    """Outlines on a plane, true to scale in the middle. The Aleutians stay with Alaska."""
    import shapely

    points = shapely.get_coordinates(list(shapes.values()))
    middle = np.median(points, axis=0)
    stretch = np.array([np.cos(np.radians(middle[1])), 1])

    def flat(degrees: np.ndarray) -> np.ndarray:  # both (point, 2)
        return np.asarray(((degrees - middle + 180) % 360 - 180) * stretch)

    finest, outlines = np.ptp(flat(points), axis=0).max() / PIXELS, {}
    for code, shape in shapes.items():
        simple = shapely.orient_polygons(shapely.simplify(shapely.transform(shape, flat), finest))
        rings = shapely.get_rings(shapely.get_parts(simple))
        paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
        outlines[code] = Path.make_compound_path(*paths)
    return outlines
