"""A stand's finding with its main table, and all its tables with their units.

For several groups, the finding gives their sum or their range, and the table a line for each.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from silvacast.report.page import Summary
from silvacast.report.stand import tables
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
    elif first.is_projected:
        table = tables.totals(first, {first.when: first.then, "now": "Now"})
    else:
        table = tables.totals(first, {"now": "Estimate"})
    whose = f"{first.result.keys[0]} {first.name}: " if first.name else ""
    return Summary(whose + _finding(first), table)


def _of_groups(views: list[View], key: str) -> Summary:
    first, figures = views[0], [_main_figure(view) for view in views]
    if not _are_alike(figures):  # as when one group has sawtimber, and another only pulpwood
        figures = [_main_figure(view, "basal_area") for view in views]
    title, rows = figures[0][0], [row for _, row in figures]
    if _are_alike(figures) and (whole := _sum(views, rows)):
        text = f"{title} is {_said(first, whole)} in all, over {len(views):,} groups by {key}."
    else:
        ranked = sorted(zip(views, rows, strict=True), key=lambda each: each[1]["estimate"])
        low, high = (
            f"{_said(view, row)} in {key} {view.name}" for view, row in (ranked[0], ranked[-1])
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
    """The sum of the groups' figures, where that is the whole tract's."""
    first, unit = views[0], rows[0]["unit"]
    grouping, acres = first.result.about.grouping, [1.0] * len(views)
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
    """The tables in words. Those without a column of units have them in their headers."""
    view = View(result, result.present[result.keys[0]][0] if result.keys else None)
    whole = {name: row["unit"] for name, row in view.totals("now").items()}
    plain = view.plain_units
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
        name: _in_words(rows, view).rename(with_units(name), strict=False)
        for name, rows in result.tables.items()
    }


def _in_words(table: pl.DataFrame, view: View) -> pl.DataFrame:
    words = {"quantity": title_of, "item": title_of, "unit": view.unit}
    return table.with_columns(
        pl.col(name).map_elements(word, pl.String)
        for name, word in words.items()
        if table.schema.get(name) == pl.String and name not in view.result.keys
    )


def _finding(view: View) -> str:
    """The sentences that a stand's report opens with."""
    if view.verb == "basis":
        return _basis(view)
    if view.verb == "damage":
        return _marked_loss(view) if view.is_marked_loss else _lost_growth(view)
    now = view.totals("now")
    rows = now if view.verb == "table" else view.totals(view.when)
    measure = _measure_of(rows)
    trees, timber = _said(view, rows["trees"]), _said(view, rows[measure], interval=True)
    today = view.figure(now[measure]["estimate"], like=now[measure])
    if view.verb == "table":
        text = f"The stand has {trees}, and {timber}."
    elif view.verb == "forward":
        text = f"{view.then} the stand will have {trees}, and {timber}, against {today} now."
    else:
        text = f"{view.then} the stand had {trees}, and {timber}, against {today} now."
    if "value" not in rows:
        return text
    value = _said(view, rows["value"], interval=True)
    return f"{text} At the prices given, that is worth {value}."


def _main_figure(view: View, measure: str | None = None) -> tuple[str, Row]:
    """The title and row of the figure that answers the question. `measure` replaces volume."""
    if view.verb == "basis":
        if view.options["acquired"] == "inheritance":
            title, item = "The timber's basis", "timber_basis"
        else:
            title, item = "The timber's value", "timber_value"
        return title, view.tables.appraisal.filter(item=item).row(0, named=True)
    if view.verb == "damage":
        lost = {row["quantity"]: row for row in view.tables.appraisal.to_dicts()}
        row = lost.get("net_loss") or lost.get("value") or lost[measure or _measure_of(lost)]
        return "The loss", {**row, "estimate": row["loss"]}
    rows = view.totals(view.when if view.is_projected else "now")
    title = f"The timber {view.then.lower()}" if view.is_projected else "The timber"
    return title, rows[measure or _measure_of(rows)]


def _measure_of(rows: Mapping[str, Row]) -> str:
    """The quantity that best says how much timber there is."""
    return next((name for name in rows if name.startswith("volume")), "basal_area")


def _said(view: View, row: Row, interval: bool = False, column: str = "estimate") -> str:
    """A row's figure in words, with its unit and perhaps its interval."""
    unit, name = row["unit"], row.get("quantity", "")
    words = [view.figure(row[column], unit, like=row), *unit.removeprefix("currency").split()]
    if name == "basal_area" or name.startswith("volume_"):
        words += ["of", name.removeprefix("volume_").replace("_", " ")]
    if interval and (span := view.span(row, unit)):
        words.append(f"({view.level} interval {span})")
    return " ".join(words)


def _basis(view: View) -> str:
    items = {row["item"]: row for row in view.tables.appraisal.to_dicts()}
    basis, acquired = _said(view, items["timber_basis"], interval=True), view.options["acquired"]
    if acquired == "inheritance":
        sentences = [
            f"The timber's basis is {basis}: its market value when it was inherited, at the prices "
            "given."
        ]
    else:
        value = view.money(items["timber_value"]["estimate"])
        sentences = [
            f"The timber's basis is {basis}.",
            f"At the prices given, its market value at the {acquired} was {value}.",
        ]
    allowed = [row["estimate"] for name, row in items.items() if "depletion_allowance" in name]
    if allowed:
        sentences.append(f"Of that basis, {view.money(sum(allowed))} goes with the timber sold.")
    if for_loss := items.get("timber_basis_for_loss"):
        lower = view.money(for_loss["estimate"])
        sentences.append(f"But a loss is figured from the lower value, {lower}.")
    return " ".join(sentences)


def _lost_growth(view: View) -> str:
    loss = _said(view, view.tables.appraisal.row(-1, named=True), interval=True, column="loss")
    return f"Against the unaffected stand, the loss is {loss}."


def _marked_loss(view: View) -> str:
    rows = {row["quantity"]: row for row in view.tables.appraisal.to_dicts()}

    def lost(quantity: str, interval: bool = False) -> str:
        return _said(view, rows[quantity], interval, column="loss")

    timber = lost(_measure_of(rows), interval="value" not in rows)
    text = f"{lost('trees')} were killed, cut or damaged, with {timber}."
    if "value" not in rows:
        return text
    if not rows["salvage"]["loss"]:
        return f"{text} The loss is {lost('value', interval=True)}, with no salvage."
    net_loss = lost("net_loss", interval=True)
    return f"{text} They were worth {lost('value')}. After salvage, the loss is {net_loss}."
