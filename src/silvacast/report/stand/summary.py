"""The cruise summary that opens the report of a cruise."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.report.page import Table
from silvacast.report.stand.tables import heading, table_of
from silvacast.report.stand.view import View, adding_up, places_of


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
