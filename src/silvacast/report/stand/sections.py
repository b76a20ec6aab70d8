"""A stand's sections and figures, in order: the answers first, and then what they rest on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.units import CM_PER_INCH
from silvacast.report.drawing import GREEN, GREY, INK, ORANGE, SMALL, WIDE, Picture, from_zero
from silvacast.report.page import Section, Table
from silvacast.report.stand import tables
from silvacast.report.stand.tables import heading, table_of
from silvacast.report.stand.view import View, title_of
from silvacast.tables.writing.display import adding_up, places_of
from silvacast.trees.national_equations import SMALLEST_POLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DWARFING = 5  # times as many trees


def sections(view: View) -> Iterator[Section]:
    if view.verb == "basis":
        yield Section("The basis by account (Form T, Part I)", tables=[tables.accounts(view)])
        yield Section("Depletion (Form T, Part II)", tables=tables.depletion(view))
    elif view.verb == "damage":
        yield Section("The loss", tables=[tables.loss(view)])
    if view.verb == "table":
        yield Section("Cruise summary", tables=list(_summary_tables(view)))
    if view.is_marked_loss:
        yield _lost_trees(view)
    else:
        yield _then_and_now(view) if view.is_projected else _stand(view)
    if view.tables.design.height:
        yield Section("The cruise", tables=[tables.design(view), tables.sampling(view)])
    if view.is_projected:
        yield from _projection(view)


def _stand(view: View) -> Section:
    stand = view.tables
    shown = [
        tables.totals(view, {"now": "Estimate"}),
        tables.products(view, "now", "By product and species"),
        tables.logs(view),
        tables.classes(view, stand.present, "By class"),
    ]
    if "species" in stand.stand_table.columns:
        shown.append(tables.classes(view, stand.stand_table, "By species and class"))
    return Section("The stand", [], [_histogram(view, "Now", stand.present, GREEN, WIDE)], shown)


def _lost_trees(view: View) -> Section:
    lost = view.tables.stand_table.group_by("dbh").agg(lost=pl.sum("trees"))
    rows = view.tables.present.select("dbh", left="trees").join(lost, "dbh", "full", coalesce=True)
    shown = [
        tables.products(view, "loss", "By product and species"),
        tables.classes(view, view.tables.stand_table, "By class"),
    ]
    picture = _lost_and_left(view, rows.fill_null(0).sort("dbh"))
    return Section("The trees that were lost", [], [picture], shown)


def _then_and_now(view: View) -> Section:
    stand = view.tables
    times = [(view.when, view.then), ("now", "Now")]
    pictures = [
        _histogram(view, view.then, stand.stand_table, GREEN),
        _histogram(view, "Now", stand.present, GREY),
    ]
    if view.verb == "forward":  # the earlier time stands first
        times.reverse()
        pictures.reverse()
    shown = [
        tables.totals(view, dict(times)),
        tables.products(view, view.when, f"{view.then}, by product and species"),
        tables.classes(view, stand.stand_table, f"{view.then}, by class"),
        tables.classes(view, stand.present, "Now, by class"),
    ]
    return Section("Then and now", [], pictures, shown)


def _projection(view: View) -> Iterator[Section]:
    if view.tables.sensitivity.height:
        quantity = title_of(view.tables.sensitivity["quantity"][0]).lower()
        text = [f"The past {quantity}, if one input were wrong and the others right."]
        yield Section("How much each input matters", text, tables=[tables.sensitivity(view)])
    if view.tables.mortality.height:
        what = "loss" if view.verb == "damage" else f"{view.when} totals"
        text = [f"The {what} at other rates."]
        yield Section("What other mortality would change", text, tables=[tables.mortality(view)])
    if view.tables.check.is_empty():
        yield Section("Growth", pictures=[_growth(view)])
        return
    text = [
        "The past table's survivors are projected forward again. A close match is needed, but does "
        "not prove the past table right."
    ]
    yield Section("Growth, and a check", text, [_growth(view)], [tables.check(view)])


def _summary_tables(view: View) -> Iterator[Table]:
    """The cruise summary: by species, for the whole tract, and by species and product."""
    species, products, known = view.tables.species, view.tables.summary, view.plain_units
    units = {name: known[name] for name in species.columns if name in known}
    caption = view.with_class_unit("By species")
    if species["trees_error"].count():
        caption = f"{caption}, ± the sampling error at {view.level}"
    yield _summary_table(view, species, units, caption)
    if "trees_total" in species.columns:
        whole = species.select("^species$", **{name: f"{name}_total" for name in units})
        caption = f"By species, on all {view.area:,.6g} {view.land}s"
        yield _summary_table(view, whole, units, caption)
    if products.height and products["product"].n_unique() > 1:
        units = {name: unit for name, unit in units.items() if not name.startswith("volume")}
        units["volume"] = ""  # each product has its own
        if "value" in units:
            units["value"] = units.pop("value")  # so that it stands last
        yield _summary_table(view, products, units, view.with_class_unit("By species and product"))


def _summary_table(view: View, rows: pl.DataFrame, units: dict[str, str], caption: str) -> Table:
    """A table with a last row of sums. A column without a unit has one by row, and no sum."""
    lines = [
        {"Species": row.get("species") or "All", "Product": row.get("product", "").capitalize()}
        for row in rows.to_dicts()
    ]
    lines.append({"Species": "Total"})
    for name, unit in units.items():
        values = rows[name].fill_null(0).to_list()
        cents = unit == "currency" and sum(values) < 100
        money_places = 2 if cents else 0
        places = money_places if unit == "currency" else places_of(max(values))
        shown = adding_up(values, places) if unit else values
        errors = rows.get_column(f"{name}_error", default=pl.repeat(None, rows.height, eager=True))
        whole = _error_of_all(view, name) if errors.count() else None
        for number, (value, error) in enumerate(
            zip([*shown, sum(shown)], [*errors, whole], strict=True)
        ):
            if unit == "currency":
                text = view.money(value, cents)
            elif unit:
                text = f"{value:,.{places}f}"
            else:
                text = view.figure(value) if number < rows.height else ""
                lines[number]["Unit"] = (rows["unit"][number] or "") if text else ""
            if text and error is not None:
                text = f"{text} ±{error:.0f}%"
            lines[number][heading(name, unit).removesuffix(", ")] = text if value else ""
        if name == "basal_area" and "mean_dbh" in rows.columns:
            for line, dbh in zip(lines, [*rows["mean_dbh"], _mean_dbh(rows)], strict=True):
                line[f"Quadratic mean DBH, {view.result.units}"] = (
                    "" if dbh is None else f"{dbh:.1f}"
                )
    if "unit" in rows.columns:  # which follows its volume
        lines = [
            dict(sorted(line.items(), key=lambda item: {"Unit": 1, "Value": 2}.get(item[0], 0)))
            for line in lines
        ]
    return table_of(lines if rows.height > 1 else lines[:1], caption, total=rows.height > 1)


def _error_of_all(view: View, quantity: str) -> float | None:
    row = view.totals("now")[quantity]
    return 100 * (row["upper"] / row["estimate"] - 1) if row["upper"] and row["estimate"] else None


def _mean_dbh(rows: pl.DataFrame) -> float:
    squares = (pl.col("trees") * pl.col("mean_dbh") ** 2).sum() / pl.sum("trees")
    return float(rows.select(squares.sqrt()).item())


def _histogram(
    view: View, title: str, rows: pl.DataFrame, colour: str, size: tuple[float, float] = SMALL
) -> Picture:
    """Trees by size, on axes with room for both stand tables, so that the two can be compared."""
    both = pl.concat(
        table.select("dbh", "trees", "upper")
        for table in (view.tables.stand_table, view.tables.present)
    )
    smallest = _smallest_shown(view, both["dbh"], both["trees"])
    both, rows = (table.filter(pl.col("dbh") >= smallest) for table in (both, rows))
    sizes = both["dbh"].unique().sort().to_numpy()
    tallest = both.select(pl.coalesce("upper", "trees").max()).item()

    def draw(axes: Axes) -> None:
        axes.bar(rows["dbh"], rows["trees"], 0.86 * _width(sizes), color=colour, alpha=0.75)
        axes.vlines(
            rows["dbh"], rows["lower"].to_numpy(), rows["upper"].to_numpy(), color=INK, linewidth=1
        )
        ends = sizes[0] - _width(sizes) / 2, sizes[-1] + _width(sizes) / 2
        axes.update_datalim([(x, tallest) for x in ends])
        axes.autoscale_view()
        axes.set_xticks(sizes[:: 1 + len(sizes) // 13])
        from_zero(axes)

    return Picture(
        title, draw, x=_size_label(view, smallest), y=f"trees{view.class_unit}", size=size
    )


def _lost_and_left(view: View, rows: pl.DataFrame) -> Picture:
    """Stacked bars, from `rows` that have the `lost` and `left` trees of each `dbh`."""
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


def _growth(view: View) -> Picture:
    cores, curve, units = view.tables.cores, view.tables.growth, view.result.units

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
    """The least DBH to draw. Saplings are left out where their bars would flatten the rest."""
    pole = SMALLEST_POLE * (1 if view.result.units == "in" else CM_PER_INCH)
    timber = trees.to_numpy()[dbh.to_numpy() >= pole].max(initial=0)
    return pole if 0 < DWARFING * timber < trees.to_numpy().max() else 0


def _size_label(view: View, smallest: float) -> str:
    label = f"DBH ({view.result.units})"
    return f"{label}, without saplings" if smallest else label


def _width(sizes: FloatArray) -> float:
    """The width of a class, from the classes' sorted midpoints."""
    return float(np.diff(sizes).min()) if len(sizes) > 1 else 2
