"""A stand's tables, in the words and digits of a document."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import polars as pl

from silvacast.report.page import Table
from silvacast.report.stand.view import View, title_of
from silvacast.tables.writing.display import adding_up, number, places_of

MOST_ROWS = 200
TEXT_COLUMNS = {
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
    "Input",
    "If it were",
}


def table_of(
    rows: Iterable[Mapping[str, str | None]], caption: str = "", total: bool = False
) -> Table:
    """A table of texts, without its blank columns. With `total`, the last row is a total."""
    frame = pl.DataFrame(list(rows), infer_schema_length=None).cast(pl.String).fill_null("")
    frame = pl.DataFrame([column for column in frame if any(column)])
    numeric = frozenset(frame.columns) - TEXT_COLUMNS
    return Table(frame, caption, MOST_ROWS, numeric, total)


def accounts(view: View) -> Table:
    ledger = view.tables.accounts
    for name in ("market_value", "basis"):
        parts = adding_up(ledger[name][:-1].to_list())
        ledger = ledger.with_columns(pl.Series(name, [*parts, sum(parts)]))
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
        for row in ledger.to_dicts()
    )
    return table_of(rows, total=True)


def depletion(view: View) -> list[Table]:
    """A table for each account, which starts from its basis as Part I prints it."""
    items, tables = {row["item"]: row for row in view.tables.appraisal.to_dicts()}, []
    parts = view.tables.accounts[:-1]
    bases = pl.Series(adding_up(parts["basis"].to_list())).filter(parts["line"] == "9d")
    by_account = view.tables.depletion.group_by("account", "unit", maintain_order=True)
    for ((name, unit), entries), basis in zip(by_account, bases, strict=True):
        spans = {}
        for line, item in {"8": "depletion_unit", "12": "depletion_allowance"}.items():
            if row := items.get(f"{item}_{name}") or items.get(item):
                spans[line] = view.span(row, "currency", cents=line == "8")
        quantities, money = (dict(entries.select("line", n).rows()) for n in ("quantity", "basis"))
        places = places_of(max(quantities["2"], quantities["7"]))
        places = max(places, len(f"{quantities.get('11', 0):g}".partition(".")[2][:2]))
        then, now, sold = (round(quantities.get(line, 0), places) for line in ("2", "7", "11"))
        quantities = {"2": then, "4a": now - then, "7": now, "11": sold, "16": now - sold}
        allowed = min(round(money.get("12", 0)), basis)
        money |= {"2": basis, "7": basis, "12": allowed, "16": basis - allowed}
        rows = (
            {
                "Line": line,
                "Entry": entry,
                f"Quantity, {unit}": f"{quantities[line]:z,.{places}f}"
                if line in quantities
                else "",
                "Basis": view.money(money[line], cents=line == "8"),
                f"{view.level} interval": spans.get(line),
            }
            for line, entry in entries["line", "entry"].rows()
        )
        tables.append(table_of(rows, f"{name.capitalize()} account"))
    return tables


def loss(view: View) -> Table:
    """The loss. What stands and the salvage are given as differences, so that each line adds up."""
    before, after = ("Before", "Unharmed") if view.is_marked_loss else ("Expected", "Standing")
    items, rows = {row["quantity"]: row for row in view.tables.appraisal.to_dicts()}, []
    for name, row in items.items():
        unit, places = row["unit"], view.places(row["loss"], row["unit"], row)
        lost = round(row["loss"], places)
        if name == "salvage" and items["net_loss"]["loss"] > 0:
            lost = round(items["value"]["loss"]) - round(items["net_loss"]["loss"])
        figures = {"Loss": lost}
        if row["expected"] is not None:
            expected = round(row["expected"], places)
            figures = {before: expected, after: expected - lost, **figures}
        texts = {
            title: view.money(value)
            if unit.startswith("currency")
            else f"{value:z,.{max(places, 0)}f}"
            for title, value in figures.items()
        }
        span = {f"{view.level} interval": view.span(row, unit)}
        rows.append({"Quantity": title_of(name), "Unit": view.unit(unit)} | texts | span)
    return table_of(rows, total=view.is_marked_loss and "value" in view.totals("loss"))


def totals(view: View, times: Mapping[str, str]) -> Table:
    """The stand's totals. `times` has a heading for each time to show."""
    rows: dict[str, dict[str, str]] = {}
    for n, (when, title) in enumerate(times.items()):
        for name, row in view.totals(when).items():
            line = rows.setdefault(
                name, {"Quantity": title_of(name), "Unit": view.unit(row["unit"])}
            )
            line[title] = view.figure(row["estimate"], row["unit"], like=row)
            line[f"{view.level} interval" + " " * n] = view.span(row, row["unit"])
    return table_of(rows.values(), "Totals for the tract" if view.area else "Totals")


