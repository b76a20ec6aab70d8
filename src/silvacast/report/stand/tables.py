"""A stand's tables, in the words and digits of a document."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import polars as pl

from silvacast.report.page import Table
from silvacast.report.stand.view import View, number, title_of

MOST_ROWS = 200
WORDS = {
    "Line",
    "Group",
    "Account",
    "Unit",
    "Species",
    "Product",
    "Grade",
    "Kind of plot",
    "Stand or stratum",
    "Quantity",
    "Entry",
    "Mortality",
}


def table_of(
    rows: Iterable[Mapping[str, str | None]], caption: str = "", total: bool = False
) -> Table:
    """Columns that are blank throughout are left out. With `total`, the last row is one."""
    frame = pl.DataFrame(list(rows), infer_schema_length=None).cast(pl.String).fill_null("")
    frame = pl.DataFrame([column for column in frame if any(column)])
    numeric = frozenset(frame.columns) - WORDS
    return Table(frame, caption, MOST_ROWS, numeric, total)


def accounts(view: View) -> Table:
    rows = (
        {
            "Line": row["line"],
            "Account": row["account"],
            "Units": row["units"]
            and f"{number(row['units'])} {row['unit']}".replace("acre", "acres"),
            "Market value": view.money(row["market_value"]),
            "Basis per unit": view.money(row["basis_per_unit"], cents=True),
            "Basis": view.money(row["basis"]),
            f"{view.level} interval": view.span(row, "currency"),
        }
        for row in view.own.accounts.to_dicts()
    )
    return table_of(rows, total=True)


def depletion(view: View) -> list[Table]:
    items, found = {row["item"]: row for row in view.own.appraisal.to_dicts()}, []
    for (name, unit), own in view.own.depletion.group_by("account", "unit", maintain_order=True):
        spans = {}
        for line, item in {"8": "depletion_unit", "12": "depletion_allowance"}.items():
            if row := items.get(f"{item}_{name}") or items.get(item):
                spans[line] = view.span(row, "currency", cents=line == "8")
        rows = (
            {
                "Line": row["line"],
                "Entry": row["entry"],
                f"Quantity, {unit}": number(row["quantity"]),
                "Basis": view.money(row["basis"], cents=row["line"] == "8"),
                f"{view.level} interval": spans.get(row["line"]),
            }
            for row in own.to_dicts()
        )
        found.append(table_of(rows, f"{name.capitalize()} account"))
    return found


def loss(view: View) -> Table:
    before = "Before" if view.is_marked_loss else "Expected"
    rows = (
        {
            "Quantity": title_of(row["quantity"]),
            "Unit": view.unit(row["unit"]),
            before: view.figure(row["expected"], row["unit"], like=row),
            "Unharmed" if view.is_marked_loss else "Standing": view.figure(
                row["standing"], row["unit"], like=row
            ),
            "Loss": view.figure(row["loss"], row["unit"], like=row),
            f"{view.level} interval": view.span(row, row["unit"]),
        }
        for row in view.own.appraisal.to_dicts()
    )
    return table_of(rows, total=view.is_marked_loss and "value" in view.totals("loss"))


def totals(view: View, times: Mapping[str, str]) -> Table:
    """`times` has a heading for each time to show."""
    rows: dict[str, dict[str, str]] = {}
    for n, (when, heading) in enumerate(times.items()):
        for name, row in view.totals(when).items():
            own = rows.setdefault(
                name, {"Quantity": title_of(name), "Unit": view.unit(row["unit"])}
            )
            own[heading] = view.figure(row["estimate"], row["unit"], like=row)
            own[f"{view.level} interval" + " " * n] = view.span(row, row["unit"])
    return table_of(rows.values(), "Totals" + " for the tract" * bool(view.area))


def products(view: View, when: str, caption: str) -> Table:
    own = view.own.products
    if own.is_empty() or (own := own.filter(when=when)).is_empty():
        return table_of([])
    has_defect, priced = (own["gross"] != own["net"]).any(), "value" in own.columns
    rows = [
        {
            "Product": row["product"].capitalize(),
            "Species": row.get("species"),
            "Gross": number(row["gross"]) * has_defect,
            "Net" if has_defect else "Volume": number(row["net"]),
            "Unit": row["unit"],
            "Price": f"{view.money(row['price'], cents=True)} / {row['per']}" if priced else "",
            "Value": view.money(row.get("value")),
        }
        for row in own.to_dicts()
    ]
    rows += [{"Product": "Total", "Value": view.money(float(own["value"].sum()))}] if priced else []
    return table_of(rows, caption, total=priced)


def classes(view: View, rows: pl.DataFrame, caption: str) -> Table:
    units = {name: row["unit"].split(" per ")[0] for name, row in view.totals("now").items()}
    shown = (
        {
            f"DBH ({view.result.units})": f"{row['dbh']:g}",
            "Species": row.get("species"),
            "Trees": view.figure(row["trees"], like=row),
            f"{view.level} interval": view.span(row),
            **{
                _heading(name, units[name]): view.figure(row[name], units[name])
                for name in rows.columns
                if name in units and name != "trees"
            },
        }
        for row in rows.to_dicts()
    )
    return table_of(shown, caption + f",{view.class_unit}" * bool(view.class_unit))


def _heading(quantity: str, unit: str) -> str:
    return title_of(quantity) + f", {unit}" * (unit not in ("currency", "trees"))


def design(view: View) -> Table:
    units = {name: row["unit"].split(" per ")[0] for name, row in view.totals("now").items()}
    rows = (
        {
            "Stand or stratum": row["part"] if view.own.design.height > 1 else "",
            f"{view.land.capitalize()}s": number(row["area"]),
            "Plots": f"{row['plots']:,}",
            "Kind of plot": row["method"],
            **{_heading(n, u): view.figure(row[n], u) for n, u in units.items() if n in row},
        }
        for row in view.own.design.to_dicts()
    )
    before = " before the damage" * view.is_marked_loss
    return table_of(rows, f"Design, and means per {view.land}{before}")


def sampling(view: View) -> Table:
    rows = (
        {
            "Quantity": title_of(row["quantity"]),
            "Standard error": f"{row['se_percent']:.1f}%",
            f"Sampling error at {view.level}": f"±{row['error_percent']:.1f}%",
            f"Plots needed for ±{row['target_percent']:g}%": f"{row['plots_needed'] or 0:,}",
        }
        for row in view.own.sampling.to_dicts()
    )
    return table_of(rows, "Sampling error" + " of the loss" * view.is_marked_loss)


def mortality(view: View) -> Table:
    units = {name: row["unit"] for name, row in view.totals("now").items()}
    rows = (
        {"Mortality": f"{row.pop('mortality') * 100:g}% a year"}
        | {
            _heading(name, units[name]): view.figure(own, units[name])
            for name, own in row.items()
            if name in units
        }
        for row in view.own.mortality.to_dicts()
    )
    return table_of(rows)


def check(view: View) -> Table:
    rows = (
        {
            f"DBH ({view.result.units})": f"{row['dbh']:g}",
            "Trees now": f"{row['trees']:z,.1f}",
            "Projected again": f"{row['projected_again']:z,.1f}",
            "Difference": f"{row['difference']:+z,.1f}",
        }
        for row in view.own.check.to_dicts()
    )
    return table_of(rows)


def prices(view: View) -> Table:
    rows = (
        {
            "Species": row["species"],
            "Product": row["product"],
            "Grade": row.get("grade"),
            f"From DBH ({view.result.units})": number(row.get("min_dbh")),
            "Price": view.money(row["price"], cents=True),
            "Unit": row.get("unit"),
        }
        for row in view.result.prices.to_dicts()
    )
    return table_of(rows, "Prices as given")
