"""A stand's finding with its main table; for several groups, their sum and a line for each."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from silvacast.report.page import Summary
from silvacast.report.stand import tables
from silvacast.report.stand.finding import finding, main_figure, said
from silvacast.report.stand.view import Row, View, title_of
from silvacast.stand import StandResult


def views_of(result: StandResult) -> list[View]:
    keys = result.keys
    names = result.present[keys[0]].unique(maintain_order=True).to_list() if keys else [None]
    return [View(result, name) for name in names]


def summary_of(views: list[View]) -> Summary:
    first = views[0]
    if len(views) > 1:
        return _of_groups(views, first.result.keys[0])
    if first.verb == "basis":
        table = replace(tables.accounts(first), caption="The basis by account")
    elif first.verb == "damage":
        table = replace(tables.loss(first), caption="The loss")
    else:
        times = (
            {first.when: first.then, "now": "Now"} if first.is_projected else {"now": "Estimate"}
        )
        table = tables.totals(first, times)
    whose = f"{first.result.keys[0]} {first.name}: " if first.name else ""
    return Summary(whose + finding(first), table)


def _of_groups(views: list[View], key: str) -> Summary:
    first, figures = views[0], [main_figure(view) for view in views]
    if not _are_alike(figures):  # as when one group has sawtimber, and another only pulpwood
        figures = [main_figure(view, "basal_area") for view in views]
    title, rows = figures[0][0], [row for _, row in figures]
    if _are_alike(figures) and (whole := _sum(views, rows)):
        text = f"{title} is {said(first, whole)} in all, over {len(views):,} groups by {key}."
    else:
        ranked = sorted(zip(views, rows, strict=True), key=lambda each: each[1]["estimate"])
        low, high = (
            f"{said(view, row)} in {key} {view.name}" for view, row in (ranked[0], ranked[-1])
        )
        text = f"{title} runs from {low} to {high}."
    lines = (
        {
            "Group": view.name,
            "Estimate": view.figure(row["estimate"], row["unit"], like=row),
            f"{view.level} interval": view.span(row, row["unit"]),
            "Unit": view.unit(row["unit"]),
        }
        for view, row in zip(views, rows, strict=True)
    )
    return Summary(text, tables.table_of(lines, f"{title}, by {key}"))


def _are_alike(figures: list[tuple[str, Row]]) -> bool:
    return len({(title, row.get("quantity"), row["unit"]) for title, row in figures}) == 1


def _sum(views: list[View], rows: list[Row]) -> Row | None:
    """Of the groups' figures, where that is the whole tract's."""
    first, unit = views[0], rows[0]["unit"]
    grouping, acres = first.result._grouping, [1.0] * len(views)
    if grouping == "other" or (grouping == "places" and first.options.get("area")):
        return None
    if grouping == "places" and first.per_area:
        acres, unit = [view.area_in_file or 0 for view in views], unit.split(" per ")[0]
    # The limits' sums are no interval of the whole, but are near enough to round it by.
    sums = {
        name: sum((row[name] or 0) * area for row, area in zip(rows, acres, strict=True))
        for name in ("estimate", "lower", "upper")
    }
    return {**rows[0], **sums, "unit": unit} if all(acres) else None


def readable_tables(result: StandResult) -> dict[str, pl.DataFrame]:
    """Tables without a column of units have them in their headers."""
    view = View(result, result.present[result.keys[0]][0] if result.keys else None)
    whole = {name: row["unit"] for name, row in view.totals("now").items()}
    plain = {name: unit.split(" per ")[0] for name, unit in whole.items()}
    by_class = {name: unit + view.class_unit for name, unit in plain.items()}
    sizes = {"dbh": result.units, "growth": result.units, "mean_dbh": result.units}
    units = dict.fromkeys(("stand_table", "present", "species", "check"), by_class | sizes)
    units |= {"growth": sizes, "cores": sizes, "mortality": whole}
    units["summary"] = {"trees": by_class["trees"], "basal_area": by_class["basal_area"]}
    units["design"] = {name: f"{unit} per {view.land}" for name, unit in plain.items()}
    units["design"]["area"] = f"{view.land}s"

    def with_units(table: str) -> dict[str, str]:
        named = {
            n: view.unit(u.removeprefix("trees").strip()) for n, u in units.get(table, {}).items()
        }
        return {name: f"{name} ({unit})" for name, unit in named.items() if unit}

    return {
        name: _in_words(own, view).rename(with_units(name), strict=False)
        for name, own in result.tables.items()
    }


def _in_words(table: pl.DataFrame, view: View) -> pl.DataFrame:
    words = {"quantity": title_of, "item": title_of, "unit": view.unit}
    return table.with_columns(
        pl.col(name).map_elements(word, pl.String)
        for name, word in words.items()
        if table.schema.get(name) == pl.String and name not in view.result.keys
    )
