"""What a stand's report says, in order: the figures first, and then what they rest on."""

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
        yield Section("Cruise summary", tables=list(summary_tables(view)))
    if view.is_marked_loss:
        yield _lost_trees(view)
    else:
        yield _then_and_now(view) if view.is_projected else _stand(view)
    if view.own.design.height:
        yield Section("The cruise", tables=[tables.design(view), tables.sampling(view)])
    if view.is_projected:
        yield from _projection(view)


def _stand(view: View) -> Section:
    own = view.own
    shown = [
        tables.totals(view, {"now": "Estimate"}),
        tables.products(view, "now", "By product and species"),
        tables.logs(view),
        tables.classes(view, own.present, "By class"),
    ]
    if "species" in own.stand_table.columns:
        shown.append(tables.classes(view, own.stand_table, "By species and class"))
    return Section("The stand", [], [histogram(view, "Now", own.present, GREEN, WIDE)], shown)


def _lost_trees(view: View) -> Section:
    lost = view.own.stand_table.group_by("dbh").agg(lost=pl.sum("trees"))
    rows = view.own.present.select("dbh", left="trees").join(lost, "dbh", "full", coalesce=True)
    shown = [
        tables.products(view, "loss", "By product and species"),
        tables.classes(view, view.own.stand_table, "By class"),
    ]
    picture = lost_and_left(view, rows.fill_null(0).sort("dbh"))
    return Section("The trees that were lost", [], [picture], shown)


def _then_and_now(view: View) -> Section:
    own, order = view.own, -1 if view.verb == "forward" else 1
    pictures = [
        histogram(view, view.then, own.stand_table, GREEN),
        histogram(view, "Now", own.present, GREY),
    ]
    shown = [
        tables.totals(view, dict([(view.when, view.then), ("now", "Now")][::order])),
        tables.products(view, view.when, f"{view.then}, by product and species"),
        tables.classes(view, own.stand_table, f"{view.then}, by class"),
        tables.classes(view, own.present, "Now, by class"),
    ]
    return Section("Then and now", [], pictures[::order], shown)


def _projection(view: View) -> Iterator[Section]:
    if view.own.sensitivity.height:
        quantity = title_of(view.own.sensitivity["quantity"][0]).lower()
        text = [f"The past {quantity}, if one input were wrong and the others right."]
        yield Section("How much each input matters", text, tables=[tables.sensitivity(view)])
    if view.own.mortality.height:
        what = "loss" if view.verb == "damage" else f"{view.when} totals"
        text = [f"The {what} at other rates."]
        yield Section("What other mortality would change", text, tables=[tables.mortality(view)])
    checked = bool(view.own.check.height)
    text = [
        "The past table's survivors are projected forward again. A close match is needed, but does "
        "not prove the past table right."
    ]
    title = "Growth" + ", and a check" * checked
    yield Section(title, text * checked, [growth(view)], [tables.check(view)])


# The cruise summary that opens the report of a cruise.


def summary_tables(view: View) -> Iterator[Table]:
    species, level = view.own.species, f", ± the sampling error at {view.level}"
    units = {name: row["unit"].split(" per ")[0] for name, row in view.totals("now").items()}
    names = {name: units[name] for name in species.columns if name in units}
    errors = level if species["trees_error"].count() else ""
    yield _table(
        view, species, names, f"By species{',' * bool(view.class_unit)}{view.class_unit}{errors}"
    )
    if "trees_total" in species.columns:
        whole = species.select("^species$", **{name: f"{name}_total" for name in names})
        yield _table(view, whole, names, f"By species, on all {view.area:,.6g} {view.land}s")
    products = view.own.summary
    if products.height and products["product"].n_unique() > 1:
        own = {name: unit for name, unit in names.items() if not name.startswith("volume")}
        own = dict(sorted((own | {"volume": ""}).items(), key=lambda item: item[0] == "value"))
        yield _table(
            view,
            products,
            own,
            f"By species and product{',' * bool(view.class_unit)}{view.class_unit}",
        )


def _table(view: View, rows: pl.DataFrame, units: dict[str, str], caption: str) -> Table:
    """With a last row of sums, but for a column whose rows differ in their unit."""
    lines = [
        {"Species": row.get("species") or "All", "Product": row.get("product", "").capitalize()}
        for row in rows.to_dicts()
    ]
    lines.append({"Species": "Total"})
    for name, unit in units.items():
        values = rows[name].fill_null(0).to_list()
        cents = unit == "currency" and sum(values) < 100
        places = 2 * cents if unit == "currency" else places_of(max(values))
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
                lines[number]["Unit"] = rows["unit"][number] or "" if text else ""
            text += f" ±{error:.0f}%" if error is not None and text else ""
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


# A stand's figures.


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