def products(view: View, when: str, caption: str) -> Table:
    volumes = view.tables.products
    if volumes.is_empty() or (volumes := volumes.filter(when=when)).is_empty():
        return table_of([])
    has_defect, priced = (volumes["gross"] != volumes["net"]).any(), "value" in volumes.columns
    if priced:
        volumes = volumes.with_columns(value=pl.Series(adding_up(volumes["value"].to_list())))
    rows = [
        {
            "Product": row["product"].capitalize(),
            "Species": row.get("species"),
            "Gross": number(row["gross"]) if has_defect else "",
            "Net" if has_defect else "Volume": number(row["net"]),
            "Unit": row["unit"],
            "Price": f"{view.money(row['price'], cents=True)} / {row['per']}" if priced else "",
            "Value": view.money(row.get("value")),
        }
        for row in volumes.to_dicts()
    ]
    if priced:
        rows.append({"Product": "Total", "Value": view.money(float(volumes["value"].sum()))})
    return table_of(rows, caption, total=priced)


def logs(view: View) -> Table:
    rows = (
        {
            "Species": row.get("species"),
            "Grade": row["grade"].upper(),
            "Logs": number(row["logs"]),
            "Mean length, ft": f"{row['mean_feet']:.0f}",
            "Gross board feet": number(row["gross"]),
            "Net": number(row["net"]),
            "Value": view.money(row.get("value")),
        }
        for row in view.tables.logs.to_dicts()
    )
    return table_of(rows, f"Logs by grade{view.class_unit}")


def sensitivity(view: View) -> Table:
    rows = (
        {
            "Input": row["input"],
            "If it were": row["change"],
            "Low": view.figure(row["low"], row["unit"]),
            "As given": view.figure(row["estimate"], row["unit"]),
            "High": view.figure(row["high"], row["unit"]),
            "Change": " to ".join(
                f"{row[end] / row['estimate'] - 1:+.0%}" for end in ("low", "high")
            ),
            "Unit": "" if row["unit"] == "currency" else view.unit(row["unit"]),
        }
        for row in view.tables.sensitivity.to_dicts()
    )
    return table_of(rows)


def classes(view: View, rows: pl.DataFrame, caption: str) -> Table:
    units = view.plain_units
    shown = (
        {
            f"DBH ({view.result.units})": f"{row['dbh']:g}",
            "Species": row.get("species"),
            "Trees": view.figure(row["trees"], like=row),
            f"{view.level} interval": view.span(row),
            **{
                heading(name, units[name]): view.figure(row[name], units[name])
                for name in rows.columns
                if name in units and name != "trees"
            },
        }
        for row in rows.to_dicts()
    )
    return table_of(shown, view.with_class_unit(caption))


def heading(quantity: str, unit: str) -> str:
    return title_of(quantity) if unit in ("currency", "trees") else f"{title_of(quantity)}, {unit}"


def design(view: View) -> Table:
    units = view.plain_units
    rows = (
        {
            "Stand or stratum": row["part"] if view.tables.design.height > 1 else "",
            f"{view.land.capitalize()}s": number(row["area"]),
            "Plots": f"{row['plots']:,}",
            "Kind of plot": row["method"],
            **{heading(n, u): view.figure(row[n], u) for n, u in units.items() if n in row},
        }
        for row in view.tables.design.to_dicts()
    )
    if view.is_marked_loss:
        return table_of(rows, f"Design, and means per {view.land} before the damage")
    return table_of(rows, f"Design, and means per {view.land}")


def sampling(view: View) -> Table:
    rows = (
        {
            "Quantity": title_of(row["quantity"]),
            "Standard error": f"{row['se_percent']:.1f}%",
            f"Sampling error at {view.level}": f"±{row['error_percent']:.1f}%",
            f"Plots needed for ±{row['target_percent']:g}%": f"{row['plots_needed'] or 0:,}",
        }
        for row in view.tables.sampling.to_dicts()
    )
    return table_of(rows, "Sampling error of the loss" if view.is_marked_loss else "Sampling error")


def mortality(view: View) -> Table:
    units = {name: row["unit"] for name, row in view.totals("now").items()}
    rows = (
        {"Mortality": f"{row.pop('mortality') * 100:g}% a year"}
        | {
            heading(name, units[name]): view.figure(value, units[name])
            for name, value in row.items()
            if name in units
        }
        for row in view.tables.mortality.to_dicts()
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
        for row in view.tables.check.to_dicts()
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
