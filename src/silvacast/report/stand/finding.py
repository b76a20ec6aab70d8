"""The sentences that a stand's report opens with."""

from __future__ import annotations

from collections.abc import Mapping

from silvacast.report.stand.view import Row, View


def finding(view: View) -> str:
    if view.verb == "basis":
        return _basis(view)
    if view.verb == "damage":
        return _marked_loss(view) if view.is_marked_loss else _lost_growth(view)
    now = view.totals("now")
    rows = now if view.verb == "table" else view.totals(view.when)
    start = {"table": "The stand has", "forward": f"{view.then} the stand will have"}.get(
        view.verb, f"{view.then} the stand had"
    )
    size = _measure_of(rows)
    text = f"{start} {said(view, rows['trees'])}, and {said(view, rows[size], True)}"
    today = view.figure(now[size]["estimate"], like=now[size])
    text += f", against {today} now" * (view.verb != "table") + "."
    if "value" in rows:
        text += f" At the prices given, that is worth {said(view, rows['value'], True)}."
    return text


def main_figure(view: View, measure: str | None = None) -> tuple[str, Row]:
    """The one that answers the question, with its title. A `measure` stands in for the volume."""
    if view.verb == "basis":
        item = "timber_basis" if view.options["acquired"] == "inheritance" else "timber_value"
        title = "The " + item.replace("_", "'s ")
        return title, view.own.appraisal.filter(item=item).row(0, named=True)
    if view.verb == "damage":
        lost = {row["quantity"]: row for row in view.own.appraisal.to_dicts()}
        row = lost.get("net_loss") or lost.get("value") or lost[measure or _measure_of(lost)]
        return "The loss", {**row, "estimate": row["loss"]}
    rows = view.totals(view.when if view.is_projected else "now")
    title = f"The timber {view.then.lower()}" if view.is_projected else "The timber"
    return title, rows[measure or _measure_of(rows)]


def _measure_of(rows: Mapping[str, Row]) -> str:
    """The quantity that best says how much timber there is."""
    return next((name for name in rows if name.startswith("volume")), "basal_area")


def said(view: View, row: Row, interval: bool = False, column: str = "estimate") -> str:
    unit, name = row["unit"], row.get("quantity", "")
    words = [view.figure(row[column], unit, like=row), *unit.removeprefix("currency").split()]
    if name == "basal_area" or name.startswith("volume_"):
        words += ["of", name.removeprefix("volume_").replace("_", " ")]
    if interval and (span := view.span(row, unit)):
        words.append(f"({view.level} interval {span})")
    return " ".join(words)


def _basis(view: View) -> str:
    items = {row["item"]: row for row in view.own.appraisal.to_dicts()}
    text = f"The timber's basis is {said(view, items['timber_basis'], True)}"
    acquired = view.options["acquired"]
    if acquired == "inheritance":
        text += ": its market value when it was inherited, at the prices given."
    else:
        value = view.money(items["timber_value"]["estimate"])
        text += f". At the prices given, its market value at the {acquired} was {value}."
    allowed = [row["estimate"] for name, row in items.items() if "depletion_allowance" in name]
    if allowed:
        text += f" Of that basis, {view.money(sum(allowed))} goes with the timber sold."
    if lower := items.get("timber_basis_for_loss"):
        text += f" But a loss is figured from the lower value, {view.money(lower['estimate'])}."
    return text


def _lost_growth(view: View) -> str:
    loss = said(view, view.own.appraisal.row(-1, named=True), True, "loss")
    return f"Against the unaffected stand, the loss is {loss}."


def _marked_loss(view: View) -> str:
    rows = {row["quantity"]: row for row in view.own.appraisal.to_dicts()}
    trees, size = rows["trees"], rows[_measure_of(rows)]
    text = (
        f"{said(view, trees, column='loss')} were killed, cut or damaged, with "
        f"{said(view, size, 'value' not in rows, 'loss')}."
    )
    if "value" not in rows:
        return text
    if not rows["salvage"]["loss"]:
        return f"{text} The loss is {said(view, rows['value'], True, 'loss')}, with no salvage."
    return (
        f"{text} They were worth {said(view, rows['value'], column='loss')}. After salvage, the "
        f"loss is {said(view, rows['net_loss'], True, 'loss')}."
    )
